"""The default model: own dealings first, then witnesses weighed by trust paths and by their record.

1. The witnesses' weights alone settle which side hearsay is on.
2. Their number, and the number of their dealings, settle only how far from neutral it is.
3. Hearsay then counts as a few dealings beside the asker's own.

docs/how-it-works/default-model.md describes it, and gives the bound on an attacker.
"""

from collections.abc import Sequence
from math import copysign
from typing import NamedTuple

from trustd.trust import voices
from trustd.trust.evidence import (
    AMPLE,
    NEUTRAL,
    Assessment,
    Evidence,
    Opinion,
    Summary,
    Testimony,
    clamp,
    lean,
    left_out,
    nobody_knows,
)
from trustd.trust.frep import REFUSAL_THRESHOLD

# These three are counted in voices.
DOUBT = voices.STRANGERS_VOICE / 2
"""The weight of knowing nothing. Any less, and a swarm's praise could score above a friend's."""
HALF_HEARSAY = 0.1
CONFIDENT_VOICE = 1.0

LEAST_SUPPORT, MOST_SUPPORT = 0.5, 0.9
"""How far undisputed hearsay leans when its dealings are long past, and when they are many and fresh."""

# These two are counted in own dealings.
OWN_DOUBT = 0.25
MAX_OPPOSING_HEARSAY = 2.0


class _Hearsay(NamedTuple):
    """What the witnesses say together. `leaning` runs from −1 to 1."""

    leaning: float
    confidence: float
    strength: float
    """From 0 to 1: how far the heavier side outweighs the other, beside HALF_HEARSAY."""
    weights: Sequence[float]
    reasons: Sequence[str]


def assess(evidence: Evidence) -> Assessment:
    own, heard = evidence.own, _hear(evidence)
    if own is None:
        if not any(heard.weights):
            return nobody_knows(tuple(_testimonies(evidence, heard, 0.0)))
        leaning, share, confidence, reasons = heard.leaning, 1.0, heard.confidence, heard.reasons
    else:
        dealings, own_leaning = own.count * voices.freshness(own, evidence.now), voices.leaning(own)
        # So many own dealings would lean as far as the hearsay does.
        hearsay = OWN_DOUBT * abs(heard.leaning) / (1 - abs(heard.leaning))
        if own_leaning * heard.leaning <= 0:
            hearsay = min(hearsay, MAX_OPPOSING_HEARSAY * heard.strength)
            if own.count >= AMPLE:
                hearsay = min(hearsay, dealings * abs(own_leaning) / 2)
        total = dealings + hearsay + OWN_DOUBT
        leaning, share = (dealings * own_leaning + copysign(hearsay, heard.leaning)) / total, hearsay / total
        known = max(0.0, dealings + copysign(min(hearsay, heard.confidence), own_leaning * heard.leaning))
        confidence = known / (known + 1)
        reasons = (_own_reason(own, 1 - share), *heard.reasons)
    score = clamp(NEUTRAL + leaning / 2)
    return Assessment(score, confidence, lean(score), _testimonies(evidence, heard, share), reasons)


def _hear(evidence: Evidence) -> _Hearsay:
    opinions = evidence.opinions
    sides = [voices.side(each.summary) for each in opinions]
    voiced = voices.weigh(opinions, evidence.now)
    weights = [each / (evidence.caution if side > 0 else 1) for each, side in zip(voiced, sides, strict=True)]
    if not (total := sum(weights)):
        return _Hearsay(0.0, 0.0, 0.0, weights, ())
    balance = sum([weight * side for weight, side in zip(weights, sides, strict=True)])
    heavier = [each for each, side in zip(opinions, sides, strict=True) if side * balance > 0]
    voice = sum(voiced)
    return _Hearsay(
        balance / (total + DOUBT) * _support(heavier, evidence.now),
        clamp(abs(balance) / total) * voice / (voice + CONFIDENT_VOICE),
        abs(balance) / (total + HALF_HEARSAY),
        weights,
        _hearsay_reasons(evidence, sides, weights),
    )


def _support(opinions: Sequence[Opinion], now: float) -> float:
    """How much recent experience stands behind one side. One fresh dealing takes it half of the way."""
    recent = sum(
        voices.experience(each.summary.count * abs(voices.leaning(each.summary)))
        * voices.recency(each.summary, now)
        * voices.track_record(each)
        for each in opinions
    )
    return LEAST_SUPPORT + (MOST_SUPPORT - LEAST_SUPPORT) * recent / (recent + voices.experience(1))


def _own_reason(own: Summary, share: float) -> str:
    ample = "; hearsay cannot overturn so many" if own.count >= AMPLE else ""
    return (
        f"{own.count} own dealing{'s' * (own.count > 1)}, lately {own.recent:.2f}, "
        f"weighing {share:.0%} of the answer{ample}"
    )


def _hearsay_reasons(evidence: Evidence, sides: Sequence[int], weights: Sequence[float]) -> list[str]:
    praise = [weight for side, weight in zip(sides, weights, strict=True) if weight and side > 0]
    complaints = [weight for side, weight in zip(sides, weights, strict=True) if weight and side < 0]
    vouched = [weight for each, weight in zip(evidence.opinions, weights, strict=True) if each.voice]
    total = sum(weights)
    reasons = [
        f"witnesses: {len(praise)} for, with {sum(praise) / total:.0%} of their weight; "
        f"{len(complaints)} against, with {sum(complaints) / total:.0%}",
        f"trust paths lead to {len(vouched)} of {len(weights)} "
        f"and carry {sum(vouched) / total:.0%} of the voice"
        if vouched
        else "no trust path leads to any of them, so they share one small voice",
    ]
    if praise and complaints and evidence.caution > 1:
        reasons.append(
            f"complaints have seldom proved false here, so one counts {evidence.caution:.1f} times"
        )
    return reasons


def _testimonies(evidence: Evidence, heard: _Hearsay, share: float) -> list[Testimony]:
    total = sum(heard.weights)
    testimonies = []
    for opinion, weight in zip(evidence.opinions, heard.weights, strict=True):
        if opinion.credibility < REFUSAL_THRESHOLD:
            testimonies.append(left_out(opinion, "credibility below the threshold"))
        elif not voices.side(opinion.summary):
            testimonies.append(left_out(opinion, "takes no side"))
        elif not weight * share:
            testimonies.append(left_out(opinion, "own experience stands" if weight else "has no voice left"))
        else:
            part = share * weight / total
            testimonies.append(Testimony(opinion.witness, opinion.summary.recent, part, True, opinion))
    return testimonies
