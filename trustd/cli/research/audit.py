"""`trustd audit` scores the subjects of a ratings file, and finds its collusion rings."""

from collections.abc import Sequence
from random import Random

import click
import msgspec

from trustd.cli.output import json_option, print_json, print_table, printable
from trustd.cli.ratings_options import ratings_argument
from trustd.ratings import Rating
from trustd.testnet.audit import METHODS, audit, judgments_of
from trustd.trust.fcadm import Ring

MAX_TARGETS_SHOWN = 12


@click.command("audit")
@ratings_argument
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    default="default",
    show_default=True,
    help="'paper' is FCADM as published.",
)
@click.option("--seed", default=1, show_default=True, help="One seed gives one result.")
@json_option
def audit_command(ratings: Sequence[Rating], method: str, seed: int, as_json: bool) -> None:
    """Find the rings in a ratings file, and score each subject without them."""
    result = audit(judgments_of(ratings), method, Random(seed))
    if as_json:
        print_json(result)
        return
    columns = ["subject", "score", "low", "high", "raters", "ignored", "plain mean", "ring"]
    print_table(columns, map(msgspec.structs.astuple, result.subjects))
    # The rings come last, so that they are what a terminal still shows after a long table.
    for place, ring in enumerate(result.rings, 1):
        _print_ring(place, ring)
    if not result.rings:
        click.echo("\nNo rings found.")


def _print_ring(place: int, ring: Ring) -> None:
    click.secho(f"\nRing {place}: {len(ring.members)} accounts", bold=True)
    lines = [f"members: {', '.join(ring.members)}"]
    for label, targets in (("slanders", ring.slandered), ("praises", ring.praised)):
        if targets:
            more = len(targets) - MAX_TARGETS_SHOWN
            rest = f" and {more} more" if more > 0 else ""
            lines.append(f"{label}: {', '.join(targets[:MAX_TARGETS_SHOWN])}{rest}")
    for line in [*lines, *ring.reasons]:
        click.echo(f"  {printable(line)}")
