"""What the anchors, and those whom they trust, have seen of the subjects that a group judges."""

from collections import Counter
from collections.abc import Collection, Iterator
from math import exp, log
from statistics import median_low

from msgspec import Struct

from trustd.trust.evidence import clamp
from trustd.trust.fcadm.disputes import MAX_NOISE, MIN_NOISE, log_choices
from trustd.trust.fcadm.web import Group, Web, conflicts

MAX_CHANCE = 0.025
# Until the outsiders have shown how often they differ, it is taken to be this many times in this many.
PRIOR_DIFFERING, PRIOR_JUDGED = 0.25, 5


class FirstHand(Struct):
    """The group's stances on subjects that an anchor has judged."""

    shared: int = 0
    refuted: int = 0
    corroborated: int = 0
    """Refuted by most other raters too."""
    confirmed: int = 0
    """Borne out, although most other raters deny them."""


def first_hand(web: Web, group: Group, anchors: Collection[str], convicted: Collection[str]) -> FirstHand:
    seen = FirstHand()
    for praising, value, others in _positions(web, group, convicted):
        own = [others.pop(anchor) for anchor in anchors if anchor in others]
        if not own:
            continue
        denials = Counter(conflicts(praising, value, other) for other in web.each(others.values()))
        denied = denials[True] > denials[False]
        seen.shared += 1
        if conflicts(praising, value, sum(own) / len(own)):
            seen.refuted += 1
            seen.corroborated += denied
        else:
            seen.confirmed += denied
    return seen


def is_beyond_chance(web: Web, group: Group, trusted: Collection[str], convicted: Collection[str]) -> bool:
    """Whether trusted raters contradict the group more often than outsiders contradict one another.

    Among noisy raters, those who happened to get a few subjects right form a large bloc, and those who
    slipped look like its unanimous opponents. One of them may well be trusted.
    """
    heard = denials = 0
    differing, judged = PRIOR_DIFFERING, PRIOR_JUDGED
    for praising, value, others in _positions(web, group, convicted):
        witnesses = [other for rater, other in web.each(others.items()) if rater in trusted]
        heard += len(witnesses)
        denials += sum(conflicts(praising, value, other) for other in witnesses)
        if len(others) > 1:
            middle = median_low(others.values())
            differing += sum(conflicts(other > middle, other, middle) for other in web.each(others.values()))
            judged += len(others) - 1
    rate = clamp(differing / judged, MIN_NOISE, MAX_NOISE)
    chance = sum(
        exp(log_choices(heard, count) + count * log(rate) + (heard - count) * log(1 - rate))
        for count in web.pace.over(range(denials, heard + 1), 3)
    )
    return chance < MAX_CHANCE


def _positions(
    web: Web, group: Group, convicted: Collection[str]
) -> Iterator[tuple[bool, float, dict[str, float]]]:
    """For each stance that prevails in the group: its side, its mean, and what the other raters say."""
    for (subject, praising), holders in web.each(web.holders(group).items()):
        values = web.received[subject]
        if len(holders) > 1 and 2 * len(holders) > sum(rater in group for rater in web.each(values)):
            others = {
                rater: value
                for rater, value in web.each(values.items())
                if rater not in group and rater not in convicted
            }
            yield praising, web.mean(subject, holders), others
