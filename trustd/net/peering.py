"""The network on real sockets: the overlay and the links, put together."""

import asyncio
from collections.abc import Callable, Mapping, MutableMapping, Sequence
from contextlib import suppress
from random import Random
from typing import TYPE_CHECKING

import structlog

from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import NodeId
from trustd.net.access_control import AccessControl
from trustd.net.addresses import format_address, is_numeric, parse_address
from trustd.net.interface import UNKNOWN_ORIGIN, Gate, Handler, Peer, UnreachableError
from trustd.net.joining.bootstrap import Bootstrap, resolve
from trustd.net.joining.dial_inviter import dial_inviter
from trustd.net.joining.lan_discovery import LanDiscovery
from trustd.net.links.connector import Connector
from trustd.net.links.frames import decode_payload
from trustd.net.links.keepalive import Keepalive
from trustd.net.links.link import Link, LinkClosedError
from trustd.net.links.pool import Pool
from trustd.net.links.request_server import RequestServer
from trustd.net.nat.host_addresses import HostAddresses
from trustd.net.nat.reachability import Reachability
from trustd.net.options import PeeringOptions
from trustd.net.overlay.datagrams import Contact
from trustd.net.overlay.server import Overlay
from trustd.net.sockets import ListenError, Sockets
from trustd.net.tasks import Tasks
from trustd.net.topology.announced_addresses import AnnouncedAddresses
from trustd.net.topology.mesh import Mesh
from trustd.net.topology.overlay_upkeep import OverlayUpkeep
from trustd.net.topology.peer_finder import PeerFinder
from trustd.net.traffic import Traffic
from trustd.protocol.errors import InvalidInputError, MalformedError
from trustd.protocol.limits import MAX_MESSAGE_BYTES
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Message, encode
from trustd.protocol.net_status import BootstrapStatus, NetStatus
from trustd.protocol.notary import Notary

if TYPE_CHECKING:
    from trustd.net.nat.port_mapping import PortMapping

__all__ = ["BootstrapStatus", "ListenError", "NetStatus", "Peering", "PeeringOptions"]

TICK_SECONDS = 1.0
SETTLE_SECONDS = 0.05
"""Changes that come this close together are tended to at once."""
MAX_REMEMBERED_ORIGINS = 1024
OWN_TASKS = 6
MAX_ADDED_BOOTSTRAP = 64
_OWN = "this host's own address"

log = structlog.get_logger()


