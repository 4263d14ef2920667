"""CFMBRF (Wei, Zhang, Mo, Qi, Liu, Li): reputation on a scale of 0 to 5 that decays at its own pace."""

from math import exp, floor

from trustd.trust.evidence import Summary, clamp

SCALE = 5.0  # k
FIRST_IMPRESSION = 2.5  # FI
HISTORY_SHARE = 0.2  # ξ
INITIAL_TAU = 5000.0
MIN_TAU = 1000.0
MAX_TAU = 10000.0


def updated(before: float, result: float) -> float:
    """Eq. 2."""
    return HISTORY_SHARE * before + (1 - HISTORY_SHARE) * result


def decayed(initial: float, final: float, tau: float, elapsed: float) -> float:
    """Eq. 5, with a negative exponent."""
    return final + (initial - final) * exp(-max(0.0, elapsed) / tau)


def next_tau(tau: float, old: float, new: float) -> float:
    """A steady or fallen reputation decays more slowly; one that leapt up decays faster."""
    change = new - old
    if abs(change) <= 1:
        tau *= _round_half_up(5 - 4 * abs(change))
    elif change > 1:
        tau /= 2 * _round_half_up(change)
    else:
        tau *= _round_half_up(-change)
    return clamp(tau, MIN_TAU, MAX_TAU)


def after_dealing(
    summary: Summary | None, value: float, time: float, decay_unit: float
) -> tuple[float, float]:
    """A summary's `reputation` and `tau` after one more outcome."""
    before, tau = FIRST_IMPRESSION, INITIAL_TAU
    if summary is not None:
        tau = summary.tau
        before = decayed(summary.reputation * SCALE, before, tau, (time - summary.time) / decay_unit)
    after = updated(before, value * SCALE)
    return clamp(after / SCALE), next_tau(tau, before, after)


def _round_half_up(value: float) -> int:
    return floor(value + 0.5)
