"""From complaints to bans. A verdict is an opinion; a ban is a decision, with a cause, a topic and an end.

Nothing here fades: a decision changes only with the evidence, or when a complaint or a praise ends. That is
what lets an index of bans be exact. docs/reference/bans.md has the rules in words.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from heapq import nlargest
from math import inf, log2

from msgspec import Struct

from trustd.trust.agreement import CONTENT_KINDS
from trustd.trust.evidence import AMPLE, DAY, NEUTRAL, Summary
from trustd.trust.topics import MAX_LASTS, Topic, overlap, topics_of

USUAL_LENGTH = 7 * DAY
OWN_PRAISE = 0.4
"""Each own good dealing weighs this, where a friend's word weighs 1."""
OWN_PRAISE_LASTS = 90 * DAY
LEAST_SHARE = 0.1
"""A witness whom less of our trust reaches counts as a stranger."""
STRANGERS_SUPPORT = 0.015
MAX_CREDIT = 0.3
HALF_CREDIT = 10.0
"""Good dealings that earn half of the credit."""
GATHERED_FROM = 4
"""Banned addresses that get their IPv6 /64 banned."""
MAX_CAUSES = 4


class Claim(Struct, frozen=True, gc=False):
    """What a witness says on one topic."""

    witness: str
    topic: Topic
    share: float = 0.0
    """How much of our trust reaches it. A friend's is its weight, however many friends we have."""
    via: str | None = None
    """The friend through whom it does; None for a stranger."""
    branch: str | None = None
    """Behind an anchor, the node that it vouches for on the way. Behind a friend, that friend."""


class Cause(Struct, frozen=True, array_like=True, gc=False):
    witness: str | None
    """None for this node."""
    time: float
    reason: str


class Ban(Struct, frozen=True, array_like=True, gc=False):
    """Whether it is enforced depends on its confidence, and on the rules and protected addresses."""

    topic: str
    confidence: float
    until: float
    """Infinite for a content hash."""
    first_hand: bool
    causes: tuple[Cause, ...]


def is_complaint(dealings: Topic | Summary) -> bool:
    """Good dealings earn credit: after one, the next bad one complains, and after fifty the fourth."""
    good = dealings.count * dealings.mean
    credit = MAX_CREDIT * good / (good + HALF_CREDIT) if dealings.count > 1 else 0.0
    return dealings.recent < NEUTRAL - credit - 1e-9


def has_dealt_well(own: Summary | None) -> bool:
    return own is not None and own.mean > NEUTRAL and not is_complaint(own)


def is_known_good(own: Summary | None) -> bool:
    return (
        own is not None and own.count >= AMPLE and _net_good(own) >= AMPLE - 1 - 1e-6 and has_dealt_well(own)
    )


def end_of(kind: str, topic: Topic) -> float:
    """When what a node says stops counting. Each doubling of its bad dealings adds the usual length."""
    if not is_complaint(topic):
        return inf if kind in CONTENT_KINDS else topic.time + USUAL_LENGTH
    since = topic.time if topic.complained is None else topic.complained
    if topic.lasts is not None:
        return since + min(topic.lasts, MAX_LASTS)
    if kind in CONTENT_KINDS:
        return inf
    return since + USUAL_LENGTH * (1 + log2(max(1.0, topic.count * (1 - topic.mean))))


