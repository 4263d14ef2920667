"""Scorers that count heads: everyone gets the same answer, from all of a subject's ratings."""

from collections import Counter

from trustd.ratings import Rating
from trustd.trust.evidence import DAY, NEUTRAL

HALF_LIFE = 90 * DAY
PRIOR, PRIOR_RATINGS = 0.9, 2.0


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


class DecayedBeta:
    """The share of good ratings, with fading counts and a hopeful prior."""

    def __init__(self) -> None:
        self._counts: dict[str, tuple[float, float, float]] = {}

    def add(self, rating: Rating) -> None:
        good, bad = self._faded(rating.subject, rating.time)
        self._counts[rating.subject] = (
            good + (rating.value > NEUTRAL),
            bad + (rating.value < NEUTRAL),
            rating.time,
        )

    def score(self, asker: str, subject: str, now: float) -> float:
        good, bad = self._faded(subject, now)
        return (good + PRIOR * PRIOR_RATINGS) / (good + bad + PRIOR_RATINGS)

    def _faded(self, subject: str, now: float) -> tuple[float, float]:
        good, bad, time = self._counts.get(subject, (0.0, 0.0, now))
        kept = 0.5 ** ((now - time) / HALF_LIFE)
        return good * kept, bad * kept
