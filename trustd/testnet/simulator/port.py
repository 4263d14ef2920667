"""One node's end of the in-memory network: the simulator's `Network`."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from contextvars import Context, ContextVar
from functools import cached_property, partial
from itertools import chain, repeat

from trustd.crypto.identity import ID_BYTES, NodeId
from trustd.net.addresses import is_numeric
from trustd.net.interface import UNKNOWN_ORIGIN, Gate, Handler, Peer, UnreachableError
from trustd.net.overlay.crowds import Crowds
from trustd.net.overlay.datagrams import FIND_BYTES
from trustd.net.overlay.lookup import BUCKET_SIZE, CONTACTS_PER_REPLY, look_up
from trustd.node.settings import Settings
from trustd.protocol.errors import MalformedError
from trustd.protocol.messages import Message, Query, Refusal, decode, encode
from trustd.testnet.simulator.ether import Ether
from trustd.testnet.simulator.routing import RoutingTable
from trustd.testnet.simulator.traffic import FIND_NODE, NODES

DATAGRAM_TIMEOUT = 2.0
MAX_MISSES = 2
NODES_BYTES, CONTACT_BYTES = 150, 28
"""The size of a reply datagram without its contacts, and of each IPv4 contact in it."""
_PATIENCE_IN_DELAYS = 3

_honest_cause: ContextVar[bool] = ContextVar("honest_cause")
_CAUSED = {honest: Context() for honest in (False, True)}
for _honest, _context in _CAUSED.items():
    _context.run(_honest_cause.set, _honest)


class Port:
    def __init__(
        self, ether: "Ether[Port]", node: NodeId, settings: Settings, honest: bool, block: str
    ) -> None:
        self.id = node
        self.number = int(node, 16)
        self.honest = honest
        self.block = block
        self.min_links = settings.min_links
        self.routes_for_others = settings.profile != "edge"
        self.crowds: Crowds | None = Crowds(self.number)
        self._ether = ether
        self._loop = ether.loop
        self._handler: Handler | None = None
        self._running = True
        self._joining: asyncio.Task[list[NodeId]] | None = None
        self._misses: dict[int, int] = {}
        self._gate: Gate | None = None
        self._on_link: Callable[[NodeId], None] | None = None

    def open(self) -> None:
        self._ether.attach(self)
        if self._ether.has_routes and self.routes_for_others:
            self._joining = asyncio.create_task(self.closest(self.number.to_bytes(ID_BYTES), BUCKET_SIZE))

    def close(self) -> None:
        """As in a crash: the requests in hand get no reply."""
        self._running = False
        self._ether.detach(self)
        if self._joining is not None:
            self._joining.cancel()

    def serve(self, handler: Handler) -> None:
        self._handler = handler

    def guard(self, gate: Gate | None) -> None:
        """It keeps requests out. Simulated look-ups pass."""
        self._gate = gate

    def on_link(self, listener: Callable[[NodeId], None]) -> None:
        self._on_link = listener

    def relink(self, peers: Sequence[NodeId] | None = None) -> None:
        """Both ends of each link, or of the links to these peers, learn that it has opened."""
        for peer in self.neighbours() if peers is None else peers:
            for end, other in ((self, peer), (self._ether.ports[peer], self.id)):
                if end._on_link is not None:
                    end._on_link(other)

    async def request(self, peer: NodeId, message: Message, timeout: float) -> Message:
        if not self._running:
            raise UnreachableError("this node has stopped")
        # What an attacker does besides relaying is its own doing, whatever request set it off.
        relays = self.honest or isinstance(message, Query)
        honest = relays and _honest_cause.get(self.honest)
        loop, cause = self._loop, _CAUSED[honest]
        reply: asyncio.Future[Message | None] = asyncio.Future(loop=loop)
        message = self._carry(peer, message, honest)
        if (delay := self._ether.transit(self.id, peer)) is not None:
            loop.call_later(delay, self._arrive, peer, message, honest, reply, context=cause)
        timer = loop.resolve_after(timeout, reply, None)
        try:
            answer = await reply
        finally:
            timer.cancel()
        if answer is None:
            raise UnreachableError(f"no reply from {peer}")
        return answer

    async def closest(self, key: bytes, count: int) -> list[NodeId]:
        return await self._look_up(key, count, None)

    async def closest_unless_crowded(self, key: bytes, count: int) -> list[NodeId] | None:
        warnings: list[object] = []
        found = await self._look_up(key, count, warnings)
        return None if warnings else found

    async def _look_up(self, key: bytes, count: int, warnings: list[object] | None) -> list[NodeId]:
        """`warnings` gains an item for each reply that tells of a crowd."""
        if not self._running:
            return []
        target = int.from_bytes(key)
        ask = partial(self._find_node, target, self.honest and _honest_cause.get(True), warnings)
        patience = min(DATAGRAM_TIMEOUT, _PATIENCE_IN_DELAYS * self._ether.conditions.delay[1] + 0.01)
        start = self.table.nearest(target, BUCKET_SIZE)
        found = await look_up(start, target.__xor__, ask, count, patience, partial(bool, warnings))
        if self.routes_for_others:
            found = sorted([*found, self.number], key=target.__xor__)[:count]
        return [self._ether.names[number] for number in found]

    def neighbours(self) -> Sequence[NodeId]:
        linked = self._ether.neighbours(self.id) if self._running else []
        return linked if self._gate is None else list(filter(self._gate.admits, linked))

    def peers(self) -> Sequence[Peer]:
        linked, names = self.neighbours(), self._ether.names
        known = dict.fromkeys([*linked, *map(names.__getitem__, self.table.contacts())])
        return list(map(Peer, known, repeat(None), chain(repeat(True, len(linked)), repeat(False))))

    def origin(self, peer: NodeId) -> str:
        port = self._ether.ports.get(peer)
        return UNKNOWN_ORIGIN + peer if port is None else port.block

    def host(self, peer: NodeId) -> str | None:
        """A simulated node has an address only if its origin is one."""
        origin = self.origin(peer)
        return origin if "." in origin and is_numeric(origin) else None

    def vital_hosts(self) -> Mapping[str, str]:
        return {self.block: "this host's own address"} if "." in self.block and is_numeric(self.block) else {}

    @cached_property
    def table(self) -> RoutingTable:
        self._ether.has_routes = True
        return RoutingTable(self.number, self._ether.numbers, self._ether.rng)

    def _carry(self, receiver: NodeId, message: Message, honest: bool) -> Message:
        """Count a message, and return it as it will arrive."""
        ether = self._ether
        ether.traffic.sent[honest][type(message).__name__] += 1
        for tap in ether.taps:
            tap(self.id, receiver, message)
        if not ether.encoded:
            return message
        data = encode(message)
        ether.traffic.sizes[honest] += len(data)
        try:
            decoded = decode(data)
        except MalformedError as error:
            return Refusal("invalid", str(error))
        # Where nothing changed, the nodes share one copy of each record and ID.
        return message if decoded == message else decoded

    def _lets_in(self, other: "Port") -> bool:
        gate = self._gate
        if gate is None or gate.admits(other.id) or gate.host_of(other.id):
            return True
        return other._gate is not None and gate.admits(other.id, other._gate.credentials())

    def _arrive(
        self, peer: NodeId, message: Message, honest: bool, reply: asyncio.Future[Message | None]
    ) -> None:
        port = self._ether.ports.get(peer)
        if port is None or port._handler is None:
            return
        if (port._gate is None and self._gate is None) or (port._lets_in(self) and self._lets_in(port)):
            work = port._answer(port._handler, self.id, message, honest, reply)
            self._loop.start(work, self._ether.idle_tasks[honest])

    async def _answer(
        self,
        handler: Handler,
        peer: NodeId,
        message: Message,
        honest: bool,
        reply: asyncio.Future[Message | None],
    ) -> None:
        try:
            answer = await handler(peer, message)
        except Exception as error:
            self._loop.call_exception_handler({"exception": error})
            return
        if not self._running:
            return
        answer = self._carry(peer, answer, honest)
        if (delay := self._ether.transit(self.id, peer)) is not None:
            self._loop.resolve_after(delay, reply, answer)

    def _find_node(
        self, target: int, honest: bool, warnings: list[object] | None, contact: int
    ) -> asyncio.Future[list[int] | None]:
        ether, traffic = self._ether, self._ether.traffic
        reply: asyncio.Future[list[int] | None] = asyncio.Future(loop=self._loop)
        traffic.sent[honest][FIND_NODE] += 1
        traffic.sizes[honest] += FIND_BYTES
        peer = ether.members.get(contact)
        if peer is not None and (there := ether.transit(self.id, peer.id)) is not None:
            named = peer.table.nearest(target, CONTACTS_PER_REPLY + 1)
            if self.number in named:
                named.remove(self.number)
            del named[CONTACTS_PER_REPLY:]
            if self.routes_for_others:
                peer.table.add(self.number)
            if (
                warnings is not None
                and peer.crowds
                and peer.crowds.note(target, self.id, named, self._loop.now)
            ):
                reply.add_done_callback(warnings.append)
            traffic.searches[peer.id] += 1
            traffic.sent[honest][NODES] += 1
            traffic.sizes[honest] += NODES_BYTES + CONTACT_BYTES * len(named)
            if (back := ether.transit(peer.id, self.id)) is not None:
                self.table.add(contact)
                self._misses.pop(contact, None)
                self._loop.resolve_after(there + back, reply, named)
                return reply
        self._misses[contact] = self._misses.get(contact, 0) + 1
        # A node that is cut off keeps its contacts, to rejoin from.
        if self._misses[contact] >= MAX_MISSES and peer is None and self.neighbours():
            self.table.remove(contact)
        self._loop.resolve_after(DATAGRAM_TIMEOUT, reply, None)
        return reply
