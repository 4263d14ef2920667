"""The part of qBittorrent's Web API that the bridge uses."""

import random
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar
from urllib.parse import urlencode

import msgspec
from msgspec import Struct

from trustd.integrations.blocklist import Address, peer_address
from trustd.integrations.bridges.frame import BridgeError
from trustd.integrations.bridges.torrents.senses import Peer, Swarm
from trustd.integrations.bridges.torrents.web import Secret, Site
from trustd.protocol.lru import Lru

BUSIEST_PER_ROUND = 24
OTHERS_PER_ROUND = 8
MAX_BANS_ADDED_SINGLY = 100
"""For each of these qBittorrent copies its filter and sorts its list."""
MAX_KNOWN_TORRENTS = 4096

Reply = TypeVar("Reply")


class _Preferences(Struct):
    banned: str = msgspec.field(name="banned_IPs")


class Torrent(Struct):
    hash: str
    num_seeds: int = 0
    num_leechs: int = 0
    upspeed: int = 0
    dlspeed: int = 0
    downloaded_session: int = 0
    amount_left: int = 0
    last_activity: int = 0
    completion_on: int = 0


class Properties(Struct):
    pieces_num: int = 0
    piece_size: int = 0
    total_wasted: int = 0


class Logged(Struct):
    id: int
    timestamp: int
    ip: str
    blocked: bool
    """Turned away by a filter or the ban list. If not, libtorrent has banned it for corrupt data."""


class _Peer(Struct):
    ip: str = ""
    port: int = 0
    progress: float = 0.0
    client: str = ""
    uploaded: int = 0
    downloaded: int = 0
    connection: str = ""
    flags: str = ""


class _Peers(Struct):
    peers: dict[str, _Peer] = {}


