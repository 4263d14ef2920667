"""`trustd replay` prints what each rater's daemon would have answered just before each rating."""

import csv
import io
import sys
from collections.abc import Sequence

import click

from trustd.cli.output import printable, progress
from trustd.cli.ratings_options import ratings_argument
from trustd.ratings import Rating, spreadsheet_safe
from trustd.testnet.replay import MODELS, Daemons, replay, replay_with_risk, scorer_for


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
    help="mean, decayed-beta and eigentrust are baselines that see the whole file.",
)
@click.option("--risk", is_flag=True, help="Add the chance that the rating is a bad one.")
def replay_command(ratings: Sequence[Rating], skip: int, model: str, risk: bool) -> None:
    """Print as CSV each rater's score for the subject of each row, from strictly earlier ratings."""
    asked, scorer = ratings[skip:], scorer_for(model)
    answers: Sequence[tuple[float, ...]]
    if not risk:
        with progress("replaying", len(asked)) as advance:
            answers = [(score,) for score in replay(ratings, scorer, skip, advance)]
    elif isinstance(scorer, Daemons):
        with progress("replaying", len(ratings)) as advance:
            answers = replay_with_risk(ratings, scorer, skip, advance)
    else:
        raise click.UsageError(f"{model} is a baseline and states no risk; drop --risk or --model")
    on_terminal = sys.stdout.isatty()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["rater", "subject", "score", *(["risk"] if risk else [])])
    for rating, answer in zip(asked, answers, strict=True):
        names = spreadsheet_safe(rating.rater), spreadsheet_safe(rating.subject)
        writer.writerow([*(map(printable, names) if on_terminal else names), *answer])
    click.echo(text.getvalue().encode(), nl=False)
