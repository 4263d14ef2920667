"""A node finds the others on its LAN by a multicast beacon.

- A beacon names a port, but no key and no network: it says only that a node is there.
- It is never answered. Whoever hears it may dial its sender, and nobody else.
- In a closed network, that dial ends before we say who we are unless the listener is a known member.
"""

import asyncio
import secrets
import socket
import struct
from collections.abc import Callable
from contextlib import suppress

import structlog
from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.net.access_control import AccessControl
from trustd.net.addresses import Endpoint, Scope, is_ipv6, scope
from trustd.net.interface import UnreachableError
from trustd.net.links.connector import Connector
from trustd.net.links.pool import Pool
from trustd.net.overlay.datagrams import Contact
from trustd.net.overlay.server import Overlay
from trustd.net.rates import Rate, Rates
from trustd.net.sockets import explain
from trustd.net.tasks import Tasks
from trustd.protocol.lru import Lru

GROUP = ("239.255.74.11", 7412)
MAGIC = b"trustd\x01"
FIRST_PAUSE_SECONDS = 0.5
MAX_PAUSE_SECONDS = 120.0
FIRST_REST_SECONDS = 1.0
MAX_REST_SECONDS = 3600.0
MAX_SENDERS = 256
MAX_DIALS = 16
DIALS_PER_SECOND = 1
DIALS_PER_HOST_PER_SECOND = 0.1

BEACON = struct.Struct(f"!{len(MAGIC)}sH8s")
"""The magic, the port, and random bytes that tell one run of a node from the next."""

log = structlog.get_logger()


class _Sender(Struct):
    peer: NodeId | None = None
    rest: float = FIRST_REST_SECONDS
    next_dial: float = 0.0


class LanDiscovery(asyncio.DatagramProtocol):
    def __init__(
        self, pool: Pool, overlay: Overlay, connector: Connector, access: AccessControl, enough: int
    ) -> None:
        """With `enough` links, a node that it has met before is not dialled again."""
        self._pool, self._overlay, self._connector, self._access = pool, overlay, connector, access
        self._enough, self._run = max(1, enough), secrets.token_bytes(8)
        self._senders: Lru[tuple[Endpoint, bytes], _Sender] = Lru(MAX_SENDERS)
        self._rate = Rate(DIALS_PER_SECOND, MAX_DIALS)
        self._host_rates = Rates(DIALS_PER_HOST_PER_SECOND, MAX_DIALS // 2)
        self._dials = Tasks(MAX_DIALS)

    async def run(self, port: int, own_hosts: Callable[[], list[str]]) -> None:
        try:
            ear = _bind_group()
        except OSError as error:
            log.warning("no LAN discovery", port=GROUP[1], error=explain(error))
            return
        transport, _ = await asyncio.get_running_loop().create_datagram_endpoint(lambda: self, sock=ear)
        pause = FIRST_PAUSE_SECONDS
        hosts: list[str] = []
        try:
            while True:
                before, hosts = hosts, [host for host in own_hosts() if _is_on_lan(host)]
                for host in hosts:
                    _call_out(ear, host, BEACON.pack(MAGIC, port, self._run))
                pause = min(2 * pause, MAX_PAUSE_SECONDS) if hosts == before else FIRST_PAUSE_SECONDS
                await asyncio.sleep(pause)
        finally:
            transport.close()
            await self._dials.close()

    def forget_failures(self) -> None:
        for sender in self._senders.values():
            sender.next_dial = 0.0

    def datagram_received(self, data: bytes, address: tuple[str, int]) -> None:
        if len(data) < BEACON.size:
            return
        magic, port, run = BEACON.unpack_from(data)
        host, now = address[0], asyncio.get_running_loop().time()
        if magic != MAGIC or not port or run == self._run or not _is_on_lan(host):
            return
        sender = self._senders.recall(((host, port), run)) or _Sender()
        met = sender.peer is not None and (self._is_linked(sender.peer) or self._has_enough())
        if (
            not met
            and now >= sender.next_dial
            and self._host_rates.allows(host, now)
            and self._rate.allows(now)
        ):
            sender.next_dial, sender.rest = now + sender.rest, min(4 * sender.rest, MAX_REST_SECONDS)
            self._senders.put(((host, port), run), sender)
            self._dials.spawn("meet", self._meet((host, port), sender))

    async def _meet(self, endpoint: Endpoint, sender: _Sender) -> None:
        def is_wanted(peer: NodeId) -> bool:
            sender.peer = peer if self._access.admits(peer) else None
            return sender.peer is not None and not self._is_linked(peer)

        with suppress(UnreachableError):
            await self._connector.dial(endpoint, None, is_wanted)
        if sender.peer is not None and self._is_linked(sender.peer):
            sender.rest = FIRST_REST_SECONDS
            await self._overlay.ping(Contact(sender.peer, *endpoint))

    def _is_linked(self, peer: NodeId) -> bool:
        return any(link.peer == peer for link in self._pool.direct())

    def _has_enough(self) -> bool:
        return len(self._pool.direct()) >= self._enough


def _is_on_lan(host: str) -> bool:
    return not is_ipv6(host) and scope(host) is Scope.PRIVATE


def _bind_group() -> socket.socket:
    """Bound to the group, a socket hears no datagram that was sent to this host from afar."""
    ear = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        ear.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        ear.bind(GROUP)
    except OSError:
        ear.close()
        raise
    return ear


def _call_out(ear: socket.socket, host: str, beacon: bytes) -> None:
    """Listen on the interface that has this address, and send a beacon there. It passes no router."""
    interface = socket.inet_aton(host)
    with suppress(OSError):  # It has joined already.
        ear.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, socket.inet_aton(GROUP[0]) + interface)
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as mouth:
        mouth.setblocking(False)
        mouth.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface)
        mouth.sendto(beacon, GROUP)
