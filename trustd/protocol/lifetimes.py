"""How long a ticket matters. Each time follows from the ticket alone, so all nodes agree on it.

1. A report about an address ends with its last complaint or praise, since addresses change hands.
2. A rating of anything else never ends. Other nodes pass it on for 30 days after it was signed.
3. A withdrawal lasts for 30 days.
4. A report or a withdrawal also lasts as long as any ticket that it replaces. Else a node that was away
   would keep the older one.
"""

from collections.abc import Sequence
from math import inf

from trustd.protocol.limits import TICKET_LIFETIME
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import kind_of
from trustd.trust.bans import end_of, is_complaint
from trustd.trust.evidence import Summary
from trustd.trust.topics import MAX_LASTS, Topic, topics_of


def end_of_report(summary: Summary, topics: Sequence[Topic]) -> float:
    """Return the time from which these dealings with an address neither ban nor spare it."""
    return max([end_of("ip", topic) for topic in topics_of("ip", summary, topics)])


def end_of_ticket(ticket: Ticket) -> float:
    """Return the time from which nobody needs the ticket. For a rating that is infinite."""
    if ticket.summary is None:
        return max(ticket.issued + TICKET_LIFETIME, ticket.replaces_until)
    if ticket.subject.startswith("ip:"):
        return max(end_of_report(ticket.summary, ticket.topics), ticket.replaces_until)
    return inf


def end_of_relaying(ticket: Ticket) -> float:
    """Return the time from which other nodes no longer pass the ticket on to their followers."""
    end = end_of_ticket(ticket)
    return ticket.issued + TICKET_LIFETIME if end == inf else end


def has_expired(ticket: Ticket, now: float) -> bool:
    """From a third node, an opinion so old could only get its author blamed for a view long given up."""
    if ticket.summary is None or ticket.issued + TICKET_LIFETIME > now:
        return False
    return end_of_relaying(ticket) <= now


def end_of_effect(ticket: Ticket) -> float:
    """Return how long the ticket, or one that it replaces, bears on a ban."""
    if ticket.summary is None:
        return ticket.replaces_until
    kind = kind_of(ticket.subject)
    topics = topics_of(kind, ticket.summary, ticket.topics)
    ends = [end_of(kind, topic) for topic in topics if kind == "ip" or is_complaint(topic)]
    return min(max([ticket.replaces_until, *ends]), ticket.issued + MAX_LASTS)
