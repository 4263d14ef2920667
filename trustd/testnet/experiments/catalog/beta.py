"""The Beta paper's experiments (Huang, Wang, Hsu, Zhang, Yang), with the default model beside its methods."""

from collections.abc import Callable, Mapping
from functools import partial
from statistics import fmean

from msgspec import Struct
from msgspec.structs import replace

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
from trustd.testnet.experiments.trading import DEFAULT, METHODS, Errors, Market, default_errors, flood_errors

NODES, QUICK_NODES, MIN_NODES = 100, 16, 10
TARGET_RCE = 0.10
TARGET_ASKERS = 10

_Job = Callable[[], dict[str, Errors]]


class _Sweep(Struct, frozen=True):
    varied: str
    markets: Mapping[float, Market]
    note: str
    against_conduct: bool = False


def run(options: Options, spread: Spread) -> Report:
    if options.rounds or options.ratings:
        raise ExperimentError("this experiment has no rounds and makes its own ratings; drop that flag")
    nodes = options.nodes or (QUICK_NODES if options.quick else NODES)
    if nodes < MIN_NODES:
        raise ExperimentError(f"--nodes must be at least {MIN_NODES}")
    base = Market(nodes=nodes, graph=options.graph, seed=options.seed, trades=nodes)
    base = replace(base, askers=1) if options.quick else base
    sweeps = _sweeps(base, options.quick)
    half = replace(base, malicious=0.5, askers=TARGET_ASKERS, all_learn=True)
    trials = [half, replace(half, censors=True)]

    markets = [market for sweep in sweeps for market in sweep.markets.values()]
    # Sweeps share some markets, and each is played once.
    jobs: dict[tuple[str, Market], _Job] = {}
    for market in (*trials, *map(_without_depth, markets)):
        jobs[DEFAULT, market] = partial(default_errors, market)
    for market in markets:
        jobs["flood", market] = partial(flood_errors, market)
    results = dict(zip(jobs, spread(list(jobs.values())), strict=True))

    tables, plots = [_target([results[DEFAULT, each][DEFAULT] for each in trials])], []
    for sweep in sweeps:
        found = [
            results["flood", market] | results[DEFAULT, _without_depth(market)]
            for market in sweep.markets.values()
        ]
        table, plot = _present(sweep, found)
        tables.append(table)
        plots.append(plot)
    return Report(tables, plots)


def _sweeps(base: Market, quick: bool) -> list[_Sweep]:
    nodes = base.nodes
    fifth = replace(base, malicious=0.2)
    shares = (0.1, 0.5) if quick else (0.1, 0.3, 0.5, 0.7)
    rates = (0.5, 1.0) if quick else (0.2, 0.5, 0.8, 1.0)
    trades = (nodes // 5, 2 * nodes) if quick else (nodes // 5, nodes, 2 * nodes, 3 * nodes)
    depths = (0, 4) if quick else (0, 1, 2, 4, 6)
    sizes = (nodes // 2, nodes) if quick else (nodes // 2, nodes, 2 * nodes)
    by_rate = {rate: replace(base, malicious=0.5, rate=rate) for rate in rates}
    return [
        _Sweep(
            "malicious share",
            {share: replace(base, malicious=share) for share in shares},
            "The paper: TRAD and OMTF rise nearly linearly, and Beta stays well below both.",
        ),
        _Sweep(
            "malicious rate",
            by_rate,
            "Half of the nodes are malicious. Eq. 9 takes the truth about each as 0, however seldom it "
            "cheats. The paper: all rise with the rate, and Beta is the lowest.",
        ),
        _Sweep(
            "malicious rate",
            by_rate,
            "The same runs, with the share of its trades in which a node is fair as the truth about it.",
            against_conduct=True,
        ),
        _Sweep(
            "trades per node",
            {count: replace(fifth, trades=count) for count in trades},
            "A fifth is malicious. The paper: Beta is at about 0.35 below 200 trades, and falls after that.",
        ),
        _Sweep(
            "query depth",
            {depth: replace(fifth, trades=2 * nodes, depth=depth) for depth in depths},
            f"A fifth is malicious, with {2 * nodes} trades. The default model does not flood. "
            "The paper: Beta rises with the depth up to 5.",
        ),
        _Sweep(
            "network size",
            {size: replace(base, nodes=size, trades=size) for size in sizes},
            "A tenth is malicious, with as many trades as nodes. The paper: about 0.2 from 100 to 1,000.",
        ),
    ]


def _without_depth(market: Market) -> Market:
    return replace(market, depth=0)


def _target(trials: list[Errors]) -> Table:
    return Table(
        "The default model's RCE when half of the nodes are malicious",
        ["malicious nodes", "mean of the askers", "worst asker", "target"],
        [
            [conduct, fmean(each.against_role), max(each.against_role), TARGET_RCE]
            for conduct, each in zip(("lie, as in the paper", "lie and censor"), trials, strict=True)
        ],
        "Here every honest node exchanges records and challenges its friends. In the other tables only the "
        "askers do. Beta t is the paper's score, Beta T its trustworthiness, and TRAD the plain average. "
        "OMTF is our approximation.",
    )


def _present(sweep: _Sweep, found: list[dict[str, Errors]]) -> tuple[Table, Plot]:
    def mean(errors: Errors) -> float:
        return fmean(errors.against_conduct if sweep.against_conduct else errors.against_role)

    title = f"{'Error in conduct' if sweep.against_conduct else 'RCE'} against {sweep.varied}"
    points = list(sweep.markets)
    lines = [Line(method, points, [mean(each[method]) for each in found]) for method in METHODS]
    rows: list[list[Cell]] = [[point, *(line.y[at] for line in lines)] for at, point in enumerate(points)]
    return Table(title, [sweep.varied, *METHODS], rows, sweep.note), Plot(title, sweep.varied, "error", lines)


EXPERIMENT = Experiment("The Beta paper's trades: error of Beta, TRAD, OMTF and the default model", run)
