"""The one path of every question: screen the opinions, then weigh, score and decide."""

from collections.abc import Sequence

from msgspec.structs import replace

from trustd.trust import beta
from trustd.trust.evidence import Assessment, Evidence, Model, Opinion, Screen, left_out, nobody_knows
from trustd.trust.filters import SCREENS
from trustd.trust.models import MODELS


def assess(model: Model, evidence: Evidence, screen: Screen | None = None) -> Assessment:
    """Every opinion comes back among the witnesses, the weightiest first."""
    if evidence.own is None and not evidence.opinions and evidence.first_impression is None:
        return nobody_knows()
    screen = screen or MODELS[model].screen
    kept: list[Opinion] = []
    dropped = []
    for opinion, objection in zip(evidence.opinions, _objections(model, screen, evidence), strict=True):
        if objection is None:
            kept.append(opinion)
        else:
            dropped.append(left_out(opinion, objection))
    assessment = MODELS[model].assess(replace(evidence, opinions=kept) if dropped else evidence)
    witnesses = sorted([*assessment.witnesses, *dropped], key=lambda each: (-each.weight, not each.used))
    return replace(assessment, witnesses=witnesses)


def _objections(model: Model, screen: Screen, evidence: Evidence) -> Sequence[str | None]:
    """For each opinion, why it is left out, if it is."""
    objections = _screened(screen, evidence)
    if MODELS[model].uses_trust_paths:
        return objections
    return [
        "member of a collusion ring" if opinion.in_ring else objection
        for opinion, objection in zip(evidence.opinions, objections, strict=True)
    ]


def _screened(screen: Screen, evidence: Evidence) -> Sequence[str | None]:
    opinions = evidence.opinions
    # Against the bare prior the deviation test would reject the best-informed reports.
    if screen == "none" or not opinions or (screen == "deviation" and evidence.own is None):
        return [None] * len(opinions)
    if screen == "deviation":
        first_hand = beta.belief(evidence.own)
        return [
            "too far from own experience" if beta.deviates(beta.belief(opinion.summary), first_hand) else None
            for opinion in opinions
        ]
    kept = SCREENS[screen]([opinion.summary.recent for opinion in opinions], None)
    return [None if keep else f"an outlier by the {screen} filter" for keep in kept]
