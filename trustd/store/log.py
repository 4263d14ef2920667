"""The log that followers read: its entries, the ways to select them, and the log in memory.

An entry's *number* gives its place in this node's log. Its *key* is the same on every node, so two nodes can
compare what they hold. Keys sort by the time at which entries stop being passed on.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from enum import IntEnum
from hashlib import blake2b
from heapq import nlargest
from itertools import islice, takewhile
from math import inf
from typing import Protocol

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.records import Signed
from trustd.trust.evidence import MAX_TIME

OWN = ""
"""The author of this node's own entries, whichever key it has by the time that they are sent."""
DIGEST_MASK = 2**34 - 1
MAX_KEY = 2**63 - 1
_SECONDS_PER_STEP = 64

Slot = tuple[str, NodeId, bool]
"""A subject, an author, and whether the entry is a withdrawal. Each slot holds one entry."""


class Reach(IntEnum):
    """How far an entry may travel."""

    FRIENDS = 0
    """It is not public, so it goes only from its author to its author's friends."""
    SAMPLED = 1
    """It is mere praise, of which other nodes pass on a sample."""
    RELAYED = 2
    """It bears on a ban, so other nodes pass it on without fail."""


ANY_REACH = tuple(Reach)


class LogEntry(Struct, frozen=True, gc=False):
    number: int
    subject: str
    author: NodeId
    withdraws: bool
    sequence: int
    reach: int
    key: int
    ends: float
    added: float
    record: Signed
    """Our own tickets are signed only as they are sent, so they have just a body here."""

    @property
    def slot(self) -> Slot:
        return self.subject, self.author, self.withdraws


class Scope(Struct, frozen=True):
    """The entries that one reader gets. Those that have ended by `now` are never among them."""

    now: float
    own: tuple[Reach, ...] = ()
    authors: frozenset[NodeId] = frozenset()
    reaches: tuple[Reach, ...] = ANY_REACH
    """These apply to the entries of `authors`, as `least_key` does."""
    least_key: int = 0
    only_withdrawals: bool = False
    added_by: float = inf

    def holds(self, entry: LogEntry) -> bool:
        if entry.author == OWN:
            wanted = entry.reach in self.own
        else:
            wanted = entry.author in self.authors and entry.reach in self.reaches
            wanted = wanted and entry.key >= self.least_key
        current = wanted and entry.ends > self.now and entry.added <= self.added_by
        return current and (entry.withdraws or not self.only_withdrawals)


def least_key_at(time: float) -> int:
    """Return the least key of the entries that are passed on until that time."""
    return int(min(time, MAX_TIME - 1)) // _SECONDS_PER_STEP * (DIGEST_MASK + 1)


def digest_of(body: bytes) -> int:
    """Return the low bits of a ticket's key."""
    return int.from_bytes(blake2b(body, digest_size=8).digest()) & DIGEST_MASK


class StoredLog(Protocol):
    head: int
    """The highest number that any entry has had."""

    async def has_room(self) -> None:
        """Wait while too many changes have not reached the disk."""

    def change(self, changes: Mapping[Slot, LogEntry | None]) -> None:
        """Fill these slots, or with None empty them. It reaches the disk with the tickets held so far."""

    async def at(self, slots: Collection[Slot]) -> dict[Slot, LogEntry]: ...

    async def after(self, scope: Scope, number: int, limit: int, newest: bool = False) -> list[LogEntry]:
        """Return the first, or the newest, of the entries with higher numbers, in order.

        The newest may fall short of the limit while some are being replaced.
        """

    async def count(self, scope: Scope, number: int) -> int:
        """Return how many entries have higher numbers. One that is being replaced may count twice."""

    async def keys(self, scope: Scope, least: int, below: int, limit: int) -> list[int]:
        """Return the highest keys in that range, the highest first."""

    async def with_keys(self, scope: Scope, keys: Collection[int]) -> list[LogEntry]: ...

    async def checksums(self, scope: Scope) -> dict[NodeId, int]:
        """Return the sum of the digests of each author that has entries."""

    async def prune(self, now: float) -> None:
        """Delete the entries that have ended."""


class MemoryLog:
    def __init__(self) -> None:
        self.head = 0
        self.entries: dict[Slot, LogEntry] = {}
        """They are in the order of their numbers."""

    async def has_room(self) -> None:
        """There is no disk to wait for."""

    def change(self, changes: Mapping[Slot, LogEntry | None]) -> None:
        for slot, entry in changes.items():
            self.entries.pop(slot, None)
            if entry is not None:
                self.entries[slot], self.head = entry, entry.number

    async def at(self, slots: Collection[Slot]) -> dict[Slot, LogEntry]:
        return {slot: self.entries[slot] for slot in slots if slot in self.entries}

    async def after(self, scope: Scope, number: int, limit: int, newest: bool = False) -> list[LogEntry]:
        later = takewhile(lambda entry: entry.number > number, reversed(self.entries.values()))
        return page_of(filter(scope.holds, later), limit, newest)

    async def count(self, scope: Scope, number: int) -> int:
        return len(await self.after(scope, number, len(self.entries)))

    async def keys(self, scope: Scope, least: int, below: int, limit: int) -> list[int]:
        return nlargest(limit, [each.key for each in self._within(scope) if least <= each.key < below])

    async def with_keys(self, scope: Scope, keys: Collection[int]) -> list[LogEntry]:
        wanted = set(keys)
        return [entry for entry in self._within(scope) if entry.key in wanted]

    async def checksums(self, scope: Scope) -> dict[NodeId, int]:
        sums: Counter[NodeId] = Counter()
        for entry in self._within(scope):
            sums[entry.author] += entry.key & DIGEST_MASK
        return dict(sums)

    async def prune(self, now: float) -> None:
        self.entries = {slot: entry for slot, entry in self.entries.items() if entry.ends > now}

    def _within(self, scope: Scope) -> Iterator[LogEntry]:
        return filter(scope.holds, self.entries.values())


def page_of(newest_first: Iterable[LogEntry], limit: int, newest: bool) -> list[LogEntry]:
    return list(islice(newest_first, limit if newest else None))[::-1][:limit]


def slots_of(subject: str, author: NodeId) -> tuple[Slot, Slot]:
    return (subject, author, False), (subject, author, True)
