"""Do honest friends who differ on some of their subjects come to suspend each other?"""

from collections import Counter
from functools import partial
from ipaddress import IPv4Address
from itertools import permutations
from math import sqrt

from trustd.node.changes import VoicesChanged
from trustd.node.node import Node
from trustd.store.rows import Observation
from trustd.testnet.experiments.report import Cell, Experiment, Options, Report, Spread, Table
from trustd.testnet.simulator import Simulation, simulate

DEALINGS = {"ip": 4, "song": 1}
"""With each subject. Four give a disagreement about an address its full weight."""
DIFFERENCES = (0.1, 0.2, 0.3, 1.0)
CIRCLES, MEMBERS = 8, 8
SUBJECTS = 100
"""A record remembers about twenty checks, so this is five times its memory."""
_NOTE = """A pair is ordered: one friend suspends the other on a topic, or refuses it.
All deal with one new subject a round, and each fares otherwise than most by chance, independently.
The rows of 100% are a check: in one circle, the pairs that judge a friend who differs on everything."""


async def _circle(kind: str, difference: float, members: int, subjects: int, sim: Simulation) -> Counter[str]:
    nodes = sim.add_many(members)
    contrary = nodes[0] if difference == 1 else None
    # Two friends differ when just one of them is the exception.
    exception = 0.0 if contrary else (1 - sqrt(1 - 2 * difference)) / 2
    pairs = [(one, other) for one, other in permutations(nodes, 2) if contrary in (None, other)]
    ever: set[tuple[str, str]] = set()

    def note(node: Node, change: VoicesChanged) -> None:
        if change.node is not None and _suspends(node, change.node):
            ever.add((node.id, change.node))

    for node in nodes:
        await sim.befriend(node, *(other for other in nodes if other is not node))
        node.context.changes.subscribe(VoicesChanged, partial(note, node))
    counts = Counter(pairs=len(pairs))
    for number in range(subjects):
        subject = f"ip:{IPv4Address('44.0.0.0') + number}" if kind == "ip" else f"{kind}:{number}"
        usual = sim.rng.random() < 0.5
        good = {node: usual ^ (node is contrary or sim.rng.random() < exception) for node in nodes}
        for node in nodes:
            await node.observe([Observation(subject, float(good[node]), sim.now())] * DEALINGS[kind])
        counts["differed"] += sum(good[one] != good[other] for one, other in pairs)
        await sim.rounds(1)
    await sim.rounds(members)  # Until each has had its turn in the exchange.
    for one, other in pairs:
        at_the_end = _suspends(one, other.id)
        counts.update(
            end=int(at_the_end),
            ever=int(at_the_end or (one.id, other.id) in ever),
            doubted=int(one.witnesses.credibility.doubts(other.id)),
        )
    return counts


def _suspends(node: Node, friend: str) -> bool:
    return bool(node.witnesses.credibility.suspensions(friend)) or node.witnesses.credibility.refuses(friend)


def run(options: Options, spread: Spread) -> Report:
    circles, members, subjects = (1, 4, 20) if options.quick else (CIRCLES, MEMBERS, SUBJECTS)
    members, subjects = options.nodes or members, options.rounds or subjects
    cases = [(kind, each) for kind in DEALINGS for each in DIFFERENCES]
    runs = [case for case in cases for _ in range(1 if case[1] == 1 else circles)]
    jobs = [
        partial(simulate, partial(_circle, *case, members, subjects), options.seed * len(runs) + number)
        for number, case in enumerate(runs)
    ]
    results = list(zip(runs, spread(jobs), strict=True))
    rows: list[list[Cell]] = []
    for kind, difference in cases:
        total = sum((counts for case, counts in results if case == (kind, difference)), Counter[str]())
        pairs, target = total["pairs"], "100" if difference == 1 else "under 1"
        shares = [100 * total[each] / pairs for each in ("end", "ever", "doubted")]
        differed = 100 * total["differed"] / pairs / subjects
        rows.append([f"{kind}:", f"{difference:.0%}", pairs, differed, shares[0], target, *shares[1:]])
    columns = ["differed, %", "suspended at the end, %", "target, %", "ever, %", "doubted at the end, %"]
    title = f"Honest friends: circles of {members}, {subjects} subjects"
    return Report([Table(title, ["subjects", "differ on", "pairs", *columns], rows, _NOTE)])


EXPERIMENT = Experiment("Whether honest friends who often differ suspend each other.", run)
