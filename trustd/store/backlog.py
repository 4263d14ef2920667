"""Tickets, events and rows of the index on their way to the disk."""

from collections import deque
from collections.abc import Mapping

from trustd.crypto.identity import NodeId
from trustd.store.cache import TicketChanges, bytes_of
from trustd.store.interface import MAX_EVENTS
from trustd.store.rows import HeldTicket, Watched

Place = tuple[str, NodeId]
EventRow = tuple[int, str, bytes]


class Backlog:
    def __init__(self) -> None:
        self.tickets: dict[str, TicketChanges] = {}
        self.ticket_bytes = 0
        self.events: deque[EventRow] = deque(maxlen=MAX_EVENTS)
        self.watched: dict[str, Watched] = {}
        """In the order of their last change."""

    def watch(self, rows: Mapping[str, Watched]) -> None:
        for subject, row in rows.items():
            self.watched.pop(subject, None)
            self.watched[subject] = row

    def put(self, subject: str, author: NodeId, held: HeldTicket | None) -> None:
        changes = self.tickets.setdefault(subject, {})
        if author in changes:
            self.ticket_bytes -= bytes_of(changes[author])
        changes[author] = held
        self.ticket_bytes += bytes_of(held)

    def shed_oldest(self) -> tuple[str, list[NodeId]]:
        """Give up the changes to the subject that has waited longest, and name it and their authors."""
        subject = next(iter(self.tickets))
        changes = self.tickets.pop(subject)
        self.ticket_bytes -= sum(map(bytes_of, changes.values()))
        return subject, list(changes)

    def extend(self, later: "Backlog") -> None:
        for (subject, author), held in later.by_place().items():
            self.put(subject, author, held)
        self.events.extend(later.events)
        self.watch(later.watched)

    def by_place(self) -> dict[Place, HeldTicket | None]:
        return {
            (subject, author): held
            for subject, changes in self.tickets.items()
            for author, held in changes.items()
        }
