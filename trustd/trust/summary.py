"""Fold observations, oldest first, into the one summary that all models read."""

from trustd.trust import beta, cfmbrf
from trustd.trust.evidence import HOUR, MAX_COUNT, NEUTRAL, Summary, clamp


def extend(
    summary: Summary | None, value: float, time: float, sensitivity: float = NEUTRAL, decay_unit: float = HOUR
) -> Summary:
    """The summary after one more observation."""
    reputation, tau = cfmbrf.after_dealing(summary, value, time, decay_unit)
    if summary is None:
        return Summary(1, time, value, value, value, value, sensitivity, reputation, tau)
    count = min(summary.count + 1, MAX_COUNT)
    mean = clamp(summary.mean + (value - summary.mean) / count)
    return Summary(
        count=count,
        time=max(summary.time, time),
        mean=mean,
        recent=clamp(summary.recent + (value - summary.recent) / beta.discounted_count(count)),
        low=min(summary.low, mean),
        high=max(summary.high, mean),
        sensitivity=clamp(summary.sensitivity + (sensitivity - summary.sensitivity) / count),
        reputation=reputation,
        tau=tau,
    )