class WebApi:
    def __init__(
        self,
        site: Site,
        username: str,
        password: Callable[[], Secret | None],
        api_key: Callable[[], Secret | None] = lambda: None,
    ) -> None:
        self.site = site
        self._username = username
        self._password = password
        self._api_key = api_key
        self._refused: Secret | None = None
        self._headers: dict[str, str] = {}
        self._shapes: Lru[str, Properties] = Lru(MAX_KNOWN_TORRENTS)

    def bans(self) -> list[str]:
        """One for each line. From version 5.3 a line may be a range, `A - B`."""
        lines = self._read("app/preferences", _Preferences).banned.splitlines()
        return [line for line in lines if line.strip()]

    def ban(self, addresses: Sequence[Address]) -> None:
        """A few are added in one step, so a ban that the user makes meanwhile is not lost."""
        if len(addresses) > MAX_BANS_ADDED_SINGLY:
            self._write_bans([*self.bans(), *map(str, addresses)])
        else:
            # The route wants ports, and ignores them.
            peers = (f"[{each}]:1" if each.version == 6 else f"{each}:1" for each in addresses)
            self._call("transfer/banPeers", {"peers": "|".join(peers)})

    def lift(self, addresses: set[Address]) -> None:
        """There is no route for this but to write the whole list, so it is read at the last moment."""
        self._write_bans([each for each in self.bans() if peer_address(each) not in addresses])

    def torrents(self) -> list[Torrent]:
        return self._read("torrents/info", list[Torrent])

    def properties(self, torrent: str) -> Properties:
        return self._read(f"torrents/properties?{urlencode({'hash': torrent})}", Properties, if_gone=b"{}")

    def peer_log(self, after: int) -> list[Logged]:
        return self._read(f"log/peers?last_known_id={after}", list[Logged])

    def swarms(self) -> list[Swarm]:
        """Each takes a request, so of many busy torrents: the busiest, and a sample of the others."""
        busy = [each for each in self.torrents() if each.num_seeds or each.num_leechs]
        busy.sort(key=lambda each: each.upspeed + each.dlspeed, reverse=True)
        busiest, others = busy[:BUSIEST_PER_ROUND], busy[BUSIEST_PER_ROUND:]
        chosen = busiest + random.sample(others, min(len(others), OTHERS_PER_ROUND))
        return [self._swarm(each.hash) for each in chosen]

    def _write_bans(self, lines: list[str]) -> None:
        preferences = msgspec.json.encode(_Preferences("\n".join(lines)))
        self._call("app/setPreferences", {"json": preferences.decode()})

    def _swarm(self, torrent: str) -> Swarm:
        shape = self._shapes.recall(torrent) or self.properties(torrent)
        if shape.pieces_num > 0:  # A magnet link has none at first.
            self._shapes.put(torrent, shape)
        listed = self._read(f"sync/torrentPeers?{urlencode({'hash': torrent})}", _Peers, if_gone=b"{}")
        peers = [
            Peer(
                address,
                each.port,
                each.progress,
                each.client,
                sent=each.uploaded,
                received=each.downloaded,
                own_port=each.connection == "BT" and "I" in each.flags.split(),
            )
            for each in listed.peers.values()
            if (address := peer_address(each.ip))
        ]
        return Swarm(torrent, shape.pieces_num, shape.piece_size, peers)

    def _read(self, route: str, kind: type[Reply], if_gone: bytes | None = None) -> Reply:
        try:
            return msgspec.json.decode(self._call(route, None, if_gone), type=kind)
        except (msgspec.DecodeError, UnicodeError, RecursionError):
            raise BridgeError(f"what answers at {self.site.url} is not qBittorrent's Web UI") from None

    def _call(self, route: str, form: Mapping[str, str] | None, if_gone: bytes | None = None) -> bytes:
        status, body = self._request(route, form)
        if status == 401 and "Host" not in self._headers:
            # qBittorrent wants its own port in this header, or none. A remapped port is not its own.
            self._headers["Host"] = self.site.host
            status, body = self._request(route, form)
        if status == 403:
            self._log_in()
            status, body = self._request(route, form)
        if status == 401:
            raise BridgeError(
                f"{self.site.title} answers HTTP 401: add {self.site.host} to the server domains in its "
                "Web UI options, or go round a proxy that wants a login of its own"
            )
        if status == 403 and "Authorization" in self._headers:
            raise BridgeError("qBittorrent refused the API key: it is wrong, or the version is before 5.2")
        if status == 404 and if_gone is not None:
            return if_gone
        if status not in (200, 204):
            raise BridgeError(
                f"{self.site.url} answers HTTP {status}: is it the address of qBittorrent's Web UI?"
            )
        return body

    def _log_in(self) -> None:
        """qBittorrent bans an address at its fifth failure, however far apart, so none is repeated."""
        if (key := self._api_key()) is not None:
            if not (key.text.isascii() and key.text.isprintable()):
                raise BridgeError("the API key has characters that no key has")
            self._headers["Authorization"] = f"Bearer {key.text.strip()}"
            return
        password = self._password()
        if password is None:
            raise BridgeError("qBittorrent wants a password: use --password-file or QBITTORRENT_PASSWORD")
        if password != self._refused:
            status, body = self._request(
                "auth/login", {"username": self._username, "password": password.text}
            )
            # Up to version 5.1 the body tells, and from 5.2 the status.
            if status == 204 or (status, body) == (200, b"Ok."):
                return
            if status == 403:
                raise BridgeError("qBittorrent has banned this address for a while, after failed logins")
            if status not in (200, 401):
                raise BridgeError(f"{self.site.url} answers HTTP {status} to a login")
            self._refused = password
        raise BridgeError(
            f"qBittorrent refused the password of {self._username}: "
            "save the right one in the password file, or restart the bridge with it"
        )

    def _request(self, route: str, form: Mapping[str, str] | None) -> tuple[int, bytes]:
        headers, body = self._headers, None
        if form is not None:
            headers = headers | {"Content-Type": "application/x-www-form-urlencoded"}
            body = urlencode(form, errors="surrogateescape").encode()
        response = self.site.request(f"/api/v2/{route}", headers, body)
        # The cookie's name differs between versions.
        if cookies := response.headers.get_all("Set-Cookie"):
            self._headers["Cookie"] = "; ".join(each.partition(";")[0] for each in cookies)
        return response.status, response.body
