"""The part of the LVR that is in memory.

A cached record is always whole and current. A record that is being loaded collects the changes made
meanwhile, because the disk may or may not have shown them.
"""

import asyncio
from collections.abc import Callable, Iterable
from itertools import cycle

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.store.lvr import BUCKETS, Record, bucket_of
from trustd.store.rows import Experience, Vote

MAX_CACHE_BYTES = 4 * 1024 * 1024
# What Python's objects take, rounded up.
_RECORD_BYTES = 1000
_VOTE_BYTES = 1200
_PROOF_BYTES = 256
_FILTER_BITS = 2**22

VoteChanges = dict[NodeId, Vote | None]
"""By author; None drops the vote."""

NOTHING = Record()


def bytes_of(vote: Vote | None) -> int:
    if vote is None or vote.proof is None:
        return _VOTE_BYTES
    return _VOTE_BYTES + _PROOF_BYTES + len(vote.proof.body)


class SubjectFilter:
    """A Bloom filter of one hash: it knows most subjects that were never stored, without the disk."""

    def __init__(self, subjects: Iterable[str]) -> None:
        self._bits = bytearray(_FILTER_BITS // 8)
        for subject in subjects:
            self.add(subject)

    def add(self, subject: str) -> bool:
        """Returns whether the subject is certainly new."""
        index, bit = divmod(hash(subject) % _FILTER_BITS, 8)
        before = self._bits[index]
        self._bits[index] = before | 1 << bit
        return not before >> bit & 1

    def lacks(self, subject: str) -> bool:
        index, bit = divmod(hash(subject) % _FILTER_BITS, 8)
        return not self._bits[index] >> bit & 1


class _Bucket(Struct):
    records: dict[str, Record] = {}
    size: int = 0


class _Load(Struct):
    stored: asyncio.Future[Record]
    votes: VoteChanges
    confirmed: Experience | None = None
    waiters: int = 0
    cacheable: bool = True


class LvrCache:
    """`fetch` reads a record from the disk; `unwritten` gives the changes to it that the disk may lack."""

    def __init__(
        self,
        stored: SubjectFilter,
        fetch: Callable[[str], asyncio.Future[Record]],
        unwritten: Callable[[str], VoteChanges],
    ) -> None:
        self.size = 0
        self._stored = stored
        self._fetch = fetch
        self._unwritten = unwritten
        self._buckets = [_Bucket() for _ in range(BUCKETS)]
        self._next_to_empty = cycle(self._buckets)
        self._loads: dict[str, _Load] = {}

    def get(self, subject: str) -> Record | None:
        record = self._buckets[bucket_of(subject)].records.get(subject)
        return NOTHING if record is None and self._stored.lacks(subject) else record

    async def load(self, subject: str) -> Record:
        load = self._loads.get(subject)
        if load is None:
            load = self._loads[subject] = _Load(self._fetch(subject), self._unwritten(subject))
        load.waiters += 1
        try:
            record = await asyncio.shield(load.stored)
        finally:
            load.waiters -= 1
            if not load.waiters:
                del self._loads[subject]
        if (cached := self.get(subject)) is not None:
            return cached
        record.confirmed = load.confirmed or record.confirmed
        for author, vote in load.votes.items():
            _apply(record, author, vote)
        if load.cacheable and (size := _size_of(record)) <= MAX_CACHE_BYTES // 2:
            bucket = self._buckets[bucket_of(subject)]
            bucket.records[subject] = record
            self._grow(bucket, size)
        return record

    def set_vote(self, subject: str, author: NodeId, vote: Vote | None) -> None:
        if subject in self._loads:
            self._loads[subject].votes[author] = vote
        bucket = self._buckets[bucket_of(subject)]
        if (record := self._to_change(bucket, subject)) is not None:
            self._grow(bucket, _apply(record, author, vote))

    def confirm(self, experience: Experience) -> None:
        if experience.subject in self._loads:
            self._loads[experience.subject].confirmed = experience
        bucket = self._buckets[bucket_of(experience.subject)]
        if (record := self._to_change(bucket, experience.subject)) is not None:
            record.confirmed = experience

    def invalidate(self, subject: str) -> None:
        """Changes that were applied here will not reach the disk after all."""
        if subject in self._loads:
            self._loads[subject].cacheable = False
        bucket = self._buckets[bucket_of(subject)]
        if (record := bucket.records.pop(subject, None)) is not None:
            self._grow(bucket, -_size_of(record))

    def _to_change(self, bucket: _Bucket, subject: str) -> Record | None:
        if subject not in bucket.records and self._stored.add(subject):
            bucket.records[subject] = Record()
            self._grow(bucket, _RECORD_BYTES)
        return bucket.records.get(subject)

    def _grow(self, bucket: _Bucket, size: int) -> None:
        bucket.size += size
        self.size += size
        while self.size > MAX_CACHE_BYTES:
            oldest = next(self._next_to_empty)
            self.size -= oldest.size
            oldest.records, oldest.size = {}, 0


def _apply(record: Record, author: NodeId, vote: Vote | None) -> int:
    """Returns by how many bytes the record grew."""
    old = record.unconfirmed.get(author)
    freed = 0 if old is None else bytes_of(old)
    if vote is None:
        record.unconfirmed.pop(author, None)
        return -freed
    record.unconfirmed[author] = vote
    return bytes_of(vote) - freed


def _size_of(record: Record) -> int:
    return _RECORD_BYTES + sum(map(bytes_of, record.unconfirmed.values()))
