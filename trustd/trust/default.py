"""The default model: own dealings first, then witnesses weighed by trust paths and by their record.

docs/how-it-works/default-model.md describes it, and gives the bound on an attacker.
"""

from collections.abc import Sequence
from math import copysign, sqrt
from typing import NamedTuple

from trustd.trust import voices
from trustd.trust.evidence import (
    AMPLE,
    DAY,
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
from trustd.trust.filters import SCREENS
from trustd.trust.frep import REFUSAL_THRESHOLD

# These three are counted in voices.
DOUBT = 0.01
"""The weight of knowing nothing. Much more, and the score would tell how near the witnesses are, not what
they say. That is for the confidence to tell."""
HALF_HEARSAY = 0.1
CONFIDENT_VOICE = 1.0

# These three are counted in own dealings.
OWN_DOUBT = 0.15
MAX_HEARSAY = 2.0

MIN_SCREENED_VOICES = 8
MIN_SCREENED_GRADES = 3


class _Hearsay(NamedTuple):
    """`leaning` runs from −1 to 1, and a weight is None for an outlier."""

    leaning: float
    confidence: float
    strength: float
    weights: Sequence[float | None]
    reasons: Sequence[str]


def assess(evidence: Evidence) -> Assessment:
    own = evidence.own
    if own is None and all(each.credibility < REFUSAL_THRESHOLD for each in evidence.opinions):
        # However faint, an unopposed voice would decide, and a slandered subject would never be tried.
        return nobody_knows(
            tuple(left_out(each, "credibility below the threshold") for each in evidence.opinions)
        )
    heard = _hear(evidence)
    if own is None:
        if not heard.strength:
            return nobody_knows(tuple(_testimonies(evidence, heard, 0.0)))
        leaning, share, confidence, reasons = heard.leaning, 1.0, heard.confidence, heard.reasons
    else:
        dealings, own_leaning = own.count * voices.freshness(own, evidence.now), voices.leaning(own)
        hearsay = MAX_HEARSAY * heard.strength
        if own.count >= AMPLE:
            # Then hearsay can take away at most half of the asker's own leaning.
            hearsay = min(hearsay, dealings * abs(own_leaning) / 2)
        total = dealings + hearsay + OWN_DOUBT
        leaning, share = (dealings * own_leaning + hearsay * heard.leaning) / total, hearsay / total
        support = copysign(min(hearsay, heard.confidence), own_leaning * heard.leaning)
        known = max(0.0, dealings + support)
        confidence = known / (known + 1)
        reasons = (_own_reason(own, 1 - share), *heard.reasons)
    score = clamp(NEUTRAL + leaning / 2)
    return Assessment(score, confidence, lean(score), _testimonies(evidence, heard, share), reasons)


def _hear(evidence: Evidence) -> _Hearsay:
    opinions = evidence.opinions
    stances = [voices.stance(each.summary) for each in opinions]
    records = [voices.track_record(each) for each in opinions]
    fresh = [voices.freshness(each.summary, evidence.now) for each in opinions]
    vouched = voices.tempered(opinions, records, voices.by_paths(opinions, records, fresh))
    kept = _screen(opinions, vouched)
    records = [record * keep for record, keep in zip(records, kept, strict=True)]
    loose = voices.as_strangers(stances, records, fresh)

    weights: list[float | None] = []
    voice = total = balance = proof = 0.0
    for opinion, stance, path, stranger, keep in zip(opinions, stances, vouched, loose, kept, strict=True):
        weight = (path + stranger) / (1.0 if stance < 0 else evidence.caution)
        weights.append(weight if keep else None)
        voice += path + stranger
        total += weight
        balance += weight * stance
        if keep and not opinion.in_ring:
            proof = max(proof, opinion.agreed - voices.DISAGREEMENT_COST * opinion.disagreed)
    if not total:
        return _Hearsay(0.0, 0.0, 0.0, weights, ())
    doubt = DOUBT / (1 + proof)
    # A balance within rounding error is a tie, which the root would blow up into a verdict.
    margin = 0.0 if abs(balance) < 1e-12 * total else balance / (total + doubt)
    confidence = clamp(abs(balance) / total) * voice / (voice + CONFIDENT_VOICE)
    reasons = _hearsay_reasons(evidence, stances, weights, sum(vouched) / voice)
    return _Hearsay(
        copysign(sqrt(abs(margin)), margin), confidence, total / (total + HALF_HEARSAY), weights, reasons
    )


def _screen(opinions: Sequence[Opinion], vouched: Sequence[float]) -> list[bool]:
    """Drop the strangers who stand apart from many graded opinions of vouched witnesses.

    Strangers have no say in what an outlier is. A vouched witness is never dropped, because the first
    to be cheated is an outlier too.
    """
    grades = [each.summary.recent for each in opinions if each.voice]
    if not MIN_SCREENED_VOICES <= len(grades) < len(opinions) or len(set(grades)) < MIN_SCREENED_GRADES:
        return [True] * len(opinions)
    usual = SCREENS["dense"]([each.summary.recent for each in opinions], vouched)
    return [keep or each.voice is not None for each, keep in zip(opinions, usual, strict=True)]


def _own_reason(own: Summary, share: float) -> str:
    ample = "; hearsay cannot overturn so many" if own.count >= AMPLE else ""
    return (
        f"{own.count} own dealing{'s' * (own.count > 1)}, lately {own.recent:.2f}, "
        f"weighing {share:.0%} of the answer{ample}"
    )


def _hearsay_reasons(
    evidence: Evidence, stances: Sequence[float], weights: Sequence[float | None], vouched_share: float
) -> list[str]:
    used = [(stance, weight) for stance, weight in zip(stances, weights, strict=True) if weight]
    praise = [weight for stance, weight in used if stance > 0]
    complaints = [weight for stance, weight in used if stance < 0]
    vouched = sum(each.voice is not None for each in evidence.opinions)
    total = sum(weight for _, weight in used)
    reasons = [
        f"witnesses: {len(praise)} for, with {sum(praise) / total:.0%} of their weight; "
        f"{len(complaints)} against, with {sum(complaints) / total:.0%}",
        f"trust paths lead to {vouched} of {len(weights)} and carry {vouched_share:.0%} of the voice"
        if vouched
        else "no trust path leads to any of them, so they share one small voice",
    ]
    if praise and complaints and evidence.caution > 1:
        reasons.append(
            f"complaints have seldom proved false here, so one counts {evidence.caution:.1f} times"
        )
    return reasons


def _testimonies(evidence: Evidence, heard: _Hearsay, share: float) -> list[Testimony]:
    total = sum(weight for weight in heard.weights if weight)
    testimonies = []
    for opinion, weight in zip(evidence.opinions, heard.weights, strict=True):
        if weight is None:
            testimonies.append(left_out(opinion, "a stranger, far from what vouched witnesses say"))
        elif not weight * share:
            testimonies.append(left_out(opinion, "own experience stands" if weight else "has no voice left"))
        else:
            reason = _describe(opinion, evidence.now)
            testimonies.append(
                Testimony(opinion.witness, opinion.summary.recent, share * weight / total, True, reason)
            )
    return testimonies


def _describe(opinion: Opinion, now: float) -> str:
    voice = opinion.voice
    if voice is None:
        text = "a stranger"
    else:
        text = "a friend" if voice.hops == 1 else f"{voice.hops} vouches away, through {voice.via[:8]}"
    if (judged := round(opinion.agreed + opinion.disagreed)) > 0:
        text += f"; agreed with us {round(opinion.agreed)} of {judged} times"
    if opinion.in_ring:
        text += "; in a collusion ring"
    if (age := now - opinion.summary.time) > voices.HALF_LIFE:
        text += f"; {age / DAY:.0f} days old"
    return text
