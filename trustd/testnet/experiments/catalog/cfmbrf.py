"""CFMBRF's experiments (Wei, Zhang, Mo, Qi, Liu, Li), each beside the paper's figure."""

from collections.abc import Sequence
from functools import partial
from statistics import fmean

from msgspec.structs import astuple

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
from trustd.testnet.experiments.terminals import (
    GULLIBLE,
    PARANOID,
    RECOMMENDERS,
    TERMINALS,
    Dealings,
    Deception,
    deal,
    deceive,
)
from trustd.trust.cfmbrf import minimum_interval

CYCLES, QUICK_CYCLES = 4000, 120
TRIALS, QUICK_TRIALS = 5, 1
ATTEMPTS = 10
WHOLE_SYSTEM_INTERVAL = 1000
QUICK_INTERVALS = (0, 100, WHOLE_SYSTEM_INTERVAL)
BANDWIDTHS = (100_000, 1_000_000)

PAPER_ASKED = {0: 3.95, 25: 2.66, 50: 2.0, 100: 1.32, 200: 0.8, 500: 0.37, 1000: 0.2, 2000: 0.1, 5000: 0.04}
PAPER_SHARE_ASKED = 0.45
PAPER_INTERVALS = {
    10: (0.21, 0.02, 0.46, 0.05),
    20: (0.88, 0.1, 1.9, 0.2),
    50: (5.6, 0.56, 12.5, 1.3),
    100: (22.8, 2.28, 50.7, 5.1),
}
"""By network size: table V at each bandwidth, then table VI."""


def run(options: Options, spread: Spread) -> Report:
    if options.nodes or options.graph or options.ratings:
        raise ExperimentError("the paper's ten terminals are fixed; drop --nodes, --graph and --ratings")
    cycles, seed = options.rounds or (QUICK_CYCLES if options.quick else CYCLES), options.seed
    intervals = QUICK_INTERVALS if options.quick else tuple(PAPER_ASKED)
    plain, importance, whole, *cached = spread(
        [
            partial(deal, "none", 0, cycles, seed),
            partial(deal, "importance", 0, cycles, seed),
            partial(deal, "all", WHOLE_SYSTEM_INTERVAL, cycles, seed),
            # Short intervals cost the most, and come round often enough in a shorter run.
            *(partial(deal, "all", each, min(cycles, 500 + each), seed) for each in intervals),
        ]
    )
    trials = QUICK_TRIALS if options.quick else TRIALS
    counts = range(RECOMMENDERS + 1)
    deceived = spread(
        [partial(deceive, n, ATTEMPTS, seed + trial) for n in counts for trial in range(trials)]
    )
    means = [_mean(deceived[count * trials : (count + 1) * trials]) for count in counts]

    asked, printed = [each.peers_asked for each in cached], [PAPER_ASKED[each] for each in intervals]
    tables = [
        _queries(plain, importance),
        _dealing_rates(plain, importance, whole, cycles),
        Table(
            "Peers asked per attempt against TA (table IV)",
            ["TA", "measured", "paper"],
            list(zip(intervals, asked, printed, strict=True)),
            "The node keeps TA for each peer, so high stakes still bring in those that low stakes left out. "
            "The paper keeps one TA for all.",
        ),
        _dishonest(means),
        _minimum_intervals(importance.peers_asked / (TERMINALS - 1)),
    ]
    by_interval = [Line("measured", intervals, asked), Line("paper", intervals, printed)]
    by_liars = [
        Line("never dealt with it", list(counts), [each.before for each in means]),
        Line("has dealt with it", list(counts), [each.after for each in means]),
    ]
    plots = [
        Plot("Peers asked against TA", "TA", "peers asked per attempt", by_interval),
        Plot("A bad terminal's reputation", "dishonest recommenders", "reputation, 0 to 5", by_liars),
    ]
    return Report(tables, plots)


def _queries(plain: Dealings, importance: Dealings) -> Table:
    rows: list[list[Cell]] = [
        ["peers asked per attempt, no fuzzy system", plain.peers_asked, 9.0],
        ["peers asked per attempt, with Importance", importance.peers_asked, 3.9],
        ["share saved", 1 - importance.peers_asked / plain.peers_asked, 0.56],
    ]
    return Table("Queries saved by Importance", ["figure", "measured", "paper"], rows)


def _dealing_rates(plain: Dealings, importance: Dealings, whole: Dealings, cycles: int) -> Table:
    both = (GULLIBLE, PARANOID)
    cases = [
        ("no fuzzy system", plain, both, 0.971, 0.167),
        ("Importance alone", importance, both, 0.964, 0.2),
        ("all systems, gullible", whole, (GULLIBLE,), 1.0, 0.175),
        ("all systems, paranoid", whole, (PARANOID,), 0.92, 0.02),
    ]
    return Table(
        "Share of attempts that end in a deal",
        ["asker", "with a good terminal", "paper, good", "with a bad terminal", "paper, bad"],
        [[name, run.rate(True, who), good, run.rate(False, who), bad] for name, run, who, good, bad in cases],
        f"{cycles:,} cycles. With all systems TA is {WHOLE_SYSTEM_INTERVAL} and outcomes go through RI.",
    )


def _dishonest(means: Sequence[Deception]) -> Table:
    def claim(count: int) -> str:
        return "at most 1" if count <= 4 else "above 2.5" if count < 7 else "at least 4"

    return Table(
        "A bad terminal that dishonest recommenders praise",
        ["dishonest", "reputation before", "reputation after", "deals before", "deals after", "paper"],
        [[count, *astuple(each), claim(count)] for count, each in enumerate(means)],
        f"Of {RECOMMENDERS} recommenders; before and after the asker's own dealings with it. Reputation runs "
        "from 0 to 5, with everyone asked. Deals are the share of attempts at random stakes.",
    )


def _minimum_intervals(share_asked: float) -> Table:
    rows: list[list[Cell]] = []
    for nodes, printed in PAPER_INTERVALS.items():
        for at, bandwidth in enumerate(BANDWIDTHS):
            least = partial(minimum_interval, nodes, bandwidth)
            with_importance = [least(share_asked), least(PAPER_SHARE_ASKED), printed[at]]
            rows.append([nodes, bandwidth // 1000, *with_importance, least(), printed[at + len(BANDWIDTHS)]])
    return Table(
        "The least TA in seconds that a bandwidth allows (tables V and VI)",
        ["nodes", "kbit/s", f"our {share_asked:.0%} asked", "45% asked", "table V", "all asked", "table VI"],
        rows,
        "Computed, for the paper's entries of 64 bytes. A signed ticket is larger.",
    )


def _mean(trials: Sequence[Deception]) -> Deception:
    return Deception(*map(fmean, zip(*map(astuple, trials), strict=True)))


EXPERIMENT = Experiment("CFMBRF on ten terminals: queries saved, dealing rates, TA and liars", run)