class Peering:
    """`introduce`, `reach`, `whereabouts` and `status` need `start` to have returned. The rest can wait."""

    def __init__(
        self,
        identity: Identity,
        notary: Notary,
        options: PeeringOptions,
        saved_peers: MutableMapping[NodeId, str],
        now: Callable[[], float],
        rng: Random,
    ) -> None:
        """Raises InvalidInputError for an option that is no address."""
        self._identity, self._notary, self._options = identity, notary, options
        self._saved_peers, self._now, self._rng = saved_peers, now, rng
        self._listen = parse_address(options.listen)
        self._advertised = parse_address(options.advertise) if options.advertise else None
        for address in (*options.bootstrap, *filter(None, [options.advertise])):
            if parse_address(address)[1] == 0:
                raise InvalidInputError(f"{address!r} cannot be dialled: its port is 0")
        self.address = options.listen
        self._traffic, self._access = Traffic(), AccessControl()
        self._end_listeners: list[Callable[[NodeId], None]] = []
        self._link_listeners: list[Callable[[NodeId], None]] = []
        self._request_server = RequestServer(self._traffic)
        self._pool = Pool(identity.id, options, self._traffic)
        self._origins: Lru[NodeId, str] = Lru(MAX_REMEMBERED_ORIGINS)
        self._tasks = Tasks(OWN_TASKS + MAX_ADDED_BOOTSTRAP + len(options.bootstrap))
        self._changed = asyncio.Event()
        self._running = self._unsaved = False
        self._own_hosts = HostAddresses()
        self._port_mapping: PortMapping | None = None

    async def start(self) -> None:
        """Bind, and begin to join in the background. Raises ListenError."""
        try:
            endpoint = (await resolve(*self._listen))[0]
        except UnreachableError as error:
            raise ListenError(f"cannot listen on {self._options.listen}: {error}") from None
        await self._own_hosts.refresh()
        sockets = Sockets(*endpoint)
        self.address = format_address(sockets.host, sockets.port)
        self._assemble(sockets)
        await self._overlay.start()
        self._running = True
        self._connector.start()
        self._overlay_upkeep.rejoin(self._saved_peers, self._loop.time())
        self._tasks.spawn("overlay upkeep", self._overlay_upkeep.run())
        self._tasks.spawn("tend", self._keep_tending())
        self._tasks.spawn("own addresses", self._own_hosts.follow())
        self._tasks.spawn("tick", self._keep_ticking())
        for address in self._options.bootstrap:
            self.keep_joined(address)
        self._start_on_lan(sockets)

    def keep_joined(self, address: str) -> None:
        """Make it a bootstrap address."""
        if address not in self._bootstrap.statuses and self._tasks.spawn(
            "bootstrap", self._bootstrap.keep_joined(address)
        ):
            self._bootstrap.statuses[address] = BootstrapStatus(address, "trying")

    async def close(self) -> None:
        if self._running:
            self._save()
            self._running = False
            await self._tasks.close()
            if self._port_mapping is not None:
                await self._port_mapping.remove()
            await self._finder.close()
            await self._connector.close()
            self._overlay.stop()
            await asyncio.sleep(0)  # lets the transports release their sockets

    def serve(self, handler: Handler) -> None:
        self._request_server.handler = handler

    def guard(self, gate: Gate | None) -> None:
        self._access.gate = gate
        if self._running:
            self._overlay.drop_outsiders()
            for link in self._pool.everything():
                if not link.guest_of and not self._access.admits(link.peer):
                    link.close()
            self._finder.forget_failures()
            self._lan_discovery.forget_failures()
        self._save()

    def on_link(self, listener: Callable[[NodeId], None]) -> None:
        self._link_listeners.append(listener)

    def on_link_end(self, listener: Callable[[NodeId], None]) -> None:
        self._end_listeners.append(listener)

    def is_linked(self, peer: NodeId) -> bool:
        return peer in self._pool.links

    async def try_link(self, peer: NodeId, timeout: float) -> None:
        if self._running and self._access.admits(peer):
            with suppress(UnreachableError):
                await self._finder.link_to(peer, timeout)

    def whereabouts(self) -> tuple[list[str], list[tuple[NodeId, str]]]:
        """Where this node can be dialled, widest first, and its relays."""
        relays = [(relay.id, format_address(*relay.endpoint)) for relay in self._mesh.relays()]
        return [format_address(*endpoint) for endpoint in self._announced.addresses()], relays

    async def reach(
        self, peer: NodeId, addresses: Sequence[str], relays: Sequence[tuple[NodeId, str]]
    ) -> str:
        """Link to a peer by its `whereabouts`; returns the address that worked. Raises UnreachableError."""
        return await dial_inviter(self._pool, self._connector, peer, addresses, relays)

    def favour(self, wanted: Callable[[NodeId], bool]) -> None:
        """Name the peers that keep their links under pressure."""
        self._pool.favoured = wanted

    async def introduce(self, address: str, expected: NodeId | None = None) -> NodeId:
        """Join through one more node, now. Raises UnreachableError, or InvalidInputError for no address."""
        try:
            peer, _ = await self._bootstrap.join(address, expected)
        except UnreachableError as error:
            raise UnreachableError(f"cannot join through {address}: {error}") from None
        self._overlay_upkeep.arrive()
        self._save()
        return peer

    async def request(self, peer: NodeId, message: Message, timeout: float) -> Message:
        """A request whose link closes under it is sent once more, so a peer may see it twice."""
        payload = encode(message)
        if len(payload) > MAX_MESSAGE_BYTES:
            raise UnreachableError(f"the request is longer than {MAX_MESSAGE_BYTES} bytes")
        if not self._running:
            raise UnreachableError("this node is not running")
        if peer == self._identity.id:
            return await self._ask_ourselves(message, timeout)
        if not self._access.admits(peer):
            raise UnreachableError("it is no member of this closed network")
        deadline = self._loop.time() + timeout
        try:
            reply = await self._exchange(peer, payload, deadline)
        except LinkClosedError:
            reply = await self._exchange(peer, payload, deadline)
        try:
            return decode_payload(reply)
        except MalformedError as error:
            self._traffic.refusals["malformed"] += 1
            raise UnreachableError(f"its reply is invalid: {error}") from None

    async def closest(self, key: bytes, count: int) -> list[NodeId]:
        return await self._overlay.closest(key, count) if self._running else []

    async def closest_unless_crowded(self, key: bytes, count: int) -> list[NodeId] | None:
        return await self._overlay.closest_unless_crowded(key, count) if self._running else []

    def neighbours(self) -> Sequence[NodeId]:
        return [link.peer for link in self._pool.direct()]

    def peers(self) -> Sequence[Peer]:
        if not self._running:
            return []
        links = self._pool.links
        addresses = {peer: link.address for peer, link in links.items()}
        addresses |= {peer: contact.endpoint for peer, contact in self._overlay.table.contacts.items()}
        return [Peer(peer, at and format_address(*at), peer in links) for peer, at in addresses.items()]

    def origin(self, peer: NodeId) -> str:
        link = self._pool.links.get(peer)
        return link.origin if link else self._origins.get(peer, UNKNOWN_ORIGIN + peer)

    def host(self, peer: NodeId) -> str | None:
        if (link := self._pool.links.get(peer)) is not None and not link.pipe.relayed:
            return link.pipe.host
        contact = self._overlay.table.contacts.get(peer) if self._running else None
        return contact.host if contact else None

    def vital_hosts(self) -> Mapping[str, str]:
        own = dict.fromkeys(self._own_hosts.routers, "this host's router")
        own |= dict.fromkeys(self._own_hosts.interfaces, _OWN)
        if not self._running:
            return own
        joined = {host: "a bootstrap node" for hosts in self._bootstrap.hosts.values() for host in hosts}
        seen = [host for host in self._reachability.seen_hosts() if is_numeric(host)]
        return joined | dict.fromkeys(seen, _OWN) | own

    def status(self) -> NetStatus:
        traffic, public = self._traffic, self._reachability.public_address()
        return NetStatus(
            listen=self.address,
            public_address=public and format_address(*public),
            reachable=self._reachability.reachable,
            contacts=len(self._overlay.table.contacts),
            links=len(self._pool.links),
            bytes_in=traffic.bytes_in,
            bytes_out=traffic.bytes_out,
            messages_in=traffic.messages_in,
            messages_out=traffic.messages_out,
            refusals=dict(traffic.refusals),
            bootstrap=tuple(self._bootstrap.statuses.values()),
            lan_discovery=self._options.lan_discovery,
            port_mapping=None if self._port_mapping is None else self._port_mapping.status,
        )

    def _assemble(self, sockets: Sockets) -> None:
        identity, notary, traffic, pool = self._identity, self._notary, self._traffic, self._pool
        options, edge = self._options, self._options.edge
        self._loop = asyncio.get_running_loop()
        reachability = self._reachability = Reachability(sockets.port, self._advertised, edge, self._arrive)
        overlay = self._overlay = Overlay(
            notary, self._access, sockets, traffic, reachability, self._on_contact
        )
        self._connector = Connector(
            identity,
            notary,
            self._access,
            sockets,
            pool,
            self._request_server,
            traffic,
            reachability,
            not edge,
            self._on_link,
        )
        self._finder = PeerFinder(pool, overlay, self._connector, self._access)
        self._announced = AnnouncedAddresses(sockets, self._own_hosts, reachability)
        self._lan_discovery = LanDiscovery(pool, overlay, self._connector, self._access, options.wanted_links)
        self._bootstrap = Bootstrap(pool, overlay, self._connector, edge)
        self._mesh = Mesh(options, pool, overlay, self._finder, reachability, self._rng)
        self._overlay_upkeep = OverlayUpkeep(
            identity.id,
            edge,
            overlay,
            pool,
            self._mesh,
            reachability,
            self._announced,
            self._now,
            self._rng,
        )
        self._keepalive = Keepalive(pool, self._now, reachability.reset)

    def _start_on_lan(self, sockets: Sockets) -> None:
        """These two send to addresses that the operator did not name, so they wait to be asked for."""
        options = self._options
        if options.lan_discovery:
            self._tasks.spawn("LAN discovery", self._lan_discovery.run(sockets.port, self._announced.hosts))
        if options.port_mapping and not options.edge and not options.advertise:
            from trustd.net.nat.port_mapping import PortMapping

            self._port_mapping = PortMapping(sockets, self._reachability.mapped_to, self._identity.id)
            self._tasks.spawn("port mapping", self._port_mapping.run())

    async def _exchange(self, peer: NodeId, payload: bytes, deadline: float) -> bytes:
        link = self._pool.links.get(peer) or await self._finder.link_to(peer, deadline - self._loop.time())
        return await link.request(payload, deadline - self._loop.time())

    async def _ask_ourselves(self, message: Message, timeout: float) -> Message:
        """`closest` may name us, and a caller need not treat that apart."""
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                own_id = self._identity.id
                return decode_payload(
                    await self._request_server.serve(own_id, self.origin(own_id), encode(message))
                )
        raise UnreachableError("no reply in time")

    def _arrive(self) -> None:
        self._keepalive.doubt_all()
        self._overlay_upkeep.arrive()

    def _on_contact(self, contact: Contact, returned: bool) -> None:
        self._finder.is_alive(contact.id)
        if len(self._overlay.table.contacts) == 1:
            self._finder.forget_failures()
            self._overlay_upkeep.arrive()
        elif returned:
            self._overlay_upkeep.contact_returned(self._loop.time())
        self._unsaved = True
        self._changed.set()

    def _on_link(self, link: Link) -> None:
        for listener in self._end_listeners if link.closed else ():
            listener(link.peer)
        if not link.closed:
            self._finder.is_alive(link.peer)
            if len(self._pool.links) == 1:
                self._finder.forget_failures()
            for listener in self._link_listeners:
                self._loop.call_soon(listener, link.peer)  # so that its failure is not the link's
        elif self._running and link.peer not in self._pool.links:
            self._origins.put(link.peer, link.origin)
            if link.unanswered:  # as when a NAT has forgotten us, and so all our links
                self._keepalive.doubt_all()
            if contact := self._overlay.table.contacts.get(link.peer):
                self._overlay.ping(contact)
        self._changed.set()

    async def _keep_tending(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            await self._mesh.tend(self._loop.time())
            self._overlay_upkeep.tend()
            await asyncio.sleep(SETTLE_SECONDS)

    async def _keep_ticking(self) -> None:
        while True:
            await asyncio.sleep(TICK_SECONDS)
            await self._keepalive.tick()
            self._overlay_upkeep.tick(self._loop.time())
            self._changed.set()
            if self._unsaved:
                self._save()

    def _save(self) -> None:
        self._unsaved = False
        try:
            for peer in [peer for peer in self._saved_peers if not self._access.admits(peer)]:
                del self._saved_peers[peer]
            if self._running:
                self._overlay_upkeep.save(self._saved_peers)
        except Exception as error:  # a full disk must not stop the network
            log.warning("peers not saved", error=str(error))
