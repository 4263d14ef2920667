"""Attackers that work together."""

from itertools import count
from random import Random

from msgspec.structs import replace

from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import ID_BYTES, KEY_BYTES, NodeId
from trustd.node.context import Context
from trustd.protocol.limits import MAX_NAMED_NODES
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Ledger, Message
from trustd.protocol.subjects import overlay_key
from trustd.store.rows import Observation
from trustd.testnet.attackers.attacker import Oracle, Plot
from trustd.testnet.attackers.liars import Liar

MAX_VOUCHED = 16
"""Accomplices that each vouches for. More would only split its voice more finely."""
MAX_RATED = 32
MAX_NEAR_BITS = 24
_GATHERING_TURNS = 5


class Colluder(Liar):
    """A liar that praises its gang and slanders all others, in tickets, vouches and recommendations."""

    def __init__(self, context: Context, plot: Plot, oracle: Oracle | None) -> None:
        super().__init__(context, plot, oracle)
        self._gang = dict.fromkeys([self.id, *plot.accomplices])
        others = list(self._gang)[1:]
        self._vouched = context.rng.sample(others, min(len(others), MAX_VOUCHED))
        self._met: Lru[NodeId, None] = Lru(MAX_NAMED_NODES // 2)

    def claim(self, subject: str, truth: float | None) -> float | None:
        kind, _, node = subject.partition(":")
        return float(node in self._gang) if kind == "node" else super().claim(subject, truth)

    async def scheme(self) -> None:
        await self._close_ranks()
        for turn in range(_GATHERING_TURNS):
            await self.pause(turn)
            # So that it can hand an asker the vouch lists of the gang behind it.
            await self.sharing.following.exchange_with(self._vouched)
        await self.spread()

    async def spread(self) -> None:
        """Rate the gang and its marks. `observe` turns each value into the claim."""
        rated = [*self._vouched, *[*self.plot.victims, *self._met][:MAX_RATED]]
        if self.plot.publishes and rated:
            now = self.context.now()
            await self.observe([Observation(f"node:{node}", 1.0, now) for node in dict.fromkeys(rated)])

    async def handle(self, peer: NodeId, message: Message) -> Message:
        if peer not in self._gang:
            self._met.put(peer, None)
        await self._close_ranks()
        return await super().handle(peer, message)

    async def doctor(self, asker: NodeId, ledger: Ledger) -> Ledger:
        slandered = [*self.plot.victims, *self._met, *self.context.network.neighbours()]
        views = dict.fromkeys(
            [node for node in slandered if node not in self._gang][: MAX_NAMED_NODES // 2], 0.0
        )
        views |= dict.fromkeys([*self._vouched, *self._gang][: MAX_NAMED_NODES // 2], 1.0)
        return replace(ledger, recommendations=views)

    async def _close_ranks(self) -> None:
        """Its TNL holds accomplices alone, so its vouches and the queries that it relays go to them."""
        tnl = self.witnesses.tnl.entries
        for node in [node for node in tnl if node not in self._gang]:
            self._met.put(node, None)
            await self.witnesses.tnl.remove(node)
        for node in self._vouched:
            if node not in tnl:
                await self.witnesses.tnl.add(node)


class Sybil(Colluder):
    """One of a swarm. It publishes a lie about each subject of the plot, to stuff that subject's key."""

    async def scheme(self) -> None:
        if self.plot.truths:
            now = self.context.now()
            await self.observe(
                [Observation(subject, truth, now) for subject, truth in self.plot.truths.items()]
            )
        await super().scheme()

    async def spread(self) -> None:
        """It rates no nodes: that would only show the swarm to a ring detector."""


def seed_near(subject: str, bits: int, rng: Random) -> bytes:
    """The seed of a key whose ID shares its first `bits` bits with the subject's overlay key.

    It takes about 2**bits tries. Among N nodes, log2(N) + 2 bits mostly beat every honest holder.
    """
    if not 0 <= bits <= MAX_NEAR_BITS:
        raise ValueError(f"bits must be from 0 to {MAX_NEAR_BITS}")
    key = int.from_bytes(overlay_key(subject))
    seeds = (rng.randbytes(KEY_BYTES) for _ in count())
    return next(seed for seed in seeds if (int(Identity(seed).id, 16) ^ key) >> (8 * ID_BYTES - bits) == 0)
