"""A small torrent, libtorrent sessions that keep to themselves, and a peer that only shakes hands."""

import os
import random
import socket
from hashlib import sha1

import libtorrent as lt

from tests.daemons import PATIENCE

PIECE = 256 * 1024
DATA = random.Random(1).randbytes(8 * PIECE)
INFO = {
    b"name": b"song",
    b"length": len(DATA),
    b"piece length": PIECE,
    b"pieces": b"".join(sha1(DATA[at : at + PIECE]).digest() for at in range(0, len(DATA), PIECE)),
}
TORRENT = lt.bencode({b"info": INFO})
INFO_HASH = sha1(lt.bencode(INFO)).digest()
_GREETING = b"\x13BitTorrent protocol" + bytes(8) + INFO_HASH


def session_at(address, **settings):
    quiet = dict.fromkeys(["enable_dht", "enable_lsd", "enable_upnp", "enable_natpmp"], False)
    where = {"listen_interfaces": f"{address}:0", "outgoing_interfaces": address}
    tcp = {"enable_outgoing_utp": False, "enable_incoming_utp": False}
    return lt.session(quiet | where | tcp | {"dht_bootstrap_nodes": ""} | settings)


def add_torrent(session, folder, content=None):
    """With `content`, it is seeded unchecked."""
    folder.mkdir()
    params = lt.load_torrent_buffer(TORRENT)
    params.save_path = str(folder)
    params.flags &= ~(lt.torrent_flags.auto_managed | lt.torrent_flags.paused)
    if content is not None:
        (folder / "song").write_bytes(content)
        params.have_pieces = [True] * (len(DATA) // PIECE)
    return session.add_torrent(params)


def shake_hands(source, port):
    """The open connection, or None if the client at `port` turns `source` away."""
    peer = socket.socket()
    peer.settimeout(PATIENCE)
    peer.bind((source, 0))
    try:
        peer.connect(("127.0.0.1", port))
        peer.sendall(_GREETING + b"-TD0001-" + os.urandom(6).hex().encode())
        if peer.recv(20, socket.MSG_WAITALL) == _GREETING[:20]:
            return peer
    except ConnectionError:
        pass
    peer.close()
    return None


def admits(source, port):
    peer = shake_hands(source, port)
    if peer is not None:
        peer.close()
    return peer is not None
