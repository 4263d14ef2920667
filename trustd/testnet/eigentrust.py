"""EigenTrust (Kamvar, Schlosser, Garcia-Molina, 2003), as a baseline. It sees the whole graph.

The pre-trusted peers are the first to rate. The global vector is computed anew only as the history
grows, which keeps a replay linear; the last step, to the subject, always uses its newest ratings.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from trustd.ratings import Rating

PRE_TRUSTED = 10
RESTART = 0.15  # a
ITERATIONS = 20
REFRESHED_AT_GROWTH = 1.05


class LocalTrust:
    """s_ij, the satisfactory dealings less the others, and c_ij, its positive part as a share of i's."""

    def __init__(self, ratings: Sequence[Rating] = ()) -> None:
        self._balances: dict[str, dict[str, float]] = defaultdict(dict)
        self.given: dict[str, float] = {}
        for rating in ratings:
            self.add(rating)

    def add(self, rating: Rating) -> None:
        if rating.rater != rating.subject:
            balances = self._balances[rating.subject]
            before = balances.get(rating.rater, 0.0)
            after = balances[rating.rater] = round(before + 2 * rating.value - 1, 9)
            change = max(0.0, after) - max(0.0, before)
            self.given[rating.rater] = round(self.given.get(rating.rater, 0.0) + change, 9)

    def shares_in(self, subject: str) -> list[tuple[str, float]]:
        balances = self._balances.get(subject, {})
        return [(rater, balance / self.given[rater]) for rater, balance in balances.items() if balance > 0]


def global_trust(ratings: Sequence[Rating]) -> Mapping[str, float]:
    """Each rater's t, by t = (1 − a) Cᵀt + a p. What reaches a peer who trusts nobody returns to p."""
    local = LocalTrust(ratings)
    founders = list(local.given)[:PRE_TRUSTED]
    shares = {rater: local.shares_in(rater) for rater in local.given}
    trust = {rater: (rater in founders) / len(founders) for rater in local.given}
    for _ in range(ITERATIONS):
        trust = {
            peer: (1 - RESTART) * sum([trust[rater] * share for rater, share in incoming])
            for peer, incoming in shares.items()
        }
        returned = 1 - sum(trust.values())
        for founder in founders:
            trust[founder] += returned / len(founders)
    return trust


class EigenTrust:
    def __init__(self) -> None:
        self._ratings: list[Rating] = []
        self._local = LocalTrust()
        self._settled = 0
        self._trust: Mapping[str, float] | None = {}

    def add(self, rating: Rating) -> None:
        self._ratings.append(rating)
        self._local.add(rating)
        if len(self._ratings) > REFRESHED_AT_GROWTH * self._settled:
            self._settled, self._trust = len(self._ratings), None

    def score(self, asker: str, subject: str, now: float) -> float:
        """The trust that flows to the subject, on a scale where an average rater's is 0.5."""
        if self._trust is None:
            self._trust = global_trust(self._ratings[: self._settled])
        trust = self._trust
        inflow = sum(trust.get(rater, 0.0) * share for rater, share in self._local.shares_in(subject))
        return inflow * len(trust) / (1 + inflow * len(trust))
