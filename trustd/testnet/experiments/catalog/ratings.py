"""Every model on a history of ratings: does it foresee fraud, and does it hold against fake accounts?"""

from collections.abc import Callable, Sequence
from functools import partial
from random import Random

from trustd.ratings import Rating, RatingsError, ReadOptions, read_ratings
from trustd.testnet.experiments.report import (
    Cell,
    Experiment,
    ExperimentError,
    Options,
    Report,
    Spread,
    Table,
)
from trustd.testnet.replay import MODELS
from trustd.testnet.replay.attacks import SWARMS
from trustd.testnet.replay.market import FOUNDERS, generate_ratings
from trustd.testnet.replay.measures import foresight_and_choice, history_of, order_kept

TRADERS, QUICK_TRADERS = 2000, 400
TRIALS = 3
SYBILS = ("sybil 50", "sybil 500")
FURTHER_MODELS = ("default", "mean", "eigentrust")
_UNDEFINED = "A figure is missing where the file has too few good and bad subjects for it."

_Job = Callable[[], list[Cell]]


def run(options: Options, spread: Spread) -> Report:
    ratings = _ratings(options)
    trials = 1 if options.quick else TRIALS
    # The first run starts at seed 0, and no two share a trial.
    seeds = range((options.seed - 1) * trials, options.seed * trials)
    sybils = SYBILS[:1] if options.quick else SYBILS
    jobs: list[_Job] = [partial(_main_row, ratings, model, sybils, seeds) for model in MODELS]
    others = [name for name in SWARMS if name not in SYBILS]
    if not options.quick:
        jobs += [partial(_further_row, ratings, model, others, seeds) for model in FURTHER_MODELS]
    rows = spread(jobs)

    source = options.ratings.name if options.ratings else "a generated market"
    note = (
        "ROC AUC. Foresight: low scores come before the bad ratings of the last fifth. Choice: the same, "
        "within one rater's 30 days. Sybil N: N fakes with three honest vouches slander 20 good subjects "
        f"and praise 20 cheats, and observers still rank the good first. {_UNDEFINED}"
    )
    columns = ["model", "foresight", "choice", *sybils]
    tables = [Table(f"{len(ratings):,} ratings of {source}", columns, rows[: len(MODELS)], note)]
    if further := rows[len(MODELS) :]:
        columns = ["model", "earlier foresight", "earlier choice", *others]
        note = "Earlier: the same measures on the file without its last fifth."
        tables.append(Table("Another period and other swarms", columns, further, note))
    return Report(tables)


def _ratings(options: Options) -> list[Rating]:
    if options.rounds or options.graph:
        raise ExperimentError("this experiment has no rounds and no graph; drop that flag")
    if options.ratings is None:
        traders = options.nodes or (QUICK_TRADERS if options.quick else TRADERS)
        if traders < FOUNDERS:
            raise ExperimentError(f"--nodes must be at least {FOUNDERS}")
        return generate_ratings(traders, Random(options.seed))
    if options.nodes:
        raise ExperimentError("the file settles who takes part; drop --nodes")
    try:
        ratings = read_ratings(options.ratings, ReadOptions(scale=options.scale))
    except RatingsError as error:
        raise ExperimentError(str(error)) from error
    ratings.sort(key=lambda rating: rating.time)
    if not ratings or not history_of(ratings):
        raise ExperimentError("the ratings must span enough time for four fifths to foretell the rest")
    return ratings


def _main_row(ratings: Sequence[Rating], model: str, swarms: Sequence[str], seeds: range) -> list[Cell]:
    kept = [order_kept(ratings, model, SWARMS[name], seeds) for name in swarms]
    return [model, *foresight_and_choice(ratings, model), *kept]


def _further_row(ratings: Sequence[Rating], model: str, swarms: Sequence[str], seeds: range) -> list[Cell]:
    kept = [order_kept(ratings, model, SWARMS[name], seeds) for name in swarms]
    return [model, *foresight_and_choice(history_of(ratings), model), *kept]


EXPERIMENT = Experiment("Foresight, choice and resistance to fakes of every model, on a ratings file", run)
