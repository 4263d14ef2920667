"""Friends' reports on addresses that still count, read from the store for a follower who missed them."""

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.limits import MAX_TICKETS, TICKET_LIFETIME
from trustd.protocol.records import Ticket
from trustd.store.interface import Store
from trustd.trust.bans import end_of
from trustd.trust.topics import topics_of

MAX_RETOLD = 16_384
_SUBJECTS_AT_ONCE = 128


class Retelling(Struct, frozen=True):
    authors: frozenset[NodeId]
    after: str = ""
    told: int = 0


async def next_page(store: Store, retelling: Retelling, now: float) -> tuple[list[Ticket], Retelling | None]:
    """The next tickets, and what is left after them."""
    subjects, after = await store.addresses(retelling.after, retelling.authors)
    tickets: list[Ticket] = []
    for done, subject in enumerate(subjects, 1):
        held = (await store.read(subject)).unconfirmed.values()
        tickets += [
            each.ticket
            for each in held
            if each.ticket.author in retelling.authors and still_counts(each.ticket, now)
        ]
        if done == _SUBJECTS_AT_ONCE or len(tickets) >= MAX_TICKETS // 2:
            after = subject
            break
    told = retelling.told + len(tickets)
    left = None if after is None or told >= MAX_RETOLD else Retelling(retelling.authors, after, told)
    return tickets[:MAX_TICKETS], left


def still_counts(ticket: Ticket, now: float) -> bool:
    """Whether a public ticket about an address bans or spares it, or withdraws one that might."""
    if not (ticket.public and ticket.subject.startswith("ip:") and ticket.issued + TICKET_LIFETIME > now):
        return False
    if ticket.summary is None:
        return True
    return any(end_of("ip", each) > now for each in topics_of("ip", ticket.summary, ticket.topics))
