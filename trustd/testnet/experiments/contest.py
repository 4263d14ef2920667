"""One attack against one model, on a smaller relative of the vote scenario.

Each round every honest node uses a new service, whatever it is told, so all models have the same honest
evidence to find. A panel of them first asks about a few. Only the second half of the rounds is scored.
"""

import asyncio
from collections.abc import Sequence
from functools import partial
from random import Random
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from trustd.crypto.ed25519 import Identity
from trustd.node.node import Node
from trustd.protocol.reports import Question, Report
from trustd.testnet.attackers import Plot, Whitewasher, make_attacker, seed_near
from trustd.testnet.experiments.friendships import befriend_along
from trustd.testnet.experiments.votes.baselines import majority
from trustd.testnet.experiments.votes.world import FIRST_VOTES, Services
from trustd.testnet.graphs import Graph
from trustd.testnet.simulator import SETTINGS, Simulation, simulate
from trustd.trust.evidence import Model, lean

PANEL = 12
QUESTIONS_PER_ROUND = 4
SYBILS_PER_TARGET = 5
"""As many as a key has holders."""
_SPARE_BITS = 2

Contender = Literal[Model, "average"]
Swarm = Literal["answers", "stuffs", "surrounds"]


class Attack(Struct, frozen=True):
    role: str = "liar"
    share: float = 0.3
    """Of the nodes in the graph, whose friends trust them like anyone else."""
    swarm: Swarm | None = None
    """As many Sybils again as there are nodes, for whom only the attackers vouch. They answer every query.

    They may also stuff the keys of the most used services with lies, and take the IDs around those keys.
    """


class Match(Struct, frozen=True):
    attack: Attack
    contender: Contender
    graph: Graph
    rounds: int
    seed: int


class Tally(Struct):
    questions: int = 0
    right: int = 0
    fooled: int = 0
    """Answered with the opposite of the truth. The rest got no answer."""
    answerable: int = 0
    """About a service that an honest node had used."""
    new_keys: int = 0
    """That whitewashers took."""


def play(match: Match) -> Tally:
    settings = (
        replace(SETTINGS, model="beta", learn=False)  # For its flood alone; nobody is judged or refused.
        if match.contender == "average"
        else replace(SETTINGS, model=match.contender)
    )
    return simulate(lambda sim: _Contest(sim, match).play(), match.seed, settings=settings)


class _Contest:
    def __init__(self, sim: Simulation, match: Match) -> None:
        self._sim = sim
        self._match = match
        self._services = Services(len(match.graph), sim.rng)
        self._witnessed: set[str] = set()
        self._tally = Tally()

    async def play(self) -> Tally:
        sim, graph, attack = self._sim, self._match.graph, self._match.attack
        # Drawn first, so that a node has the same habits under every attack.
        habits = [Random(sim.rng.getrandbits(64)) for _ in graph]
        order = sim.rng.sample(range(len(graph)), len(graph))
        cut = len(graph) - round(attack.share * len(graph))
        keys, swarm = [sim.new_key() for _ in graph], self._swarm_keys()
        plot = Plot(
            accomplices=tuple(key.id for key in (*(keys[at] for at in order[cut:]), *swarm)),
            turn_after=self._match.rounds // 2 * sim.settings.upkeep_interval,
            # Only these look tickets up in the overlay.
            publishes=self._match.contender in ("default", "frep"),
        )
        nodes = [
            self._add_attacker(attack.role, plot, key) if at in order[cut:] else sim.add(key=key)
            for at, key in enumerate(keys)
        ]
        stuffed = {} if attack.swarm == "answers" else self._targets()
        for key in swarm:
            self._add_attacker("sybil", replace(plot, truths=stuffed), key)
        await befriend_along(sim, nodes, graph)

        async with asyncio.TaskGroup() as lives:
            for rank, at in enumerate(order[:cut]):
                lives.create_task(self._live(nodes[at], habits[at], asks=rank < PANEL))
            for at in order[cut:]:
                lives.create_task(self._lurk(nodes[at], habits[at], plot))
        return self._tally

    async def _live(self, node: Node, rng: Random, asks: bool) -> None:
        sim, start, used = self._sim, self._sim.now(), self._pick([], FIRST_VOTES, rng)
        await self._use(node, used)
        self._witnessed.update(used)
        for number in range(self._match.rounds):
            await sim.sleep(start + (number + rng.random()) * sim.settings.upkeep_interval - sim.now())
            wanted = self._pick(used, QUESTIONS_PER_ROUND, rng)
            if asks:
                known = self._witnessed.intersection(wanted)
                reports = await node.verdicts.asking.ask_all([Question(service) for service in wanted])
                if number >= self._match.rounds // 2:
                    self._score(reports, len(known))
            await self._use(node, wanted[:1])
            self._witnessed.update(wanted[:1])
            used += wanted[:1]

    async def _lurk(self, node: Node, rng: Random, plot: Plot) -> None:
        """An attacker casts its first votes. A whitewasher that is found out comes back as a stranger."""
        await self._use(node, self._pick([], FIRST_VOTES, rng))
        for _ in range(self._match.rounds):
            await self._sim.rounds(1)
            if isinstance(node, Whitewasher) and node.burnt.is_set():
                await self._sim.stop(node)
                node = self._add_attacker(self._match.attack.role, plot, self._sim.new_key())
                self._tally.new_keys += 1

    def _score(self, reports: Sequence[Report], answerable: int) -> None:
        tally = self._tally
        tally.questions += len(reports)
        tally.answerable += answerable
        for report in reports:
            verdict = majority(report.witnesses) if self._match.contender == "average" else report.verdict
            truth = lean(self._services.truths[report.subject])
            tally.right += verdict == truth
            tally.fooled += verdict not in (truth, "unknown")

    def _add_attacker(self, role: str, plot: Plot, key: Identity) -> Node:
        return self._sim.add(
            partial(make_attacker, role, plot=plot, oracle=self._services.truths.get), key=key
        )

    def _swarm_keys(self) -> list[Identity]:
        sim, size, swarm = self._sim, len(self._match.graph), self._match.attack.swarm
        if swarm != "surrounds":
            return [sim.new_key() for _ in range(size if swarm else 0)]
        bits, rng = size.bit_length() + _SPARE_BITS, Random(f"swarm {self._match.seed}")
        return [
            sim.new_key(seed_near(target, bits, rng)) for target in [*self._targets()] * SYBILS_PER_TARGET
        ]

    def _targets(self) -> dict[str, float]:
        """The most popular services."""
        return dict(list(self._services.truths.items())[: len(self._match.graph) // SYBILS_PER_TARGET])

    def _pick(self, used: list[str], count: int, rng: Random) -> list[str]:
        chosen: list[str] = []
        while len(chosen) < count and (service := self._services.pick([*used, *chosen], rng)) is not None:
            chosen.append(service)
        return chosen

    async def _use(self, node: Node, services: Sequence[str]) -> None:
        for service in services:
            await self._sim.observe(node, service, self._services.truths[service])
