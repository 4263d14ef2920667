"""A node has its router forward its port, on TCP and UDP alike, and takes that back at the end.

The outer port is not the one that we listen on: the router gives that to the outgoing datagrams of any other
node on the LAN, and its peers' datagrams for us would then go there. It follows from our ID, and so stays
the same across restarts.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from random import Random

from trustd.crypto.identity import NodeId
from trustd.net.addresses import MAX_PORT, Endpoint, Scope, format_address, is_ipv6, scope
from trustd.net.nat.host_addresses import routers
from trustd.net.nat.upnp import CONFLICT, Router, RouterError, find_router
from trustd.net.sockets import Sockets, source_towards
from trustd.protocol.net_status import MappingStatus

LEASE_SECONDS = 3600
RENEW_SECONDS = 300.0
"""Far within the lease, since a router that restarts forgets its mappings."""
FIRST_PAUSE_SECONDS = 5.0
REMOVE_SECONDS = 2.0
OTHER_PORTS = 3
FIRST_FREE_PORT = 49152
PROTOCOLS = ("TCP", "UDP")


class PortMapping:
    def __init__(
        self, sockets: Sockets, on_mapped: Callable[[Endpoint | None], None], own_id: NodeId
    ) -> None:
        self._sockets, self._on_mapped, self._rng = sockets, on_mapped, Random(own_id)
        self._router: Router | None = None
        self._outer_port = self._rng.randint(FIRST_FREE_PORT, MAX_PORT)
        self._held: set[str] = set()
        """The protocols for which the router has given us `_outer_port`."""
        self.status = MappingStatus()

    async def run(self) -> None:
        source = self._sockets.source
        if source is not None and (is_ipv6(source) or scope(source) is not Scope.PRIVATE):
            self.status = MappingStatus(error="this node does not listen on a private IPv4 address")
            return
        pause = FIRST_PAUSE_SECONDS
        while True:
            try:
                mapped = await self._renew()
            except RouterError as error:
                self.status = MappingStatus(error=str(error))
                self._on_mapped(None)
                await asyncio.sleep(pause)
                pause = min(2 * pause, RENEW_SECONDS)
            else:
                self.status, pause = MappingStatus(format_address(*mapped)), FIRST_PAUSE_SECONDS
                self._on_mapped(mapped)
                await asyncio.sleep(RENEW_SECONDS)

    async def remove(self) -> None:
        """What cannot be removed in time ends with its lease."""
        held, self._held = self._held, set()
        if self._router is not None:
            removals = (self._router.remove(protocol, self._outer_port) for protocol in held)
            with suppress(TimeoutError):
                async with asyncio.timeout(REMOVE_SECONDS):
                    await asyncio.gather(*removals, return_exceptions=True)

    async def _renew(self) -> Endpoint:
        if self._router is not None:
            with suppress(RouterError):  # It may have restarted on another port, or be another by now.
                return await self._map(self._router)
        known = await asyncio.to_thread(lambda: [host for host in routers() if not is_ipv6(host)])
        self._router = await find_router(self._sockets.source, known)
        return await self._map(self._router)

    async def _map(self, router: Router) -> Endpoint:
        outer_host = await router.outer_host()
        host = self._sockets.source or source_towards(router.host)
        if host is None:
            raise RouterError("there is no route to the router")
        for _ in range(1 + OTHER_PORTS):
            try:
                for protocol in PROTOCOLS:
                    await router.add(protocol, self._outer_port, host, self._sockets.port, LEASE_SECONDS)
                    self._held.add(protocol)
            except RouterError as error:
                if error.code != CONFLICT:
                    raise
                self._held.discard(protocol)
                await self.remove()
                self._outer_port = self._rng.randint(FIRST_FREE_PORT, MAX_PORT)
            else:
                return outer_host, self._outer_port
        raise RouterError("the router has given each port that was tried to another host")
