"""The requests and replies that nodes exchange over links.

A message is a msgpack map whose `type` names it. Unknown fields are ignored and an unknown type is
refused as unsupported, so later versions can add both.
"""

from functools import reduce
from operator import or_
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
    whole: bool = False
    """Hand over all of them, for a mirror's copy."""
    mirror: bool = False
    """Answer from a copy of what the subject's holders keep."""


class Answer(Message, frozen=True):
    """The reply to a query or look-up. Tickets without a proof are ignored."""

    tickets: Records = ()
    proof: Signed | None = None
    whole: bool = False
    """To a look-up with `whole` or `mirror`, which the first release ignores: it was heeded."""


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
    """Send me your log after `cursor`, and these nodes' vouch lists if newer than mine."""

    cursor: SequenceNumber = 0
    wanted: Annotated[dict[NodeId, SequenceNumber], Meta(max_length=limits.MAX_NAMED_NODES)] = {}
    follows: bool = False
    """I vouch for you: push me what is new from now on."""
    compares: bool = False
    """If you do not know my cursor, send checksums and not the whole log. Earlier releases cannot compare."""
    skipped: Annotated[tuple[NodeId, ...], Meta(max_length=limits.MAX_NAMED_NODES)] = ()
    """Leave out these authors, whom I hear at first hand."""
    wants_checksums: bool = False


class Ledger(Message, frozen=True):
    """The reply to an exchange."""

    cursor: SequenceNumber = 0
    tickets: Records = ()
    vouch_lists: Records = ()
    recommendations: Annotated[dict[NodeId, Unit], Meta(max_length=limits.MAX_NAMED_NODES)] = {}
    equivocations: Annotated[tuple[Equivocation, ...], Meta(max_length=limits.MAX_ACCUSATIONS)] = ()
    hearsay: Records = ()
    """Other nodes' tickets from the sender's log."""
    doubted_on: Annotated[dict[NodeId, TopicNames], Meta(max_length=limits.MAX_NAMED_NODES)] = {}
    """For a poor recommendation, the topics that it rests on. One that is not here bears on all."""
    more: bool = False
    """Ask again at once."""
    rest: Annotated[float, Meta(ge=0)] = 0.0
    """An edge node pushes what is new, so spare it routine requests for this many seconds."""
    checksums: Annotated[dict[NodeId, SequenceNumber], Meta(max_length=2 * limits.MAX_NAMED_NODES)] = {}
    """For each author that you may read here, the sum of the digests of its entries."""
    outsider: bool = False
    """You are not in my audience, so drop a vouch list of mine that is not public."""


class Push(Message, frozen=True):
    """My log from the cursor `after` up to `cursor`. Without those, just its newest entries."""

    after: SequenceNumber = 0
    cursor: SequenceNumber = 0
    tickets: Records = ()
    hearsay: Records = ()
    more: bool = False
    """An exchange would bring more."""
    vouch_lists: Records = ()


class Compare(Message, frozen=True):
    """Which are the highest keys below this one, of that author's entries in your log?"""

    author: NodeId
    below: SequenceNumber
    limit: Annotated[int, Meta(ge=1, le=limits.MAX_KEYS)] = limits.MAX_KEYS


class Keys(Message, frozen=True):
    """The reply to a comparison."""

    keys: Annotated[tuple[SequenceNumber, ...], Meta(max_length=limits.MAX_KEYS)] = ()


class Fetch(Message, frozen=True):
    """Send me that author's entries with these keys, in a ledger."""

    author: NodeId
    keys: Annotated[tuple[SequenceNumber, ...], Meta(max_length=limits.MAX_TICKETS)]


class Recall(Message, frozen=True):
    """I hold these tickets of yours, and your log does not. Send me your present word, in a ledger."""

    tickets: Records


class Arrival(Message, frozen=True):
    """This run of mine is here, and these were my earlier keys, the oldest first."""

    run: Signed
    successions: Annotated[tuple[Signed, ...], Meta(max_length=limits.MAX_SUCCESSIONS)] = ()


class OtherRuns(Message, frozen=True):
    """The reply to an arrival: what else has arrived under your key."""

    runs: Annotated[tuple[Signed, ...], Meta(max_length=limits.MAX_RUNS)] = ()


class Join(Message, frozen=True):
    """Sent under an invitation's own key: it is taken up by the node that signed this acceptance."""

    acceptance: Signed


class Welcome(Message, frozen=True):
    """The reply to a join: what the inviter calls itself and its guest, and the way into a closed network."""

    inviter: Annotated[str, Meta(max_length=64)] = ""
    guest: Annotated[str, Meta(max_length=64)] = ""
    admissions: Records = ()


class Roll(Message, frozen=True):
    """Between members of a closed network, and its own reply: a digest of all my admissions, and some."""

    digest: Annotated[bytes, Meta(max_length=32)] = b""
    admissions: Records = ()


class Register(Message, frozen=True):
    """Who is in this cluster? With `member`, count me in; that record may also say that I leave."""

    cluster: Name
    member: Signed | None = None


class Roster(Message, frozen=True):
    members: Records = ()


class Done(Message, frozen=True):
    """The reply to a request that needs no other."""


class Refusal(Message, frozen=True):
    """`reason` is a word such as `busy`, `distrusted`, `invalid` or `unsupported`."""

    reason: Name
    detail: Annotated[str, Meta(max_length=512)] = ""


class _Typed(Struct):
    type: str


_KNOWN = {kind.__name__.lower() for kind in Message.__subclasses__()}
_decoder = msgspec.msgpack.Decoder(reduce(or_, Message.__subclasses__()))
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
