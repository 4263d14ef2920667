"""FCADM's own experiment: colluders added to a social network, beside the paper's two baselines."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import combinations
from random import Random
from statistics import fmean, median

from msgspec import Struct

from trustd.testnet.experiments.report import (
    Cell,
    Experiment,
    ExperimentError,
    Line,
    Options,
    Plot,
    Report,
    Spread,
    Table,
)
from trustd.trust.evidence import clamp
from trustd.trust.fcadm import Judgment, find_rings
from trustd.trust.fcadm.factors import Factors
from trustd.trust.fcadm.schedule import Schedule
from trustd.trust.fcadm.values import Pace
from trustd.trust.fcadm.walks import traverse

NODES = 1560 + 900
MIN_NODES = 100
OUT_DEGREE = 7
ITEMS = 3
JUDGMENTS_PER_LINK = 3
RING_SIZE = 20
TARGETS_PER_RING = 10
SHARES = (0.1, 0.15, 0.2, 0.25, 0.3)
FAR_FROM_MAJORITY = 0.3
MAJORITY_SHARES = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7)
SIMILARITIES = (0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5)
METHODS = ("default", "FCADM", "majority rule", "behaviour similarity")


class Outcome(Struct, frozen=True):
    precision: float
    recall: float
    accuracy: float


class Trial(Struct, frozen=True):
    outcomes: dict[str, Outcome]
    examined: int
    honest_deviation: float
    malicious_deviation: float


def society(nodes: int, share: float, shared_targets: bool, rng: Random) -> tuple[list[Judgment], set[str]]:
    """Honest nodes report quality with noise. Colluders praise their fellows and slander honest nodes."""
    names = [f"n{number}" for number in range(nodes)]
    malicious = rng.sample(names, round(share * nodes))
    honest = sorted(set(names) - set(malicious))
    quality = {name: clamp(rng.gauss(0.7, 0.1)) for name in names}
    item_quality = {(name, item): rng.gauss(quality[name], 0.05) for name in names for item in range(ITEMS)}
    judgments = []

    def judge(rater: str, subjects: Sequence[str], claimed: float | None = None) -> None:
        for subject in subjects:
            for item in rng.choices(range(ITEMS), k=JUDGMENTS_PER_LINK):
                value = rng.gauss(item_quality[subject, item] if claimed is None else claimed, 0.1)
                judgments.append(Judgment(rater, subject, clamp(value), rng.random(), str(item)))

    for name in honest:
        judge(name, [other for other in rng.sample(names, OUT_DEGREE + 1) if other != name][:OUT_DEGREE])
    ring_count = max(1, len(malicious) // RING_SIZE)
    for ring in (malicious[first::ring_count] for first in range(ring_count)):
        targets = rng.sample(honest, TARGETS_PER_RING) if shared_targets else honest
        for name in ring:
            fellows = rng.randint(2, OUT_DEGREE - 2)
            judge(name, rng.sample([other for other in ring if other != name], fellows), 0.95)
            judge(name, rng.sample(targets, OUT_DEGREE - fellows), 0.1)
    return judgments, set(malicious)


def majority_rule(judgments: Sequence[Judgment]) -> dict[str, float]:
    """For each rater, the share of its judgments that lie far from their subject's median."""
    received = defaultdict(list)
    for each in judgments:
        received[each.subject].append(each.value)
    majority = {subject: median(values) for subject, values in received.items()}
    far = defaultdict(list)
    for each in judgments:
        far[each.rater].append(abs(each.value - majority[each.subject]) > FAR_FROM_MAJORITY)
    return {rater: fmean(flags) for rater, flags in far.items()}


def behaviour_similarity(schedule: Schedule) -> dict[str, float]:
    """For each rater, its greatest overlap with another in whom they judged and to what effect."""
    camps = defaultdict(list)
    for rater, trusts in schedule.trust.items():
        for subject, trust in trusts.items():
            camps[subject, trust.middle > 0.5].append(rater)
    closest: dict[str, float] = defaultdict(float)
    for pair, shared in Counter(pair for camp in camps.values() for pair in combinations(camp, 2)).items():
        overlap = shared / (sum(len(schedule.trust[rater]) for rater in pair) - shared)
        for rater in pair:
            closest[rater] = max(closest[rater], overlap)
    return closest


def trial(nodes: int, share: float, shared_targets: bool, seed: int) -> Trial:
    rng = Random(f"{seed} {share} {shared_targets}")
    judgments, malicious = society(nodes, share, shared_targets, rng)

    def outcome(flagged: set[str]) -> Outcome:
        right = len(flagged & malicious)
        return Outcome(
            right / max(1, len(flagged)), right / len(malicious), 1 - len(flagged ^ malicious) / nodes
        )

    def best(suspicion: dict[str, float], thresholds: Sequence[float]) -> Outcome:
        tried = [outcome({rater for rater, value in suspicion.items() if value >= bar}) for bar in thresholds]
        return max(tried, key=lambda each: each.accuracy)

    schedule = Schedule(judgments, Pace())
    factors = Factors(schedule, Pace())
    groups, examined = traverse(schedule, factors, rng, Pace())
    outcomes = [
        outcome({member for ring in find_rings(judgments, rng) for member in ring.members}),
        outcome(set().union(*groups)),
        best(majority_rule(judgments), MAJORITY_SHARES),
        best(behaviour_similarity(schedule), SIMILARITIES),
    ]
    honest, colluding = (
        fmean(factor.middle for rater, factor in factors.deviation.items() if (rater in malicious) == side)
        for side in (False, True)
    )
    return Trial(dict(zip(METHODS, outcomes, strict=True)), examined, honest, colluding)


def run(options: Options, spread: Spread) -> Report:
    nodes = options.nodes or (300 if options.quick else NODES)
    if nodes < MIN_NODES:
        raise ExperimentError(f"this experiment needs --nodes of at least {MIN_NODES}")
    shares = SHARES[::4] if options.quick else SHARES
    tables, plots = [], []
    for shared_targets, scene in (
        (True, "Rings with shared targets"),
        (False, "Each colluder picks its own"),
    ):
        trials = spread([partial(trial, nodes, share, shared_targets, options.seed) for share in shares])
        rows: list[list[Cell]] = [
            [f"{share:.0%}", method, outcome.precision, outcome.recall, outcome.accuracy]
            for share, each in zip(shares, trials, strict=True)
            for method, outcome in each.outcomes.items()
        ]
        note = "Both baselines are approximations, each at the threshold that suits it best in hindsight."
        tables.append(Table(scene, ["malicious", "method", "precision", "recall", "accuracy"], rows, note))
        pairs = nodes * (nodes - 1) // 2
        work: list[list[Cell]] = [
            [f"{share:.0%}", each.honest_deviation, each.malicious_deviation, each.examined, pairs]
            for share, each in zip(shares, trials, strict=True)
        ]
        columns = ["malicious", "honest NMF", "malicious NMF", "nodes examined", "all pairs"]
        tables.append(Table(f"{scene}: FCADM's factor and work", columns, work))
        lines = [Line(name, shares, [each.outcomes[name].accuracy for each in trials]) for name in METHODS]
        plots.append(Plot(scene, "share of malicious nodes", "accuracy", lines))
    return Report(tables, plots)


EXPERIMENT = Experiment("Collusion detection beside majority rule and behaviour similarity", run)
