"""Does a circle of friends cost as little in its twelfth month as in its second, and ban as surely?"""

from collections.abc import Sequence
from functools import partial
from statistics import fmean, median

from msgspec.structs import replace

from trustd.testnet.experiments.report import Cell, Experiment, Line, Options, Plot, Report, Spread, Table
from trustd.testnet.experiments.year.play import Month, Plan, play
from trustd.trust.evidence import HOUR

QUICK = Plan(2, 40, 2, months=5, days_a_month=10, upkeep_interval=6 * HOUR, edge_tickets=1000)
_MIB = 2**20
_COSTS = ["traffic, MiB a day", "CPU, s a day", "signatures a day", "memory, MiB", "start-up, s"]
_NOTE = """All nodes share one process, and traffic, CPU, signatures, memory and disk are their sums.
Signatures, made or checked, are counted but cost no CPU here. Memory is the process's peak so far.
Start-up is the mean CPU time from opening a store until the node has given its whole blocklist.
A fresh ban's time is the simulated delay, plus the CPU time that all nodes used meanwhile.
One friend is away for the middle month. In the last days a new friend joins, and another is removed."""


def _costs(month: Month) -> list[float]:
    by_day = [month.bytes / _MIB, month.cpu_seconds, month.signatures]
    return [*(each / month.days for each in by_day), month.memory_bytes / _MIB, fmean(month.start_seconds)]


def _p99(seconds: Sequence[float]) -> float:
    return sorted(seconds)[int(0.99 * len(seconds))]


def run(options: Options, spread: Spread) -> Report:
    plan = QUICK if options.quick else Plan()
    plan = replace(plan, months=max(2, options.rounds or plan.months))
    plan = replace(plan, friends=max(2, options.nodes - 1) if options.nodes else plan.friends)
    [outcome] = spread([partial(play, plan, options.seed)])
    months, names = outcome.months, [*map(str, range(1, plan.months + 1)), "last days"]
    rows: list[list[Cell]] = [
        [name, *_costs(each), each.disk_bytes / _MIB, median(each.ban_seconds), _p99(each.ban_seconds)]
        for name, each in zip(names, months, strict=True)
    ]
    columns = ["month", *_COSTS, "disk, MiB", "fresh ban, median s", "p99, s"]
    title = f"{plan.friends} friends and an edge node, {plan.reports} reports a day each"
    growth = [last / second for last, second in zip(_costs(months[-2]), _costs(months[1]), strict=True)]
    summary: list[list[Cell]] = [
        [f"{name}: month {plan.months} over month 2", each] for name, each in zip(_COSTS, growth, strict=True)
    ]
    summary += [
        ["tickets that the new friend fetched, over the live ones", outcome.fetched / outcome.live],
        ["a fresh ban in the last month, p99 s", _p99(months[-2].ban_seconds)],
        ["a fresh ban during a catch-up, p99 s", _p99(outcome.catch_up_seconds)],
        ["bans due at the months' ends", sum(each.bans for each in months)],
        ["of those, missing", sum(each.missing for each in months)],
        ["missing at a node that kept ended tickets", sum(each.missing_beside_ended for each in months)],
        ["bans that should have gone", sum(each.surplus for each in months)],
    ]
    by_month = list(zip(*map(_costs, months[:-1]), strict=True))
    lines = [
        Line(name.partition(",")[0], [*range(1, plan.months + 1)], [each / costs[1] for each in costs])
        for name, costs in zip(_COSTS, by_month, strict=True)
    ]
    tables = [Table(title, columns, rows, _NOTE), Table("In all", ["measure", "value"], summary)]
    return Report(tables, [Plot("Costs over the year", "month", "over month 2", lines)])


EXPERIMENT = Experiment("What a circle of friends costs, month by month, over a year of bans.", run)
