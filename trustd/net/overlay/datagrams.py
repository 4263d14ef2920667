"""What travels over UDP: the overlay's signed questions and replies. Plain functions of bytes.

A datagram is the version (1 byte), the start of the SHA-256 of the network's name (4), QUESTION or REPLY (1),
the attempt (1), the nonce (12), the length of the signed record (2), that record, and zeros as padding.
A contact is an ID (20 bytes), an IP address (4 or 16) and a port (2). Integers are big-endian.
"""

import socket
import struct
from collections.abc import Container
from hashlib import sha256
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from trustd.crypto.identity import ID_BYTES, NodeId
from trustd.net.addresses import MAX_PORT, Endpoint, Scope, is_ipv6, plain, scope
from trustd.net.overlay.lookup import CONTACTS_PER_REPLY
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import PROTOCOL_VERSION
from trustd.protocol.notary import encode_body
from trustd.protocol.records import Body, SequenceNumber, Signed

QUESTION, REPLY = 1, 2
NONCE_BYTES = 12
TOKEN_BYTES = 8
MAX_DATAGRAM_BYTES = 1232
"""What every IPv6 path carries whole."""
PING_BYTES = 180
FIND_BYTES = 600
"""Questions are padded to these sizes, because no reply may be longer than its question."""
MAX_ADDRESS_RECORD_BYTES = 256
MAX_RECORD_SECONDS = 3 * 3600
MAX_RELAYS = 3
MAX_LAN_ADDRESSES = 2

_HEADER = struct.Struct(f"!B4sBB{NONCE_BYTES}sH")
_PORT_BYTES = 2
_FAMILIES = {4: socket.AF_INET, 16: socket.AF_INET6}
_signed_decoder = msgspec.msgpack.Decoder(Signed)

RawId = Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]


class Contact(Struct, frozen=True, gc=False, cache_hash=True):
    """A node at an address. It serves kademlia's buckets as a `Node`, and can be hashed."""

    id: NodeId
    host: str
    port: int

    @property
    def long_id(self) -> int:
        return int(self.id, 16)

    @property
    def endpoint(self) -> Endpoint:
        return self.host, self.port


class RpcRequest(Body, frozen=True):
    """A question is a ping. With `target` it asks for the nearest contacts, and with `record` it stores."""

    KIND = b"question"

    nonce: bytes
    to: RawId
    port: Annotated[int, Meta(ge=0, le=MAX_PORT)]
    """Where the asker can be reached, or 0 if it is to stay out of routing tables."""
    target: RawId | None = None
    record: Signed | None = None
    token: bytes = b""
    can_turn: bool = False
    """The asker would go to a mirror of `target`, if that is crowded."""


class Reply(Body, frozen=True):
    KIND = b"reply"

    nonce: bytes
    member: bool
    token: Annotated[bytes, Meta(max_length=TOKEN_BYTES)]
    """Shown in a store, it proves that the asker receives at its address."""
    contacts: Annotated[tuple[bytes, ...], Meta(max_length=CONTACTS_PER_REPLY)] = ()
    record: Signed | None = None
    stored: bool = False
    crowded: bool = False


class Lan(Struct, frozen=True, array_like=True):
    """Where a node is for those behind the same router, which may not pass them on to its own outer port."""

    site: Annotated[bytes, Meta(min_length=4, max_length=4)]
    """The router's public IPv4 address."""
    endpoints: Annotated[tuple[bytes, ...], Meta(max_length=MAX_LAN_ADDRESSES)]


class AddressRecord(Body, frozen=True):
    """Where its signer is, and through whom it can be reached if not there."""

    KIND = b"address"

    sequence: SequenceNumber
    lifetime: Annotated[int, Meta(ge=0, le=MAX_RECORD_SECONDS)]
    """Seconds from when it is first stored. Relative, because clocks differ."""
    direct: bytes | None
    relays: Annotated[tuple[bytes, ...], Meta(max_length=MAX_RELAYS)]
    lan: Lan | None = None


class Datagram(NamedTuple):
    network: bytes
    kind: int
    attempt: int
    """Which sending of a question this is, or answers. It keeps round-trip times exact."""
    nonce: bytes
    signed: Signed


def network_tag(name: str) -> bytes:
    return sha256(name.encode()).digest()[:4]


def encode_datagram(datagram: Datagram, padded_to: int = 0) -> bytes:
    network, kind, attempt, nonce, signed = datagram
    content = encode_body(signed)
    header = _HEADER.pack(PROTOCOL_VERSION, network, kind, attempt, nonce, len(content))
    return (header + content).ljust(padded_to, b"\0")


def decode_datagram(data: bytes) -> Datagram:
    """Checks the form, not the signature. Raises MalformedError."""
    if not _HEADER.size < len(data) <= MAX_DATAGRAM_BYTES:
        raise MalformedError(f"a datagram of {len(data)} bytes")
    version, network, kind, attempt, nonce, length = _HEADER.unpack_from(data)
    if version != PROTOCOL_VERSION or kind not in (QUESTION, REPLY):
        raise MalformedError("a datagram of an unknown version or kind")
    try:
        signed = _signed_decoder.decode(data[_HEADER.size : _HEADER.size + length])
    except (msgspec.DecodeError, RecursionError, ValueError):
        raise MalformedError("a datagram without a signed record") from None
    return Datagram(network, kind, attempt, nonce, signed)


def encode_endpoint(endpoint: Endpoint) -> bytes:
    host, port = endpoint
    family = socket.AF_INET6 if is_ipv6(host) else socket.AF_INET
    return socket.inet_pton(family, host) + port.to_bytes(_PORT_BYTES)


def encode_contact(contact: Contact) -> bytes:
    return bytes.fromhex(contact.id) + encode_endpoint(contact.endpoint)


def decode_contact(data: bytes) -> Contact:
    host, port = data[ID_BYTES:-_PORT_BYTES], int.from_bytes(data[-_PORT_BYTES:])
    if len(host) not in _FAMILIES or not port:
        raise MalformedError("a malformed contact")
    return Contact(data[:ID_BYTES].hex(), plain(socket.inet_ntop(_FAMILIES[len(host)], host)), port)


def contacts_in(record: AddressRecord) -> list[Contact]:
    """The addresses that a record names for all to use. Raises MalformedError."""
    return [decode_contact(data) for data in (record.direct, *record.relays) if data is not None]


def lan_contacts(author: NodeId, lan: Lan | None, own_hosts: Container[str]) -> list[Contact]:
    """The author's private addresses, if it says that it is behind our router."""
    if lan is None or socket.inet_ntoa(lan.site) not in own_hosts:
        return []
    try:
        contacts = [decode_contact(bytes.fromhex(author) + endpoint) for endpoint in lan.endpoints]
    except MalformedError:
        return []
    return [contact for contact in contacts if scope(contact.host) is Scope.PRIVATE]
