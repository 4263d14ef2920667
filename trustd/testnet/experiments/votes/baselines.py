"""What FRep is compared with. Both judge the votes that a node has collected."""

from collections import defaultdict
from collections.abc import Sequence
from math import sqrt

from trustd.protocol.reports import Witness
from trustd.trust.evidence import NEUTRAL, Verdict, lean

MIN_OVERLAP = 3
MIN_CORRELATION = 0.5
AGREEMENT_CAP = 0.75


def majority(witnesses: Sequence[Witness]) -> Verdict:
    return lean(NEUTRAL + sum(_sign(each.value) for each in witnesses))


class Credence:
    """An approximation of Credence (Walsh and Sirer, 2006) for one asker, without transitive correlations.

    A vote is weighed by the correlation of its voter's past votes with the asker's, so the vote of one who
    always disagrees counts for the opposite.
    """

    def __init__(self) -> None:
        self._overlaps: dict[str, list[int]] = defaultdict(lambda: [0, 0, 0, 0])
        """Shared subjects; and those on which the asker, the voter, and both voted for."""

    def learn(self, own: float, witnesses: Sequence[Witness]) -> None:
        for witness in witnesses:
            ours, theirs = own > NEUTRAL, witness.value > NEUTRAL
            overlap = self._overlaps[witness.node]
            for at, counts in enumerate((True, ours, theirs, ours and theirs)):
                overlap[at] += counts

    def verdict(self, witnesses: Sequence[Witness], inverting: bool = True) -> Verdict:
        votes = [(self.weight(each.node), _sign(each.value)) for each in witnesses]
        return lean(NEUTRAL + sum(weight * vote for weight, vote in votes if inverting or weight > 0))

    def weight(self, voter: str) -> float:
        shared, *counts = self._overlaps.get(voter, (0,))
        if shared < MIN_OVERLAP:
            return 0.0
        ours, theirs, both = (count / shared for count in counts)
        if spread := ours * (1 - ours) * theirs * (1 - theirs):
            correlation = (both - ours * theirs) / sqrt(spread)
        else:
            # One of the two has only ever voted one way, so plain agreement stands in.
            correlation = AGREEMENT_CAP * (1 - 2 * (ours + theirs - 2 * both))
        return correlation if abs(correlation) >= MIN_CORRELATION else 0.0


def _sign(value: float) -> int:
    return (value > NEUTRAL) - (value < NEUTRAL)
