"""How well a model's scores order real outcomes. Every figure is a ROC AUC: 0.5 is chance."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterable, Sequence
from random import Random
from statistics import fmean

from trustd.ratings import Rating
from trustd.testnet.replay.attacks import TARGETS, Swarm, attack, cast, questions
from trustd.testnet.replay.engine import replay, scorer_for
from trustd.trust.evidence import DAY, NEUTRAL

HISTORY_SHARE = 0.8
CHOICE_SPAN = 30 * DAY


def auc(high: Sequence[float], low: Sequence[float]) -> float | None:
    """The chance that a score from `high` beats one from `low`, a tie counting half."""
    if not high or not low:
        return None
    low = sorted(low)
    return fmean(bisect_left(low, score) + bisect_right(low, score) for score in high) / (2 * len(low))


def history_of(ratings: Sequence[Rating]) -> Sequence[Rating]:
    """The first four fifths of ratings that are in order of time. Those of one moment stay together."""
    cut = ratings[int(len(ratings) * HISTORY_SHARE)].time
    return ratings[: bisect_left(ratings, cut, key=lambda rating: rating.time)]


def foresight_and_choice(ratings: Sequence[Rating], model: str) -> tuple[float | None, float | None]:
    """Whether low scores come before the last fifth's bad ratings: overall, and in one rater's month."""
    skip = len(history_of(ratings))
    good: dict[tuple[str, float], list[float]] = defaultdict(list)
    bad: dict[tuple[str, float], list[float]] = defaultdict(list)
    for rating, score in zip(ratings[skip:], replay(ratings, scorer_for(model), skip), strict=True):
        (good if rating.value > NEUTRAL else bad)[rating.rater, rating.time // CHOICE_SPAN].append(score)
    overall = auc(*([score for scores in side.values() for score in scores] for side in (good, bad)))
    return overall, _mean(auc(scores, bad.get(span, [])) for span, scores in good.items())


def order_kept(ratings: Sequence[Rating], model: str, swarm: Swarm, seeds: Iterable[int]) -> float | None:
    """Whether honest observers still rank the slandered good above the praised cheats."""
    history = history_of(ratings)
    views = []
    for rng in map(Random, seeds):
        if (who := cast(history, rng)) is None:
            return None
        attacked = [*history, *attack(history, who, swarm, rng)]
        scores = replay([*attacked, *questions(history, who)], scorer_for(model), len(attacked))
        views += [scores[start : start + 2 * TARGETS] for start in range(0, len(scores), 2 * TARGETS)]
    return _mean(auc(view[:TARGETS], view[TARGETS:]) for view in views)


def _mean(figures: Iterable[float | None]) -> float | None:
    known = [figure for figure in figures if figure is not None]
    return fmean(known) if known else None
