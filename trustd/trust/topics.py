"""One node's dealings with one subject, apart by what they were about: `sshd`, `bittorrent`.

The general topic is the subject's kind. No topics at all stand for that one alone, which the summary gives.
"""

from collections.abc import Sequence
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from trustd.trust.evidence import DAY, MAX_COUNT, NEUTRAL, Summary, Timestamp, Unit, clamp
from trustd.trust.summary import extend

MAX_TOPICS = 8
"""Of one subject. The one dealt with longest ago makes way."""
MAX_REASON = 200
MAX_LASTS = 364 * DAY

TopicName = Annotated[str, Meta(pattern=r"^[a-z0-9][a-z0-9_.-]{0,31}\Z")]
Lasts = Annotated[float, Meta(gt=0, le=MAX_LASTS)]


class Topic(Struct, frozen=True, array_like=True, gc=False):
    """The first figures are a `Summary`'s. The last three are those of the newest bad dealing."""

    name: TopicName
    count: Annotated[int, Meta(ge=1, le=MAX_COUNT)]
    time: Timestamp
    mean: Unit
    recent: Unit
    complained: Timestamp | None = None
    lasts: Annotated[float, Meta(gt=0)] | None = None
    reason: str = ""


def topics_of(kind: str, summary: Summary, topics: Sequence[Topic]) -> Sequence[Topic]:
    """The newest first."""
    if topics:
        return topics
    complained = summary.time if summary.recent < NEUTRAL else None
    return (Topic(kind, summary.count, summary.time, summary.mean, summary.recent, complained),)


def overlap(kind: str, one: str, other: str) -> bool:
    return one == other or kind in (one, other)


def narrowed(summary: Summary, topics: Sequence[Topic]) -> Summary:
    """The summary of the dealings on these topics alone, each weighed by how many it had."""
    count = sum(each.count for each in topics)
    mean = clamp(sum(each.count * each.mean for each in topics) / count)
    recent = clamp(sum(each.count * each.recent for each in topics) / count)
    time = max(each.time for each in topics)
    if (count, time, mean, recent) == (summary.count, summary.time, summary.mean, summary.recent):
        return summary
    return Summary(
        min(count, MAX_COUNT), time, mean, recent, mean, mean, summary.sensitivity, recent, summary.tau
    )


def after_dealing(
    kind: str,
    summary: Summary | None,
    topics: Sequence[Topic],
    name: str,
    value: float,
    time: float,
    lasts: float | None,
    reason: str,
) -> tuple[Topic, ...]:
    """The topics after one more observation. `summary` and `topics` are from before it."""
    bad = value < NEUTRAL
    if not topics and name == kind:
        # A bare summary shows a bad dealing only while it is below neutral.
        shows = bad and not (lasts or reason) and extend(summary, value, time).recent < NEUTRAL
        plain = shows if bad else summary is None or summary.recent >= NEUTRAL
        if plain:
            return ()
    known = {each.name: each for each in topics_of(kind, summary, topics)} if summary else {}
    old = known.pop(name, None)
    figures = extend(narrowed(summary, [old]) if summary and old else None, value, time)
    new = Topic(name, figures.count, figures.time, figures.mean, figures.recent)
    if bad:
        new = replace(new, complained=time, lasts=lasts, reason=reason)
    elif old is not None:
        new = replace(new, complained=old.complained, lasts=old.lasts, reason=old.reason)
    return (new, *known.values())[:MAX_TOPICS]
