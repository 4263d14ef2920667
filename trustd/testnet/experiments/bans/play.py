"""One run: a node for each operator, all mutual friends, each told only its own dealings as they happen."""

from bisect import bisect_right
from collections.abc import Sequence
from functools import partial
from ipaddress import IPv4Address
from itertools import groupby
from random import Random

from msgspec import Struct, field

from trustd.node.changes import SuspensionChanged
from trustd.node.node import Node
from trustd.protocol.reports import Question
from trustd.store.memory import MemoryStore
from trustd.store.rows import Observation
from trustd.testnet.experiments.bans import fifth
from trustd.testnet.experiments.bans.fifth import FRIEND, Dealing, Manner
from trustd.testnet.experiments.bans.history import Attack, operators_of
from trustd.testnet.simulator import Simulation, simulate
from trustd.trust.evidence import DAY, HOUR

_SAMPLE = ""


class Outcome(Struct):
    prevented: set[int] = field(default_factory=set)
    """Places in the history."""
    by_friends_alone: set[int] = field(default_factory=set)
    """Those that the operator's own earlier ban would not have stopped."""
    sizes: dict[str, list[int]] = field(default_factory=dict)
    """Of each operator's blocklist, at the `sample_times`."""
    visits: int = 0
    turned_away: int = 0
    wrongly_banned: set[str] = field(default_factory=set)
    """Good addresses that some operator's node blocked at one of the `sample_times`, or at a visit."""
    first_suspended: dict[tuple[str, str], float] = field(default_factory=dict)
    """When one first suspended another."""
    still_suspended: int = 0
    """The operators that end with the further friend suspended."""


def sample_times(history: Sequence[Attack]) -> list[float]:
    end = history[-1].time + HOUR
    return [end - day * DAY for day in range(int(end / DAY), -1, -1)]


def play(
    history: Sequence[Attack], seed: int, manner: Manner | None = None, good: Sequence[str] = ()
) -> Outcome:
    return simulate(partial(_play, history, Random(seed), manner, good), seed)


async def _play(
    history: Sequence[Attack], rng: Random, manner: Manner | None, good: Sequence[str], sim: Simulation
) -> Outcome:
    operators, outcome = operators_of(history), Outcome()
    dealings = [Dealing(*attack, 0.0) for attack in history]
    if manner:
        visits = fifth.visits(history, good, rng)
        dealings += [*visits, *fifth.reports(manner, history, good, visits, rng)]
    dealings += [Dealing(time, _SAMPLE, "", 0.0) for time in sample_times(history)]

    nodes = {
        name: sim.add(store=MemoryStore(sim.settings.max_tickets))
        for name in operators + [FRIEND] * bool(manner)
    }
    for node in nodes.values():
        await sim.befriend(node, *(other for other in nodes.values() if other is not node))
    await sim.rounds(1)
    start, names = sim.now(), {node.id: name for name, node in nodes.items()}

    def note(operator: str, change: SuspensionChanged) -> None:
        if change.suspended and change.node is not None:
            outcome.first_suspended.setdefault((operator, names[change.node]), sim.now() - start)

    for name in operators:
        nodes[name].context.changes.subscribe(SuspensionChanged, partial(note, name))

    in_order = sorted(enumerate(dealings), key=lambda each: each[1][:2])
    for (time, name), batch in groupby(in_order, lambda each: each[1][:2]):
        await sim.sleep(max(0.0, start + time - sim.now()))
        if name == _SAMPLE:
            for operator in operators:
                await _sample(nodes[operator], good, outcome, outcome.sizes.setdefault(operator, []))
            continue
        node = nodes[name]
        happened = [each for at, each in batch if name == FRIEND or await _meet(sim, node, at, each, outcome)]
        now = sim.now()
        await node.observe(
            [Observation(each.subject, each.value, now, lasts=each.lasts) for each in happened]
        )
    if manner:
        friend = nodes[FRIEND].id
        outcome.still_suspended = sum(
            bool(nodes[name].witnesses.credibility.suspensions(friend)) for name in operators
        )
    return outcome


async def _meet(sim: Simulation, node: Node, place: int, dealing: Dealing, outcome: Outcome) -> bool:
    """Whether the dealing takes place. A good address that is turned away cannot show that it is good."""
    report = await sim.ask(node, dealing.subject, via="local")
    if dealing.value:
        outcome.visits += 1
        outcome.turned_away += report.blocked
        if report.blocked:
            outcome.wrongly_banned.add(dealing.subject)
        return not report.blocked
    witnesses = {cause.node for ban in report.bans for cause in ban.causes}
    if report.blocked and witnesses - {node.id}:
        outcome.prevented.add(place)
        if node.id not in witnesses:
            outcome.by_friends_alone.add(place)
    return True


async def _sample(node: Node, good: Sequence[str], outcome: Outcome, sizes: list[int]) -> None:
    runs = [each.span for each in await node.verdicts.listing.whole(Question(""))]
    sizes.append(len(runs))
    bounds = [run.first for run in runs if run.bits == 32]
    for subject in good:
        address = int(IPv4Address(subject[3:]))
        if (at := bisect_right(bounds, address)) and address <= runs[at - 1].last:
            outcome.wrongly_banned.add(subject)
