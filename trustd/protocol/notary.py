"""The one place where records are signed and where their signatures are checked."""

from collections.abc import Iterable
from functools import cache
from typing import Any, TypeVar

import msgspec

from trustd.crypto.identity import NodeId, Signer, node_id
from trustd.protocol.errors import ForgedError, MalformedError
from trustd.protocol.lru import Lru, WeighedLru
from trustd.protocol.records import Body, Handover, Signed, Ticket, TicketBody
from trustd.protocol.subjects import from_wire, is_canonical, is_range
from trustd.protocol.ticket_topics import read_topics

MAX_REMEMBERED = 2048
MAX_REMEMBERED_BYTES = 1024 * 1024

BodyType = TypeVar("BodyType", bound=Body)
Verified = Lru[Signed, Any]

encode_body = msgspec.msgpack.Encoder().encode


@cache
def _decoder(kind: type[Body]) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind)


def decode_body(kind: type[BodyType], body: bytes) -> BodyType:
    try:
        decoded: BodyType = _decoder(kind).decode(body)
    except (msgspec.DecodeError, RecursionError, ValueError) as error:
        raise MalformedError(f"malformed {kind.KIND.decode()}: {error}") from None
    return decoded


def read_ticket(signed: Signed) -> Ticket:
    """Decode a ticket without checking its signature: for those that we signed or stored ourselves."""
    return _read(signed, node_id(signed.key), signed.digest())


def read_statement(body: bytes) -> Ticket:
    """Decode the body of one of our own tickets, which has no author or signature until it is sent."""
    return _read(Signed(b"", body, b""), "", b"")


def _read(signed: Signed, author: NodeId, digest: bytes) -> Ticket:
    said = decode_body(TicketBody, signed.body)
    if is_range(said.subject):  # Passed on, it would cost the first release every ticket beside it.
        raise MalformedError("a range does not travel as an address")
    return Ticket(
        author,
        from_wire(said.subject),
        said.sequence,
        said.issued,
        said.summary,
        said.public,
        signed,
        digest,
        read_topics(said.topics),
        said.replaces_until,
    )


def _check_size(kind: type[Body], signed: Signed) -> None:
    if len(signed.body) > kind.MAX_BYTES:
        raise MalformedError(f"a {kind.KIND.decode()} is longer than {kind.MAX_BYTES} bytes")


class Notary:
    """Signs for one node of one network.

    `verified` remembers the records that have passed. Notaries of one network may share it.
    """

    def __init__(self, signer: Signer, network: str, verified: Verified | None = None) -> None:
        self.id = signer.id
        self.public_key = signer.public_key
        self.network = network
        self._signer = signer
        self._prefix = b"trustd\0" + network.encode() + b"\0"
        if verified is None:
            verified = WeighedLru(MAX_REMEMBERED, MAX_REMEMBERED_BYTES, lambda signed, _: len(signed.body))
        self._verified = verified

    def sign(self, body: Body) -> Signed:
        return self.sign_bytes(body.KIND, encode_body(body))

    def sign_bytes(self, kind: bytes, body: bytes) -> Signed:
        return Signed(self.public_key, body, self._signer.sign(self._prefix + kind + b"\0" + body))

    def open(self, kind: type[BodyType], signed: Signed) -> BodyType:
        """What the holder of `signed.key` said. Raises MalformedError if it did not."""
        body = decode_body(kind, signed.body)
        self._check(kind, signed)
        return body

    def read_unchecked(self, kind: type[BodyType], signed: Signed) -> BodyType:
        """Decode a record that came from its signer over a link, and that no third node will be shown."""
        _check_size(kind, signed)
        return decode_body(kind, signed.body)

    def open_remembered(self, kind: type[BodyType], signed: Signed) -> BodyType:
        """`open`, for records that arrive again and again."""
        body = self._verified.recall(signed)
        if not isinstance(body, kind):
            body = self.open(kind, signed)
            self._verified.put(signed, body)
        return body

    def open_ticket(self, signed: Signed) -> Ticket:
        ticket = self._verified.recall(signed)
        if isinstance(ticket, Ticket):
            return ticket
        self._check(TicketBody, signed)
        ticket = read_ticket(signed)
        if not is_canonical(ticket.subject):
            raise MalformedError("a ticket's subject is not in its canonical spelling")
        self._verified.put(signed, ticket)
        return ticket

    def count_unverified(self, records: Iterable[Signed]) -> int:
        """How many signatures it would take to open these."""
        return sum(signed not in self._verified for signed in records)

    def prove(self, asker: NodeId, query: bytes, now: float, digests: Iterable[bytes]) -> Signed:
        return self.sign(Handover(asker, query, now, b"".join(digests)))

    def _check(self, kind: type[Body], signed: Signed) -> None:
        _check_size(kind, signed)
        data = self._prefix + kind.KIND + b"\0" + signed.body
        if not self._signer.verify(signed.key, data, signed.signature):
            raise ForgedError(f"a {kind.KIND.decode()} record is not signed by its author")
