"""What a held ticket says. Dating it into the future makes it no fresher than the moment that it arrived."""

from collections.abc import Sequence

from msgspec.structs import replace

from trustd.protocol.subjects import kind_of
from trustd.store.rows import HeldTicket
from trustd.trust.evidence import Summary
from trustd.trust.topics import Topic, topics_of


def summary_as_seen(held: HeldTicket) -> Summary | None:
    summary = held.ticket.summary
    return replace(summary, time=held.seen) if summary is not None and summary.time > held.seen else summary


def topics_as_seen(held: HeldTicket) -> Sequence[Topic]:
    ticket, seen, summary = held.ticket, held.seen, summary_as_seen(held)
    if summary is None:
        return ()
    if not ticket.topics:
        return topics_of(kind_of(ticket.subject), summary, ())
    return [
        each
        if max(each.time, each.complained or 0.0) <= seen
        else replace(
            each, time=min(each.time, seen), complained=each.complained and min(each.complained, seen)
        )
        for each in ticket.topics
    ]
