"""FRep's Local Voting Record: a hash of the subject picks a bucket, and the subject a record in it."""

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
