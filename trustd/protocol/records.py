"""Signed records: what may travel beyond the link that it came over.

A record is signed as the exact bytes that are sent, after a prefix that names its kind and the
network. Bodies are msgpack arrays, so a later version may append fields but never reorder them.
"""

from hashlib import blake2b
from random import Random
from typing import Annotated, ClassVar, Literal

from msgspec import Meta, Raw, Struct

from trustd.crypto.identity import KEY_BYTES, SIGNATURE_BYTES, NodeId
from trustd.protocol.limits import (
    MAX_RECORD_BYTES,
    MAX_RUNS,
    MAX_SUBJECT_BYTES,
    MAX_TICKET_BYTES,
    MAX_TICKETS,
)
from trustd.trust.evidence import MAX_TIME, Summary, Timestamp, Unit
from trustd.trust.topics import Topic

DIGEST_BYTES = 16
QUERY_ID_BYTES = 16
MAX_SEQUENCE = 2**63 - 1
MAX_VOUCHES_SENT = 256
MAX_LEASE = 4 * 3600.0
MAX_CAPACITY = 100.0
_RANDOM_BITS = 20
NO_TOPICS = Raw(b"\x90")

Subject = Annotated[str, Meta(min_length=3, max_length=MAX_SUBJECT_BYTES)]
SequenceNumber = Annotated[int, Meta(ge=0, le=MAX_SEQUENCE)]
WholeSeconds = Annotated[int, Meta(ge=0, le=int(MAX_TIME))]
QueryId = Annotated[bytes, Meta(min_length=QUERY_ID_BYTES, max_length=QUERY_ID_BYTES)]


class Signed(Struct, frozen=True, array_like=True, gc=False, cache_hash=True):
    """A record as it is sent and stored. Nothing in it is believed until a `Notary` has opened it."""

    key: Annotated[bytes, Meta(min_length=KEY_BYTES, max_length=KEY_BYTES)]
    body: Annotated[bytes, Meta(max_length=MAX_RECORD_BYTES)]
    signature: Annotated[bytes, Meta(min_length=SIGNATURE_BYTES, max_length=SIGNATURE_BYTES)]

    def digest(self) -> bytes:
        return blake2b(self.key + self.signature + self.body, digest_size=DIGEST_BYTES).digest()


class Body(Struct, frozen=True, array_like=True):
    """What a record says."""

    KIND: ClassVar[bytes]
    MAX_BYTES: ClassVar[int] = MAX_RECORD_BYTES
    """Appended fields are ignored but kept and passed on, so they too have a bound."""


class TicketBody(Body, frozen=True):
    """The body of a ticket."""

    KIND = b"ticket"
    MAX_BYTES = MAX_TICKET_BYTES

    subject: Subject
    sequence: SequenceNumber
    issued: Timestamp
    summary: Summary | None
    """None withdraws the author's earlier tickets about the subject."""
    public: bool = True
    """False asks the receiver, a member of the author's TNL, not to pass it on."""
    topics: Raw = NO_TOPICS
    """Decoded apart, so that topics which cannot be read do not cost the summary."""
    replaces_until: WholeSeconds = 0
    """An earlier ticket that this one replaces would have counted until then."""
    forgotten: WholeSeconds | None = None
    """When its author last forgot shared dealings with the subject, or 0. The first two releases omit it."""


class Ticket(Struct, frozen=True, gc=False):
    """A node's signed summary of its observations of one subject, verified."""

    author: NodeId
    subject: str
    sequence: int
    issued: float
    summary: Summary | None
    public: bool
    signed: Signed
    digest: bytes
    topics: tuple[Topic, ...] = ()
    replaces_until: int = 0


class Handover(Body, frozen=True):
    """The body of a proof: its signer handed these tickets to that asker for that query."""

    KIND = b"proof"
    MAX_BYTES = MAX_TICKETS * DIGEST_BYTES + 512

    asker: NodeId
    query: QueryId
    time: Timestamp
    digests: Annotated[bytes, Meta(max_length=MAX_TICKETS * DIGEST_BYTES)]

    def covers(self, digest: bytes) -> bool:
        starts = range(0, len(self.digests), DIGEST_BYTES)
        return any(self.digests.startswith(digest, start) for start in starts)


class VouchList(Body, frozen=True):
    """The nodes that its signer has put in its TNL by hand, with their weights."""

    KIND = b"vouches"

    sequence: SequenceNumber
    vouches: Annotated[dict[NodeId, Unit], Meta(max_length=MAX_VOUCHES_SENT)]
    public: bool = True
    withdrawal: Signed | None = None
    """With a list that is not public comes an empty public one, for those who still hold an older list."""
    providers: Annotated[dict[NodeId, Unit], Meta(max_length=MAX_VOUCHES_SENT)] = {}
    """The nodes that have served its signer well, with the weights that they have earned. None can ban."""


class Membership(Body, frozen=True):
    """Its signer belongs to a cluster for the next `lease` seconds; 0 leaves it."""

    KIND = b"membership"
    MAX_BYTES = 512

    cluster: Annotated[str, Meta(min_length=1, max_length=64)]
    sequence: SequenceNumber
    lease: Annotated[float, Meta(ge=0, le=MAX_LEASE)]
    capacity: Annotated[float, Meta(ge=0, le=MAX_CAPACITY)]
    links: Annotated[int, Meta(ge=0, le=2**16)]


class Run(Body, frozen=True):
    """One start of its signer's daemon, and the other runs of that key that it has heard of."""

    KIND = b"run"
    MAX_BYTES = 256

    number: SequenceNumber
    heard_of: Annotated[tuple[SequenceNumber, ...], Meta(max_length=2 * MAX_RUNS)] = ()


class Succession(Body, frozen=True):
    """Its signer's key is replaced by another."""

    KIND = b"succession"
    MAX_BYTES = 256

    successor: NodeId
    stolen: bool = False
    """Then this record proves nothing about the successor, for the thief could have signed it too."""


class Acceptance(Body, frozen=True):
    """Its signer takes up the invitation that has this key."""

    KIND = b"acceptance"
    MAX_BYTES = 256

    invitation: NodeId


class Admission(Body, frozen=True):
    """What its signer, a member of the closed network of that founder, says of another key."""

    KIND = b"admission"
    MAX_BYTES = 144

    founder: NodeId
    node: NodeId
    sequence: SequenceNumber
    role: Literal["member", "expelled", "guest", "successor"]
    """A guest is an invitation's key. A successor takes its signer's place."""
    until: Timestamp = 0.0
    """For a guest."""


def next_sequence(previous: int, now: float, rng: Random) -> int:
    """The time in milliseconds, or one past the previous number, above 20 random bits.

    A node restored from a backup has forgotten its latest numbers. The clock carries it past them,
    and if the clock is wrong too, the random bits keep it from signing one of them twice.
    """
    tick = max((previous >> _RANDOM_BITS) + 1, int(now * 1000))
    return min(MAX_SEQUENCE, tick << _RANDOM_BITS | rng.getrandbits(_RANDOM_BITS))
