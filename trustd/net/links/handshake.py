"""How the two ends of a pipe learn who the other is.

TLS has proved the listener's key. The dialler proves its own by signing the listener's fresh nonce
together with the listener's certificate, so the signature is worthless on any other pipe.
In a closed network the dialler shows its credentials first, and an outsider never sees the listener's.

Three binary messages of msgpack pass: the listener's `Challenge`, the dialler's signed `Hello`, and the
listener's `HelloReply`. Their hashes are SHA-256.
"""

import secrets
from collections.abc import Callable
from hashlib import sha256
from ipaddress import ip_address
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import NodeId, node_id
from trustd.net.access_control import AccessControl
from trustd.net.addresses import MAX_PORT, plain
from trustd.net.interface import MAX_CREDENTIALS_BYTES, UnreachableError
from trustd.net.links.certificate import certificate_of, key_in
from trustd.net.links.pipe import Pipe
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import PROTOCOL_VERSION
from trustd.protocol.notary import Notary, encode_body
from trustd.protocol.records import Body, Signed

HANDSHAKE_SECONDS = 10.0
MAX_HANDSHAKE_BYTES = 1024 + MAX_CREDENTIALS_BYTES
NONCE_BYTES = 16

NO_MEMBER = "it is a closed network, and this node is no member"

Step = TypeVar("Step")
Wanted = Callable[[NodeId], bool]
"""Asked once the listener has proved its key, and before the dialler says who it is."""
Credentials = Annotated[bytes, Meta(max_length=MAX_CREDENTIALS_BYTES)]


class Challenge(Struct, frozen=True, array_like=True):
    versions: tuple[int, ...]
    network: bytes
    """The hash of its name."""
    nonce: Annotated[bytes, Meta(min_length=NONCE_BYTES, max_length=NONCE_BYTES)]


class Hello(Body, frozen=True):
    KIND = b"hello"

    version: int
    nonce: bytes
    certificate: bytes
    """The hash of the listener's."""
    port: Annotated[int, Meta(ge=0, le=MAX_PORT)]
    """Where the dialler can be dialled, or 0."""
    seen: bytes
    """The listener's IP address, as dialled."""
    credentials: Credentials = b""


class HelloReply(Struct, frozen=True, array_like=True):
    accepted: bool
    seen: bytes
    """The dialler's IP address, as the listener sees it."""
    credentials: Credentials = b""
    outsider: bool = False
    """Whether the dialler is refused for being no member."""


class Greeting(Struct, frozen=True):
    """What a handshake has established."""

    peer: NodeId
    dialled: bool
    port: int
    """The peer's listening port, or 0."""
    seen: str
    """Our host, as the peer says that it sees it."""
    guest_of: NodeId | None = None
    """Who has invited the peer, if it is no member."""


class OwnAddressError(UnreachableError):
    """We have dialled ourselves."""


class OutsiderError(UnreachableError):
    """The dialler is neither a member nor a guest."""


def decode_step(kind: type[Step], data: bytes) -> Step:
    if len(data) > MAX_HANDSHAKE_BYTES:
        raise MalformedError("its handshake is too long")
    try:
        return msgspec.msgpack.decode(data, type=kind)
    except (msgspec.DecodeError, RecursionError, ValueError):
        raise MalformedError("its handshake is malformed") from None


class Handshake:
    """Both methods raise UnreachableError or MalformedError. The caller bounds the wait."""

    def __init__(self, identity: Identity, notary: Notary, access: AccessControl | None = None) -> None:
        self._notary, self._access = notary, access or AccessControl()
        self._network = sha256(notary.network.encode()).digest()
        self._certificate = sha256(certificate_of(identity)).digest()

    async def dial(
        self, pipe: Pipe, expected: NodeId | None, port: int, own_port: int, wanted: Wanted | None = None
    ) -> Greeting:
        challenge = await _receive(pipe, Challenge)
        certificate = pipe.certificate()
        peer = node_id(key_in(certificate))
        if challenge.network != self._network:
            raise UnreachableError(f"it belongs to another network, not to {self._notary.network!r}")
        if PROTOCOL_VERSION not in challenge.versions:
            raise UnreachableError("it speaks another version of the protocol")
        if peer == self._notary.id:
            raise OwnAddressError("it is this node itself")
        if expected not in (None, peer):
            raise UnreachableError(f"another node listens there: {peer}, not {expected}")
        if wanted is not None and not wanted(peer):
            raise UnreachableError("no link to it is wanted")
        seen, digest = ip_address(pipe.host).packed, sha256(certificate).digest()
        hello = Hello(PROTOCOL_VERSION, challenge.nonce, digest, own_port, seen, self._access.credentials())
        await pipe.send(encode_body(self._notary.sign(hello)))
        reply = await _receive(pipe, HelloReply)
        if not reply.accepted:
            raise UnreachableError(NO_MEMBER if reply.outsider else "it has no room for another link")
        if not self._access.admits(peer, reply.credentials):
            raise UnreachableError("it is no member of this closed network")
        return Greeting(peer, True, port, _host(reply.seen))

    async def accept(self, pipe: Pipe, has_room: Callable[[NodeId, Pipe], bool]) -> Greeting:
        nonce = secrets.token_bytes(NONCE_BYTES)
        await pipe.send(encode_body(Challenge((PROTOCOL_VERSION,), self._network, nonce)))
        signed = await _receive(pipe, Signed)
        hello, peer = self._notary.open(Hello, signed), node_id(signed.key)
        meant_for_us = (PROTOCOL_VERSION, nonce, self._certificate)
        if (hello.version, hello.nonce, hello.certificate) != meant_for_us or peer == self._notary.id:
            raise MalformedError("its hello was made for another link")
        own_host, seen = _host(hello.seen), ip_address(pipe.host).packed
        member = self._access.admits(peer, hello.credentials)
        guest_of = None if member else self._access.host_of(peer)
        if not member and guest_of is None:
            await pipe.send(encode_body(HelloReply(False, seen, outsider=True)))
            raise OutsiderError(peer)
        accepted = not member or has_room(peer, pipe)
        await pipe.send(
            encode_body(HelloReply(accepted, seen, self._access.credentials() if accepted else b""))
        )
        if not accepted:
            raise UnreachableError("we have no room for another link")
        return Greeting(peer, False, hello.port, own_host, guest_of)


async def _receive(pipe: Pipe, kind: type[Step]) -> Step:
    data = await pipe.receive()
    if data is None:
        raise UnreachableError("it closed the connection")
    return decode_step(kind, data)


def _host(packed: bytes) -> str:
    try:
        return plain(str(ip_address(packed)))
    except ValueError:
        raise MalformedError("its handshake names no IP address") from None
