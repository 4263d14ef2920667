"""The default model: witnesses weighed by trust paths and by agreement with the asker."""

from trustd.trust.evidence import Assessment, Evidence, Opinion, Testimony, clamp, lean, nobody_knows

STRANGERS_VOICE = 0.02


def _record(opinion: Opinion) -> float:
    return (1 + opinion.agreed) / (1 + opinion.agreed + 8 * opinion.disagreed**2)


def assess(evidence: Evidence) -> Assessment:
    own, opinions = evidence.own, evidence.opinions
    if own is None and not opinions:
        return nobody_knows()
    weights = [
        _record(each) * (STRANGERS_VOICE / len(opinions) + (each.voice.share if each.voice else 0.0))
        for each in opinions
    ]
    first_hand = own.count if own else 0
    total = first_hand + sum(weights)
    heard = sum(weight * each.summary.recent for weight, each in zip(weights, opinions, strict=True))
    score = clamp((heard + (first_hand * own.recent if own else 0.0)) / total)
    witnesses = [
        Testimony(
            each.witness, each.summary.recent, weight / total, True, "vouched" if each.voice else "stranger"
        )
        for weight, each in zip(weights, opinions, strict=True)
    ]
    return Assessment(score, total / (total + 1), lean(score), witnesses, (f"{len(opinions)} witnesses",))
