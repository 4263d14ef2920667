"""`trustd replay`: what each rater's daemon would have answered just before each rating."""

import csv
import io
import sys
from collections.abc import Sequence

import click

from trustd.cli.output import printable, progress
from trustd.cli.ratings_options import ratings_argument
from trustd.ratings import Rating, spreadsheet_safe
from trustd.testnet.replay import MODELS, replay, scorer_for


@click.command("replay")
@ratings_argument
@click.option(
    "--skip", type=click.IntRange(min=0), default=0, metavar="N", help="Learn from the first N rows unscored."
)
@click.option(
    "--model",
    type=click.Choice(MODELS),
    default="default",
    show_default=True,
    help="mean and eigentrust are baselines that see the whole file.",
)
def replay_command(ratings: Sequence[Rating], skip: int, model: str) -> None:
    """Print as CSV each rater's score for the subject of each row, from strictly earlier ratings."""
    asked = ratings[skip:]
    with progress("replaying", len(asked)) as advance:
        scores = replay(ratings, scorer_for(model), skip, advance)
    on_terminal = sys.stdout.isatty()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["rater", "subject", "score"])
    for rating, score in zip(asked, scores, strict=True):
        names = spreadsheet_safe(rating.rater), spreadsheet_safe(rating.subject)
        writer.writerow([*(map(printable, names) if on_terminal else names), score])
    click.echo(text.getvalue().encode(), nl=False)
