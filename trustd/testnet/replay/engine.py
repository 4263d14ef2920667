"""Feed ratings to a scorer in the order of time, asking before each."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Protocol, get_args

from trustd.ratings import Rating
from trustd.testnet.eigentrust import EigenTrust
from trustd.testnet.replay.daemons import Daemons
from trustd.trust import pipeline
from trustd.trust.evidence import NEUTRAL


class Scorer(Protocol):
    """Asking changes no later answer, so a row's score does not depend on which rows were skipped."""

    def add(self, rating: Rating) -> None: ...

    def score(self, asker: str, subject: str, now: float) -> float: ...


class Mean:
    """The plain average of all of a subject's ratings."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._sums: dict[str, float] = {}

    def add(self, rating: Rating) -> None:
        self._counts[rating.subject] += 1
        self._sums[rating.subject] = self._sums.get(rating.subject, 0.0) + rating.value

    def score(self, asker: str, subject: str, now: float) -> float:
        count = self._counts[subject]
        return self._sums[subject] / count if count else NEUTRAL


_SCORERS: dict[str, Callable[[], Scorer]] = {
    **{model: partial(Daemons, model) for model in get_args(pipeline.Model)},
    "mean": Mean,
    "eigentrust": EigenTrust,
}
MODELS = tuple(_SCORERS)


def scorer_for(model: str) -> Scorer:
    return _SCORERS[model]()


def replay(
    ratings: Sequence[Rating], scorer: Scorer, skip: int = 0, on_scored: Callable[[], None] = lambda: None
) -> list[float]:
    """For each rating after the first `skip`, its rater's score of its subject from strictly earlier ones."""
    scores = [NEUTRAL] * max(0, len(ratings) - skip)
    # Names break ties, so that shuffling a file changes no score.
    order = sorted(range(len(ratings)), key=lambda row: _rank(ratings[row]))
    for now, group in groupby(order, key=lambda row: ratings[row].time):
        rows = list(group)
        for row in rows:
            if row >= skip:
                # Rounded, or the noise of a sum would order subjects that are equal.
                scores[row - skip] = round(scorer.score(ratings[row].rater, ratings[row].subject, now), 9)
                on_scored()
        for row in rows:
            scorer.add(ratings[row])
    return scores


def _rank(rating: Rating) -> tuple[float, str, str, float]:
    return rating.time, rating.rater, rating.subject, rating.value
