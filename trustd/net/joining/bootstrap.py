"""A node joins through the addresses that its operator gave, and joins again when it needs to."""

import asyncio
import socket

from trustd.crypto.identity import NodeId
from trustd.net.addresses import Endpoint, is_numeric, parse_address
from trustd.net.interface import UnreachableError
from trustd.net.links.connector import Connector
from trustd.net.links.handshake import OwnAddressError
from trustd.net.links.pool import Pool
from trustd.net.overlay.datagrams import Contact
from trustd.net.overlay.server import Overlay
from trustd.net.sockets import endpoint_of
from trustd.protocol.lru import Lru
from trustd.protocol.net_status import BootstrapStatus

RESOLVE_SECONDS = 10.0
MAX_ADDRESSES_PER_NAME = 4
MAX_REMEMBERED = 256
FIRST_PAUSE_SECONDS = 0.25
MAX_PAUSE_ALONE_SECONDS = 4.0
MAX_PAUSE_SECONDS = 20.0
MAX_EDGE_PAUSE_SECONDS = 1800.0
NO_UDP = "it takes links but does not answer on UDP; is that port closed by a firewall?"


async def resolve(host: str, port: int) -> list[Endpoint]:
    """Raises UnreachableError."""
    if is_numeric(host):
        return [(host, port)]
    try:
        async with asyncio.timeout(RESOLVE_SECONDS):
            found = await asyncio.get_running_loop().getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise UnreachableError(f"the name {host} cannot be resolved") from None
    endpoints = dict.fromkeys(endpoint_of((str(address[0]), port)) for *_, address in found)
    return sorted(endpoints, key=lambda endpoint: ":" in endpoint[0])[:MAX_ADDRESSES_PER_NAME]


class Bootstrap:
    def __init__(self, pool: Pool, overlay: Overlay, connector: Connector, edge: bool) -> None:
        self._pool, self._overlay, self._connector = pool, overlay, connector
        self._longest_pause = MAX_EDGE_PAUSE_SECONDS if edge else MAX_PAUSE_SECONDS
        self.statuses: dict[str, BootstrapStatus] = {}
        self.hosts: Lru[str, list[str]] = Lru(MAX_REMEMBERED)
        """What each address last resolved to."""

    async def join(self, address: str, expected: NodeId | None) -> tuple[NodeId, bool]:
        """Who is there, and whether it answers on the overlay too. Raises UnreachableError."""
        name, port = parse_address(address)
        endpoints = await resolve(name, port)
        self.hosts.put(address, [host for host, _ in endpoints])
        link = await self._connector.dial_any(endpoints, expected)
        contact = Contact(link.peer, link.pipe.host, port)
        answered = await self._overlay.ping(contact) is not None
        if not answered:
            self._overlay.silent.add(contact, asyncio.get_running_loop().time())
        return link.peer, answered

    async def keep_joined(self, address: str) -> None:
        pause = FIRST_PAUSE_SECONDS
        while (status := await self._try(address)).state != "self":
            self.statuses[address] = status
            await self._rest(pause)
            pause = min(2 * pause, self._longest_pause)
            if status.node is not None and status.error is None:
                while self._pool.links and status.node not in self._overlay.silent:
                    pause = FIRST_PAUSE_SECONDS
                    await asyncio.sleep(MAX_PAUSE_ALONE_SECONDS / 2)
        self.statuses[address] = status

    async def _rest(self, seconds: float) -> None:
        """Cut short for a node that is alone."""
        await asyncio.sleep(min(seconds, MAX_PAUSE_ALONE_SECONDS))
        while (seconds := seconds - MAX_PAUSE_ALONE_SECONDS) > 0 and self._pool.links:
            await asyncio.sleep(min(seconds, MAX_PAUSE_ALONE_SECONDS))

    async def _try(self, address: str) -> BootstrapStatus:
        try:
            peer, answered = await self.join(address, None)
        except OwnAddressError as error:
            return BootstrapStatus(address, "self", str(error))
        except UnreachableError as error:
            return BootstrapStatus(address, "failed", str(error))
        return BootstrapStatus(address, "joined", None if answered else NO_UDP, peer)