def decide(
    kind: str, own: Summary | None, own_topics: Sequence[Topic], claims: Iterable[Claim], now: float
) -> tuple[list[Ban], float]:
    """The bans on a subject, and the time until which that decision holds."""
    mine = topics_of(kind, own, own_topics) if own else ()
    bans = []
    for topic in mine:
        if is_complaint(topic) and (until := end_of(kind, topic)) > now:
            bad = max(1.0, topic.count * (1 - topic.mean))
            bans.append(Ban(topic.name, bad / (bad + 1), until, True, (_cause(None, topic),)))
    ends = [ban.until for ban in bans]
    complaints: dict[str, list[Claim]] = defaultdict(list)
    praise = []
    for claim in () if is_known_good(own) else claims:
        if (until := end_of(kind, claim.topic)) > now:
            ends.append(until)
            if is_complaint(claim.topic):
                complaints[claim.topic.name].append(claim)
            elif _is_praise(claim.topic):
                praise.append(claim)
    own_praise = [each for each in mine if _is_praise(each) and _end_of_own_praise(kind, each) > now]
    ends += [_end_of_own_praise(kind, each) for each in own_praise]
    for name, against in complaints.items():
        in_favour = [each for each in praise if overlap(kind, name, each.topic.name)]
        own_good = sum(max(0.0, _net_good(each)) for each in own_praise if overlap(kind, name, each.name))
        if (support := round(_support(against, in_favour) - OWN_PRAISE * own_good, 9)) > 0:
            bans.append(_on_hearsay(kind, name, support, against))
    return bans, min(ends) if complaints or bans else inf


def gather(members: Iterable[Sequence[Ban]], min_confidence: float) -> list[Ban]:
    """The bans on a range in which many addresses are banned. It is a guess, so it is never first-hand."""
    by_topic: dict[str, list[Ban]] = defaultdict(list)
    for bans in members:
        firm = sorted((ban for ban in bans if ban.confidence >= min_confidence), key=lambda ban: ban.until)
        for topic, ban in {ban.topic: ban for ban in firm}.items():
            by_topic[topic].append(ban)
    gathered = []
    for topic, bans in sorted(by_topic.items()):
        last = nlargest(GATHERED_FROM, bans, key=lambda ban: (ban.until, ban.confidence))
        if len(last) == GATHERED_FROM:
            causes = tuple(dict.fromkeys(ban.causes[0] for ban in last))
            gathered.append(Ban(topic, min(ban.confidence for ban in last), last[-1].until, False, causes))
    return gathered


def _is_praise(topic: Topic) -> bool:
    """If the latest dealing went badly, it must not make the earlier good ones count as fresh."""
    return topic.recent > NEUTRAL and (topic.complained is None or topic.complained < topic.time)


def _net_good(dealings: Topic | Summary) -> float:
    """Return the good dealings less the bad ones. A graded one counts by its distance from neutral."""
    return dealings.count * (2 * dealings.mean - 1)


def _end_of_own_praise(kind: str, topic: Topic) -> float:
    return inf if kind in CONTENT_KINDS else topic.time + OWN_PRAISE_LASTS


def _support(against: Collection[Claim], in_favour: Collection[Claim]) -> float:
    """Strangers are heard only where nobody else speaks, and then too faintly for any usual threshold."""
    if any(each.via for each in (*against, *in_favour)):
        return _voice(against) - _voice(in_favour)
    return STRANGERS_SUPPORT if len(against) > len(in_favour) else 0.0


def _voice(claims: Iterable[Claim]) -> float:
    """A branch counts as its strongest claim. An anchor's branches add up, to its own weight at most."""
    branches: dict[str | None, dict[str | None, float]] = defaultdict(dict)
    for claim in claims:
        branches[claim.via][claim.branch] = max(branches[claim.via].get(claim.branch, 0.0), claim.share)
    return sum(sorted(min(1.0, sum(sorted(each.values()))) for each in branches.values()))


def _on_hearsay(kind: str, name: str, support: float, against: Sequence[Claim]) -> Ban:
    heard = [each for each in against if each.via] or against
    firmest = nlargest(MAX_CAUSES, heard, key=lambda each: (each.share, each.topic.time, each.witness))
    until = max(end_of(kind, each.topic) for each in heard if each.share >= firmest[0].share / 4)
    causes = tuple(_cause(each.witness, each.topic) for each in firmest)
    return Ban(name, support / (support + 1), until, False, causes)


def _cause(witness: str | None, topic: Topic) -> Cause:
    return Cause(witness, topic.time if topic.complained is None else topic.complained, topic.reason)
