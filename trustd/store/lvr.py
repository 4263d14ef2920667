"""FRep's Local Voting Record: a hash of the subject picks a bucket, and the subject a record in it."""

from collections.abc import Iterator
from zlib import crc32

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.store.rows import Experience, HeldTicket

BUCKETS = 64


class LvrEntry(Struct):
    """Both sides of the LVR for one subject. Only the store changes it."""

    confirmed: Experience | None = None
    unconfirmed: dict[NodeId, HeldTicket] = {}


def bucket_of(subject: str) -> int:
    return crc32(subject.encode()) % BUCKETS


class Lvr:
    def __init__(self) -> None:
        self._buckets: dict[int, dict[str, LvrEntry]] = {}

    def get(self, subject: str) -> LvrEntry | None:
        bucket = self._buckets.get(bucket_of(subject))
        return bucket.get(subject) if bucket else None

    def ensure(self, subject: str) -> LvrEntry:
        bucket = self._buckets.setdefault(bucket_of(subject), {})
        if subject not in bucket:
            bucket[subject] = LvrEntry()
        return bucket[subject]

    def __iter__(self) -> Iterator[LvrEntry]:
        for bucket in self._buckets.values():
            yield from bucket.values()
