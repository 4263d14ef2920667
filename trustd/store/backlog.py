"""Votes and events on their way to the disk."""

from collections import deque

from trustd.crypto.identity import NodeId
from trustd.store.cache import VoteChanges, bytes_of
from trustd.store.interface import MAX_EVENTS
from trustd.store.rows import Vote

Place = tuple[str, NodeId]
EventRow = tuple[int, str, bytes]


class Backlog:
    def __init__(self) -> None:
        self.votes: dict[str, VoteChanges] = {}
        self.vote_bytes = 0
        self.events: deque[EventRow] = deque(maxlen=MAX_EVENTS)

    def put(self, subject: str, author: NodeId, vote: Vote | None) -> None:
        changes = self.votes.setdefault(subject, {})
        if author in changes:
            self.vote_bytes -= bytes_of(changes[author])
        changes[author] = vote
        self.vote_bytes += bytes_of(vote)

    def shed_oldest(self) -> str:
        """Give up the changes to the subject that has waited longest, and name it."""
        subject = next(iter(self.votes))
        self.vote_bytes -= sum(map(bytes_of, self.votes.pop(subject).values()))
        return subject

    def extend(self, later: "Backlog") -> None:
        for (subject, author), vote in later.by_place().items():
            self.put(subject, author, vote)
        self.events.extend(later.events)

    def by_place(self) -> dict[Place, Vote | None]:
        return {
            (subject, author): vote
            for subject, changes in self.votes.items()
            for author, vote in changes.items()
        }
