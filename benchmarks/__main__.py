"""Run the benchmarks, each in a process of its own, and print their figures beside the targets."""

import json
import subprocess
import sys
from typing import NamedTuple

import click

from trustd.cli.output import print_table


class Row(NamedTuple):
    benchmark: str
    measure: str
    ours: str
    baseline: str | None
    judged: str
    at_least: float = 0.0
    at_most: float = float("inf")


ROWS = [
    Row("query", "One-hop query, µs of CPU", "microseconds", "baseline_microseconds", "ratio", at_most=0.8),
    Row("tickets", "Fresh tickets a second", "per_second", "baseline_per_second", "ratio", 0.7),
    Row(
        "api",
        "Cached questions a second",
        "questions_per_second",
        "baseline_questions_per_second",
        "questions_ratio",
        0.6,
    ),
    Row(
        "api",
        "Observations a second",
        "observations_per_second",
        "baseline_observations_per_second",
        "observations_ratio",
        4,
    ),
    Row("api", "The same over HTTP", "posts_per_second", "baseline_posts_per_second", "posts_ratio", 3),
    Row("overlay", "Look-up among the dead, s", "seconds", "baseline_seconds", "ratio", 10),
    Row("memory", "Idle memory, MiB", "mib", "baseline_mib", "ratio", at_most=1.4),
    Row("memory", "An edge node's, MiB", "edge_mib", "baseline_mib", "edge_ratio", at_most=1.12),
    Row("commands", "trustd --help, ms", "help_ms", "baseline_ms", "help_ratio", at_most=1.6),
    Row("commands", "trustd ask, ms", "ask_ms", "baseline_ms", "ask_ratio", at_most=1.6),
    Row("burst", "100,000 reports to a friend, s", "seconds", "baseline_seconds", "ratio", at_most=5),
    Row(
        "burst",
        "Slowest fresh ban meanwhile, ms",
        "fresh_ban_longest_ms",
        None,
        "fresh_ban_longest_ms",
        at_most=2000,
    ),
    Row("burst", "Longest question meanwhile, ms", "longest_wait_ms", None, "longest_wait_ms", at_most=100),
    *(
        Row(benchmark, measure, name, f"baseline_{name}", f"{name}_ratio", at_most=most)
        for benchmark, measure, name, most in (
            ("crowdsec", "Beside CrowdSec: a look-up, µs", "look_up_microseconds", 1),
            ("crowdsec", "Report to enforcer, ms", "warning_ms", 1),
            ("crowdsec", "Resident memory, MiB", "mib", 1),
            ("testnet", "A testnet of 50, MiB", "mib", 0.5),
        )
    ),
    Row("testnet", "Its start, s", "seconds", None, "seconds", at_most=12),
    Row("storage", "Local question, µs", "microseconds", "baseline_microseconds", "ratio", at_most=2),
    Row(
        "lists",
        "Loading 1,000,000 bans, s",
        "load_seconds",
        "baseline_load_seconds",
        "load_ratio",
        at_most=1.2,
    ),
    Row("lists", "Peak memory with them, MiB", "peak_mib", None, "peak_mib", at_most=150),
    *(
        Row(
            "lists",
            f"{measure}, µs",
            f"{name}_microseconds",
            f"baseline_{name}_microseconds",
            f"{name}_ratio",
            at_most=2,
        )
        for name, measure in (
            ("look_up", "A look-up among them"),
            ("quiet_round", "A bridge's round without news"),
            ("changed_round", "A report, and a bridge's round"),
        )
    ),
    Row(
        "push",
        "Warning to a friend, p99 ms",
        "friend_everyone_p99_ms",
        None,
        "friend_everyone_p99_ms",
        at_most=2000,
    ),
    Row("push", "The same for friends only", "friend_tnl_p99_ms", None, "friend_tnl_p99_ms", at_most=2000),
    Row("push", "To a friend's friend", "friends_friend_p99_ms", None, "friends_friend_p99_ms", at_most=5000),
    Row(
        "simulator",
        "Simulated messages a second",
        "vote_messages_per_second",
        "baseline_vote_messages_per_second",
        "vote_ratio",
        2,
    ),
    Row("edge", "Idle edge node, % of a core", "percent_of_a_core", None, "percent_of_a_core", at_most=0.2),
    Row("edge", "Idle edge node, MB a day", "megabytes_a_day", None, "megabytes_a_day", at_most=5),
]
NAMES = [
    "query",
    "tickets",
    "api",
    "overlay",
    "memory",
    "storage",
    "commands",
    "lists",
    "burst",
    "crowdsec",
    "testnet",
    "push",
    "hostile",
    "flood",
    "simulator",
    "reader",
    "edge",
]


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(NAMES))
def main(names: tuple[str, ...]) -> None:
    figures, failed = {}, []
    for name in names or NAMES:
        click.secho(name, bold=True)
        ran = subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], stdout=subprocess.PIPE, text=True)
        click.echo(ran.stdout)
        if ran.returncode:
            failed.append(name)
        else:
            figures[name] = json.loads(ran.stdout)
    rows = [_cells(row, figures[row.benchmark]) for row in ROWS if row.benchmark in figures]
    print_table(["measure", "trustd", "baseline", "ratio", "target", ""], rows)
    if failed:
        raise click.ClickException(f"these did not run to the end: {', '.join(failed)}")


def _cells(row: Row, figures: dict[str, float]) -> list[object]:
    judged = figures[row.judged]
    compared = [figures[row.baseline], judged] if row.baseline else [None, None]
    target = f">= {row.at_least:g}" if row.at_least else f"<= {row.at_most:g}"
    return [
        row.measure,
        figures[row.ours],
        *compared,
        target,
        "met" if row.at_least <= judged <= row.at_most else "MISSED",
    ]


if __name__ == "__main__":
    main()
