"""The requests and replies that nodes exchange over links.

A message is a msgpack map whose `type` names it. Unknown fields are ignored and an unknown type is
refused as unsupported, so later versions can add both.
"""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from trustd.crypto.identity import NodeId
from trustd.protocol import limits
from trustd.protocol.errors import MalformedError, UnsupportedError
from trustd.protocol.records import QueryId, SequenceNumber, Signed, Subject
from trustd.trust.evidence import Unit

Route = Literal["flood", "tnl", "cluster"]
Records = Annotated[tuple[Signed, ...], Meta(max_length=limits.MAX_TICKETS)]
Subjects = Annotated[tuple[Subject, ...], Meta(min_length=1, max_length=limits.MAX_BATCH)]
Hops = Annotated[int, Meta(ge=0, le=limits.MAX_HOPS)]
Name = Annotated[str, Meta(min_length=1, max_length=64)]
TopicNames = Annotated[tuple[Name, ...], Meta(max_length=limits.MAX_DOUBTED_TOPICS)]


class Message(Struct, frozen=True, tag_field="type", tag=str.lower, omit_defaults=True):
    """Anything sent over a link."""


class Query(Message, frozen=True):
    """What do you, and those whom you reach within `hops` more hops, know of these subjects?"""

    id: QueryId
    subjects: Subjects
    route: Route
    hops: Hops
    budget: Annotated[int, Meta(ge=0, le=limits.MAX_BUDGET)]
    """How many more nodes the receiver may have asked."""
    wait: Annotated[float, Meta(ge=0, le=limits.MAX_WAIT)]
    """Seconds until the asker stops listening. Relative, because clocks differ."""


class Lookup(Message, frozen=True):
    """Which tickets do you keep under this subject's overlay key?"""

    id: QueryId
    subject: Subject
    preferred: Annotated[bytes, Meta(max_length=limits.MAX_NAMED_NODES * 8)] = b""
    """The first 8 bytes of the ID of each witness whom the asker most wants to hear."""


class Answer(Message, frozen=True):
    """The reply to a query or look-up. Tickets without a proof are ignored."""

    tickets: Records = ()
    proof: Signed | None = None


class Publish(Message, frozen=True):
    """Keep these tickets of mine under their subjects' overlay keys."""

    tickets: Records


class Feedback(Message, frozen=True):
    """`ticket`, which you handed me under `proof`, is contradicted by `observed`."""

    ticket: Signed
    proof: Signed
    observed: Signed
    hops: Hops


class Equivocation(Struct, frozen=True, array_like=True):
    """Two different tickets of one author, subject and sequence number."""

    first: Signed
    second: Signed


class Exchange(Message, frozen=True):
    """Send me your tickets after `cursor`, and these nodes' vouch lists if newer than mine."""

    cursor: SequenceNumber = 0
    wanted: Annotated[dict[NodeId, SequenceNumber], Meta(max_length=limits.MAX_NAMED_NODES)] = {}


class Ledger(Message, frozen=True):
    """The reply to an exchange."""

    cursor: SequenceNumber = 0
    tickets: Records = ()
    vouch_lists: Records = ()
    recommendations: Annotated[dict[NodeId, Unit], Meta(max_length=limits.MAX_NAMED_NODES)] = {}
    equivocations: Annotated[tuple[Equivocation, ...], Meta(max_length=limits.MAX_ACCUSATIONS)] = ()
    hearsay: Records = ()
    """Recent tickets of the sender's own TNL members."""
    doubted_on: Annotated[dict[NodeId, TopicNames], Meta(max_length=limits.MAX_NAMED_NODES)] = {}
    """For a poor recommendation, the topics that it rests on. One that is not here bears on all."""


class Register(Message, frozen=True):
    """Who is in this cluster? With `member`, count me in; that record may also say that I leave."""

    cluster: Name
    member: Signed | None = None


class Roster(Message, frozen=True):
    members: Records = ()


class Done(Message, frozen=True):
    """The reply to a request that needs no other."""


class Refusal(Message, frozen=True):
    """`reason` is `busy`, `distrusted`, `invalid` or `unsupported`; later versions may add others."""

    reason: Name
    detail: Annotated[str, Meta(max_length=512)] = ""


class _Typed(Struct):
    type: str


_KNOWN = {kind.__name__.lower() for kind in Message.__subclasses__()}
_decoder = msgspec.msgpack.Decoder(
    Query | Lookup | Answer | Publish | Feedback | Exchange | Ledger | Register | Roster | Done | Refusal
)
_type_decoder = msgspec.msgpack.Decoder(_Typed)
_encoder = msgspec.msgpack.Encoder()


def encode(message: Message) -> bytes:
    return _encoder.encode(message)


def decode(data: bytes | memoryview) -> Message:
    """Raises MalformedError, or UnsupportedError for a type that a later version may have added."""
    if len(data) > limits.MAX_MESSAGE_BYTES:
        raise MalformedError(f"a message is longer than {limits.MAX_MESSAGE_BYTES} bytes")
    try:
        message: Message = _decoder.decode(data)
    except (msgspec.DecodeError, RecursionError, ValueError) as error:
        if _is_of_unknown_type(data):
            raise UnsupportedError("unknown message type") from None
        raise MalformedError(f"malformed message: {str(error)[:200]}") from None
    return message


def _is_of_unknown_type(data: bytes | memoryview) -> bool:
    try:
        return _type_decoder.decode(data).type not in _KNOWN
    except (msgspec.DecodeError, RecursionError, ValueError):
        return False
