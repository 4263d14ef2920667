"""What each witness weighs in the default model. A sole friend's fresh word weighs about 1.

1. Praise and complaints are weighed apart, so one more witness only ever adds to its own side.
2. However many they are, the witnesses behind one link weigh at most its share plus LINK_VOICE, and the
   strangers at most STRANGERS_VOICE, each times the best record among them.
3. Only the side and the date of a ticket bear on its weight. The rest costs nothing to forge.
"""

from collections import defaultdict
from collections.abc import Sequence

from trustd.trust.evidence import DAY, Opinion, Summary
from trustd.trust.frep import REFUSAL_THRESHOLD

HALF_LIFE = 45 * DAY
TRACE = 0.5
"""What never fades, or a cheat could wait out the complaints and whoever spoke last would decide."""

MAX_RECORD = 1.5
HALF_PROVEN = 3.0
DISAGREEMENT_COST = 4.0
FRIENDS_GRACE = 1.5
"""At this many disagreements a vouch alone still keeps half of a friend's weight."""
RING_SHARE = 0.1
DISSENTERS_SHARE = 0.1

LINK_VOICE = 0.02
"""What any trust path adds to its share. Shares fall so fast with distance that the nearest witness
would otherwise outshout a crowd."""
STRANGERS_VOICE = 0.015


def leaning(summary: Summary) -> float:
    """From −1, bad, to 1, good. Recent failures count in full; recent successes half redeem a bad past."""
    return 2 * min(summary.recent, (summary.recent + summary.mean) / 2) - 1


def side(summary: Summary) -> int:
    """1 for praise, −1 for a complaint, and 0 for neither. Raters differ too much in how loud they are."""
    value = round(leaning(summary), 9)
    return (value > 0) - (value < 0)


def experience(dealings: float) -> float:
    """What so many dealings with one outcome are worth: a third for one, and never quite 1.

    The mildest is worth a fifth, or one gushing rating would count for more than many sober ones.
    """
    return (1 + dealings) / (5 + dealings)


def recency(summary: Summary, now: float) -> float:
    return float(0.5 ** (max(0.0, now - summary.time) / HALF_LIFE))


def freshness(summary: Summary, now: float) -> float:
    return TRACE + (1 - TRACE) * recency(summary, now)


def dissents(opinion: Opinion) -> bool:
    """Whether the witness mostly opposes the rest. Anyone may be the first to be cheated, so once is free."""
    return opinion.opposed > opinion.concurred + 1


def track_record(opinion: Opinion) -> float:
    """1 for a newcomer. Agreeing with the asker adds half at most; disagreeing can take it all."""
    if opinion.credibility < REFUSAL_THRESHOLD:
        # However faint, an unopposed voice would decide, and a slandered subject would never be tried.
        return 0.0
    agreed, disagreed = opinion.agreed, opinion.disagreed
    honesty = (1 + agreed) / (1 + agreed + DISAGREEMENT_COST * disagreed)
    proven = 1 + (MAX_RECORD - 1) * agreed / (agreed + HALF_PROVEN)
    # Steep, because a friend who lies now and then must sink below an untried stranger.
    record = honesty**4 * proven
    if opinion.voice and opinion.voice.hops == 1:
        # A vouch is strong prior evidence, so one slip is taken for bad luck. More would shelter turncoats.
        record = max(record, 1 / (1 + (disagreed / FRIENDS_GRACE) ** 8))
    return (
        record * (RING_SHARE if opinion.in_ring else 1.0) * (DISSENTERS_SHARE if dissents(opinion) else 1.0)
    )


def weigh(opinions: Sequence[Opinion], now: float) -> list[float]:
    """The weight of each witness: what its path gives it, and its part in the strangers' voice."""
    weights = [0.0] * len(opinions)
    sides = [side(each.summary) for each in opinions]
    for taken in (1, -1):
        places = [place for place, each in enumerate(sides) if each == taken]
        group = [opinions[place] for place in places]
        records = [track_record(each) for each in group]
        parts = [record * freshness(each.summary, now) for each, record in zip(group, records, strict=True)]
        # Each side has its own strangers' voice, so a swarm can only match the honest strangers.
        # One fresh newcomer has half of it.
        unit = STRANGERS_VOICE * max(records, default=0.0) / (sum(parts) + 1)
        for place, path, part in zip(places, by_paths(group, records, parts), parts, strict=True):
            weights[place] = path + unit * part
    return weights


def by_paths(opinions: Sequence[Opinion], records: Sequence[float], parts: Sequence[float]) -> list[float]:
    """Give each witness its part of its share, and cut wherever those behind one node outweigh it."""
    weights = [0.0] * len(opinions)
    behind: dict[tuple[int, str, float], list[int]] = defaultdict(list)
    for index, opinion in enumerate(opinions):
        if voice := opinion.voice:
            weights[index] = (voice.share + LINK_VOICE) * parts[index]
            for depth, (node, share) in enumerate((*voice.vouchers, (opinion.witness, voice.share))):
                behind[-depth, node, share].append(index)
    # The farthest nodes come first.
    for (_, _, share), group in sorted(each for each in behind.items() if len(each[1]) > 1):
        total = sum([weights[index] for index in group])
        limit = (share + LINK_VOICE) * max([records[index] for index in group])
        if total > limit:
            for index in group:
                weights[index] *= limit / total
    return weights
