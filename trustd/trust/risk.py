"""The chance that the asker's next dealing with a subject goes badly.

The evidence gives a prior, the same for every node. Each node shifts it by how its own dealings have
turned out against their priors, because some keep worse company than others, and some are harder to please.
"""

from math import exp

from msgspec import Struct

from trustd.trust import beta, voices
from trustd.trust.evidence import Assessment, Evidence, clamp

UNKNOWN_RISK = 0.2
PRIOR_DEALINGS = 2.0
"""What the score is worth beside the asker's own dealings with the subject."""

# These are in log-odds.
SCORE_REACH = 3.4
"""How far the best or worst score moves the prior from UNKNOWN_RISK."""
# A sensor reports only what went badly, and a polite node only what went well. Evidence must still count.
MIN_SHIFT, MAX_SHIFT = -2.0, 3.0
FIRST_VARIANCE = 1.0
DRIFT = 0.05
"""The variance that each dealing adds, so that a node never stops learning."""


class Calibration(Struct, frozen=True):
    """How much worse than their priors this node's dealings go, in log-odds, and how unsure that is."""

    shift: float = 0.0
    variance: float = FIRST_VARIANCE

    def risk(self, prior: float) -> float:
        return _shifted(prior, self.shift)

    def after(self, prior: float, bad: bool) -> "Calibration":
        """One step of a Kalman filter. `prior` is that from just before the dealing."""
        risk = self.risk(prior)
        variance = self.variance / (1 + self.variance * risk * (1 - risk))
        shift = clamp(self.shift + variance * (bad - risk), MIN_SHIFT, MAX_SHIFT)
        return Calibration(shift, min(FIRST_VARIANCE, variance + DRIFT))


def prior_risk(evidence: Evidence, assessment: Assessment) -> float:
    """The risk for a node that has no outcomes to learn from."""
    risk = _shifted(UNKNOWN_RISK, -SCORE_REACH * (2 * assessment.score - 1))
    if (own := evidence.own) is None:
        return risk
    # A middling score can also mean a subject that is known to fail every other time.
    dealings = beta.discounted_count(own.count) * voices.freshness(own, evidence.now)
    return (dealings * (1 - voices.leaning(own)) / 2 + PRIOR_DEALINGS * risk) / (dealings + PRIOR_DEALINGS)


def _shifted(chance: float, log_odds: float) -> float:
    raised = chance * exp(log_odds)
    return raised / (raised + (1 - chance))
