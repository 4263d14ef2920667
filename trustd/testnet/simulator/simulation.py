"""What a scenario is handed: the means to add, stop and cut off nodes, and to let time pass."""

import asyncio
from collections.abc import Callable, Iterable
from contextvars import Context as Variables
from random import Random
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import KEY_BYTES, NodeId
from trustd.node.context import Context
from trustd.node.node import Node
from trustd.node.settings import Settings
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Message
from trustd.protocol.notary import Notary, Verified
from trustd.protocol.reports import Question, Report, Via
from trustd.store.interface import Store
from trustd.store.memory import MemoryStore
from trustd.store.rows import Observation
from trustd.testnet.simulator.ether import Ether
from trustd.testnet.simulator.port import Port
from trustd.testnet.simulator.signer import StandInSigner
from trustd.trust.evidence import Model

SETTINGS = Settings(watch=False, detect_rings=False)
START = 1_800_000_000.0
"""The date at which every simulation begins."""
MAX_VERIFIED = 500_000

MakeNode = Callable[[Context], Node]


class _Host(Struct, frozen=True):
    """What outlasts a restart."""

    make_node: MakeNode
    key: Identity
    settings: Settings
    store: Store
    honest: bool
    origin: str
    clock_offset: float


class Simulation:
    def __init__(self, ether: Ether[Port], seed: int, settings: Settings, real_signatures: bool) -> None:
        self.settings = settings
        self.rng = Random(f"scenario {seed}")
        """The scenario's own randomness. Nothing that a node does draws from it."""
        self.traffic = ether.traffic
        self.nodes: dict[NodeId, Node] = {}
        """Those that are running."""
        self._ether = ether
        self._seeds = Random(f"nodes {seed}")
        self._signer = Identity if real_signatures else StandInSigner
        self.verified: Verified | None = Lru(MAX_VERIFIED)
        """The nodes share it to save time. With None, each checks every signature for itself."""
        self._hosts: dict[NodeId, _Host] = {}

    def now(self) -> float:
        return START + self._ether.loop.now

    def new_key(self, seed: bytes | None = None) -> Identity:
        """For `add`, when a node's ID must be known or chosen beforehand."""
        return self._signer(seed or self._seeds.randbytes(KEY_BYTES))

    def add(
        self,
        make_node: MakeNode = Node,
        *,
        key: Identity | None = None,
        store: Store | None = None,
        honest: bool | None = None,
        origin: str | None = None,
        clock_offset: float = 0.0,
        **settings: Any,
    ) -> Node:
        """Start a node, with `min_links` random links. Further keywords change its settings.

        It counts as honest if it is a plain `Node`, and has an address block of its own, unless told.
        """
        key = key or self.new_key()
        self._hosts[key.id] = _Host(
            make_node,
            key,
            replace(self.settings, **settings) if settings else self.settings,
            store or MemoryStore(),
            make_node is Node if honest is None else honest,
            origin or key.id,
            clock_offset,
        )
        return self._start(self._hosts[key.id])

    def add_many(self, count: int, **options: Any) -> list[Node]:
        return [self.add(**options) for _ in range(count)]

    async def stop(self, node: Node) -> None:
        self._ether.ports[node.id].close()
        await self.nodes.pop(node.id).close()

    async def restart(
        self,
        node: Node,
        *,
        key: Identity | None = None,
        store: Store | None = None,
        clock_offset: float | None = None,
        **settings: Any,
    ) -> Node:
        """A new node with the same links, and unless told the same key, store, clock and settings."""
        if node.id in self.nodes:
            await self.stop(node)
        host = self._hosts[node.id]
        host = replace(
            host,
            key=key or host.key,
            store=store or host.store,
            clock_offset=host.clock_offset if clock_offset is None else clock_offset,
            settings=replace(host.settings, **settings),
        )
        self._hosts[host.key.id] = host
        restarted = self._start(host)
        for peer in list(self._ether.links[node.id]):
            self._ether.link(restarted.id, peer)
        Variables().run(self._ether.ports[restarted.id].relink)
        return restarted

    def link(self, node: Node, *others: Node) -> None:
        """With `min_links=0` these are the only links, so a scenario can lay out its own graph."""
        for other in others:
            self._ether.link(node.id, other.id)

    async def befriend(self, node: Node, *friends: Node, weight: float = 1.0) -> None:
        """Put friends in a node's TNL by hand, one way, and link it to them."""
        self.link(node, *friends)
        for friend in friends:
            await node.witnesses.tnl.add(friend.id, weight)

    def partition(self, *sides: Iterable[Node]) -> None:
        """Cut each of these groups off from all other nodes, in place of any earlier partition."""
        self._ether.sides = {node.id: side for side, nodes in enumerate(sides) for node in nodes}

    def heal(self) -> None:
        """End the partition. The links that it cut open again."""
        sides, self._ether.sides = self._ether.sides, {}
        for node in filter(sides.__contains__, self.nodes):
            cut = [peer for peer in self._ether.neighbours(node) if sides.get(peer) != sides[node]]
            Variables().run(self._ether.ports[node].relink, cut)

    def tap(self, listener: Callable[[NodeId, NodeId, Message], None]) -> None:
        """Call `listener` with the sender, the receiver and the message of every request and reply."""
        self._ether.taps.append(listener)

    async def observe(self, node: Node, subject: str, value: float, private: bool = False) -> None:
        await node.observe([Observation(subject, value, node.context.now(), private=private)])

    async def ask(self, node: Node, subject: str, model: Model | None = None, via: Via = "auto") -> Report:
        return await node.ask(Question(subject, model, via))

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    async def rounds(self, count: float = 1) -> None:
        """A round is one upkeep interval."""
        await asyncio.sleep(count * self.settings.upkeep_interval)

    def _start(self, host: _Host) -> Node:
        if host.key.id in self.nodes:
            raise ValueError("a node with that key is running")
        loop, zero = self._ether.loop, START + host.clock_offset
        port = Port(self._ether, host.key.id, host.settings, host.honest, host.origin)
        notary = Notary(host.key, host.settings.network, self.verified)
        rng = Random(self._seeds.getrandbits(64))
        context = Context(host.settings, notary, host.store, port, lambda: zero + loop.now, rng, _inline)
        node = self.nodes[port.id] = host.make_node(context)
        # Without the caller's context variables: the node is the cause of its own background traffic.
        Variables().run(port.open)
        Variables().run(node.start)
        return node


async def _inline(work: Callable[[], Any]) -> Any:
    return work()
