"""The part of the LVR that is in memory.

A cached record is always whole and current. A record that is being loaded collects the changes made
meanwhile, because the disk may or may not have shown them.
"""

import asyncio
from collections.abc import Callable, Sequence
from itertools import cycle
from zlib import crc32

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.store.lvr import BUCKETS, LvrEntry, bucket_of
from trustd.store.rows import Experience, HeldTicket

MAX_CACHE_BYTES = 4 * 1024 * 1024
# What Python's objects take, rounded up.
_RECORD_BYTES = 1000
_TICKET_BYTES = 1200
_PROOF_BYTES = 256
_FILTER_BITS = 2**22

TicketChanges = dict[NodeId, HeldTicket | None]
"""By author; None drops the ticket."""

NOTHING = LvrEntry()


def bytes_of(held: HeldTicket | None) -> int:
    if held is None or held.proof is None:
        return _TICKET_BYTES
    return _TICKET_BYTES + _PROOF_BYTES + len(held.proof.body)


class SubjectFilter:
    """A Bloom filter of one hash: it knows most subjects that were never stored, without the disk."""

    def __init__(self, saved: bytes = b"") -> None:
        self.bits = bytearray(saved or _FILTER_BITS // 8)

    def add(self, subject: str) -> bool:
        """Returns whether the subject is certainly new."""
        index, bit = divmod(crc32(subject.encode()) % _FILTER_BITS, 8)
        before = self.bits[index]
        self.bits[index] = before | 1 << bit
        return not before >> bit & 1

    def lacks(self, subject: str) -> bool:
        index, bit = divmod(crc32(subject.encode()) % _FILTER_BITS, 8)
        return not self.bits[index] >> bit & 1


class _Bucket(Struct):
    records: dict[str, LvrEntry] = {}
    size: int = 0


class _Load(Struct):
    stored: asyncio.Future[dict[str, LvrEntry]]
    tickets: TicketChanges
    confirmed: Experience | None = None
    waiters: int = 0
    cacheable: bool = True


class LvrCache:
    """`fetch` reads records from the disk; `unwritten` gives the changes to it that the disk may lack."""

    def __init__(
        self,
        stored: SubjectFilter,
        fetch: Callable[[Sequence[str]], asyncio.Future[dict[str, LvrEntry]]],
        unwritten: Callable[[str], TicketChanges],
    ) -> None:
        self.size = 0
        self._stored = stored
        self._fetch = fetch
        self._unwritten = unwritten
        self._buckets = [_Bucket() for _ in range(BUCKETS)]
        self._next_to_empty = cycle(self._buckets)
        self._loads: dict[str, _Load] = {}

    def get(self, subject: str) -> LvrEntry | None:
        entry = self._buckets[bucket_of(subject)].records.get(subject)
        return NOTHING if entry is None and self._stored.lacks(subject) else entry

    async def load(self, subjects: Sequence[str]) -> dict[str, LvrEntry]:
        """With one trip to the disk for all that are not on their way already."""
        if fresh := [each for each in subjects if each not in self._loads]:
            stored = self._fetch(fresh)
            self._loads.update({each: _Load(stored, self._unwritten(each)) for each in fresh})
        loads = {each: self._loads[each] for each in subjects}
        for load in loads.values():
            load.waiters += 1
        try:
            for stored in dict.fromkeys(load.stored for load in loads.values()):
                await asyncio.shield(stored)
        finally:
            for subject, load in loads.items():
                load.waiters -= 1
                if not load.waiters:
                    del self._loads[subject]
        return {subject: self.get(subject) or self._finish(subject, load) for subject, load in loads.items()}

    def set_ticket(self, subject: str, author: NodeId, held: HeldTicket | None) -> None:
        if subject in self._loads:
            self._loads[subject].tickets[author] = held
        bucket = self._buckets[bucket_of(subject)]
        if (entry := self._to_change(bucket, subject)) is not None:
            self._grow(bucket, _apply(entry, author, held))

    def confirm(self, experience: Experience) -> None:
        if experience.subject in self._loads:
            self._loads[experience.subject].confirmed = experience
        bucket = self._buckets[bucket_of(experience.subject)]
        if (entry := self._to_change(bucket, experience.subject)) is not None:
            entry.confirmed = experience

    def invalidate(self, subject: str) -> None:
        """Changes that were applied here will not reach the disk after all."""
        if subject in self._loads:
            self._loads[subject].cacheable = False
        bucket = self._buckets[bucket_of(subject)]
        if (entry := bucket.records.pop(subject, None)) is not None:
            self._grow(bucket, -_size_of(entry))

    def _finish(self, subject: str, load: _Load) -> LvrEntry:
        entry = load.stored.result()[subject]
        entry.confirmed = load.confirmed or entry.confirmed
        for author, held in load.tickets.items():
            _apply(entry, author, held)
        if load.cacheable and (size := _size_of(entry)) <= MAX_CACHE_BYTES // 2:
            bucket = self._buckets[bucket_of(subject)]
            bucket.records[subject] = entry
            self._grow(bucket, size)
        return entry

    def _to_change(self, bucket: _Bucket, subject: str) -> LvrEntry | None:
        if subject not in bucket.records and self._stored.add(subject):
            bucket.records[subject] = LvrEntry()
            self._grow(bucket, _RECORD_BYTES)
        return bucket.records.get(subject)

    def _grow(self, bucket: _Bucket, size: int) -> None:
        bucket.size += size
        self.size += size
        while self.size > MAX_CACHE_BYTES:
            oldest = next(self._next_to_empty)
            self.size -= oldest.size
            oldest.records, oldest.size = {}, 0


def _apply(entry: LvrEntry, author: NodeId, held: HeldTicket | None) -> int:
    """Returns by how many bytes the record grew."""
    old = entry.unconfirmed.get(author)
    freed = 0 if old is None else bytes_of(old)
    if held is None:
        entry.unconfirmed.pop(author, None)
        return -freed
    entry.unconfirmed[author] = held
    return bytes_of(held) - freed


def _size_of(entry: LvrEntry) -> int:
    return _RECORD_BYTES + sum(map(bytes_of, entry.unconfirmed.values()))
