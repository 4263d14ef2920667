"""The CFMBRF paper's network: ten terminals, all neighbours, and one attempt to deal in each cycle."""

from collections import Counter
from functools import partial
from random import Random
from statistics import fmean
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from trustd.node.node import Node
from trustd.protocol.reports import Question, Report
from trustd.store.rows import Observation
from trustd.testnet.attackers import make_attacker
from trustd.testnet.simulator import SETTINGS, Simulation, simulate
from trustd.trust.cfmbrf import (
    DISTRUST_THRESHOLD,
    FIRST_IMPRESSION,
    SCALE,
    TRUST_THRESHOLD,
    decide,
    result_of_interaction,
)
from trustd.trust.evidence import Stakes

TERMINALS = 10
BAD_TERMINALS = 2
RECOMMENDERS = TERMINALS - 2
CYCLE = 5.0
"""In the unit of TA and τ, here a second. Table IV implies that a terminal tries once in 50 units."""
SLOWNESS = (0.5, 2.0)
PAST_DEALINGS = 5
GULLIBLE, PARANOID = 0.0, 1.0

Fuzzy = Literal["none", "importance", "all"]
"""Which of the fuzzy systems are in use."""

# Edge nodes host no tickets and, without learning, exchange none: a terminal knows only what it asked for.
_SETTINGS = replace(
    SETTINGS, model="cfmbrf", profile="edge", learn=False, min_links=0, flood_depth=1, decay_unit=1.0
)


class Dealings(Struct, frozen=True):
    """Counted by the asker's character and whether its partner is good. Only good terminals are counted."""

    attempts: Counter[tuple[float, bool]]
    deals: Counter[tuple[float, bool]]
    peers_asked: float
    """Per attempt."""

    def rate(self, good: bool, characters: tuple[float, ...] = (GULLIBLE, PARANOID)) -> float:
        kinds = [(character, good) for character in characters]
        return sum(self.deals[kind] for kind in kinds) / max(1, sum(self.attempts[kind] for kind in kinds))


class Deception(Struct, frozen=True):
    """What one terminal makes of a bad one."""

    before: float
    after: float
    """The reputation from 0 to 5 with all recommenders asked, before and after dealings of its own."""
    trusted_before: float
    trusted_after: float
    """The share of attempts in which it would deal, with Importance choosing whom to ask."""


def deal(fuzzy: Fuzzy, interval: float, cycles: int, seed: int) -> Dealings:
    settings = replace(_SETTINGS, vector_interval=interval)
    return simulate(partial(_deal, fuzzy=fuzzy, cycles=cycles), seed, settings=settings)


def deceive(dishonest: int, attempts: int, seed: int) -> Deception:
    settings = replace(_SETTINGS, vector_interval=0)
    return simulate(partial(_deceive, dishonest=dishonest, attempts=attempts), seed, settings=settings)


async def _deal(sim: Simulation, fuzzy: Fuzzy, cycles: int) -> Dealings:
    rng, start = sim.rng, sim.now()
    nodes = [sim.add(character=PARANOID if at % 2 else GULLIBLE) for at in range(TERMINALS)]
    bad = nodes[:BAD_TERMINALS]
    _link_all(sim, nodes)
    attempts: Counter[tuple[float, bool]] = Counter()
    deals: Counter[tuple[float, bool]] = Counter()
    asked = 0
    for cycle in range(cycles):
        await sim.sleep(start + cycle * CYCLE - sim.now())
        asker, partner = rng.sample(nodes, 2)
        subject, stakes, good = f"node:{partner.id}", _draw_stakes(rng), partner not in bad
        if fuzzy == "none":
            report = await asker.ask(Question(subject, via="flood"))
        else:
            report = await asker.ask(Question(subject, stakes=stakes))
        character = asker.context.settings.character
        dealt = _by_verdict(report, stakes, character) if fuzzy == "all" else _by_chance(report, rng)
        if dealt:
            await _observe(asker, subject, good, stakes, rng, through_ri=fuzzy == "all")
        asked += report.asked
        if asker not in bad:
            attempts[character, good] += 1
            deals[character, good] += dealt
    return Dealings(attempts, deals, asked / cycles)


async def _deceive(sim: Simulation, dishonest: int, attempts: int) -> Deception:
    rng, asker, cheat = sim.rng, sim.add(), sim.add()
    liar = partial(make_attacker, "liar")
    recommenders = [sim.add(liar if at < dishonest else Node) for at in range(RECOMMENDERS)]
    _link_all(sim, [asker, cheat, *recommenders])
    subject = f"node:{cheat.id}"

    async def judge_after_dealings_of(nodes: list[Node]) -> tuple[float, float]:
        for node in nodes * PAST_DEALINGS:
            await _observe(node, subject, False, _draw_stakes(rng), rng, through_ri=True)
        polled = [await asker.ask(Question(subject, stakes=_draw_stakes(rng))) for _ in range(attempts)]
        everyone = await asker.ask(Question(subject, via="flood"))
        return everyone.score * SCALE, fmean(report.verdict == "trust" for report in polled)

    before, trusted_before = await judge_after_dealings_of(recommenders)
    after, trusted_after = await judge_after_dealings_of([asker])
    return Deception(before, after, trusted_before, trusted_after)


def _link_all(sim: Simulation, nodes: list[Node]) -> None:
    """In random order, because among equals a node asks its oldest links first."""
    pairs = [(one, other) for at, one in enumerate(nodes) for other in nodes[:at]]
    for one, other in sim.rng.sample(pairs, len(pairs)):
        sim.link(one, other)


def _draw_stakes(rng: Random) -> Stakes:
    return Stakes(rng.random(), rng.random(), rng.random())


def _by_verdict(report: Report, stakes: Stakes, character: float) -> bool:
    """A node says "unknown" of a terminal that nobody has tried. The paper then decides on FI."""
    verdict = report.verdict if report.confidence else decide(FIRST_IMPRESSION, stakes, character)[0]
    return verdict == "trust"


def _by_chance(report: Report, rng: Random) -> bool:
    """Without FDecision, the chance of a deal rises evenly across the grey zone."""
    return report.score * SCALE > rng.uniform(DISTRUST_THRESHOLD, TRUST_THRESHOLD)


async def _observe(
    node: Node, subject: str, good: bool, stakes: Stakes, rng: Random, through_ri: bool
) -> None:
    value = (rng.uniform(TRUST_THRESHOLD, SCALE) if good else rng.uniform(0, DISTRUST_THRESHOLD)) / SCALE
    if through_ri:
        value = result_of_interaction(value, rng.uniform(*SLOWNESS), stakes.cost)
    await node.observe([Observation(subject, value, node.context.now(), sensitivity=stakes.criticality)])
