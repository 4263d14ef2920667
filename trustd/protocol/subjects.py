"""Subjects are `kind:value`, and all spellings of one thing become one subject."""

import base64
import binascii
import ipaddress
import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache, partial
from hashlib import sha256
from typing import Annotated

from msgspec import Meta

from trustd.crypto.identity import ID_BYTES, NodeId
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.limits import MAX_SUBJECT_BYTES

KIND = re.compile(r"[a-z][a-z0-9_.-]{0,31}")
_HEX = re.compile(r"[0-9a-fA-F]+")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
_BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
_LIBP2P_CID_PREFIX = b"\x01\x72"

Label = Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9_.-]*\Z", max_length=64)]
"""The name of a network, a cluster or a token."""


def canonical(text: str) -> str:
    """The one spelling of a subject."""
    kind, colon, value = text.partition(":")
    kind, value = kind.strip().lower(), value.strip()
    shown = repr(text[:80])
    if not colon or not value or not KIND.fullmatch(kind):
        raise InvalidInputError(f"{shown} is not a subject: write kind:value, such as ip:192.0.2.7")
    if _UNPRINTABLE.search(value):
        raise InvalidInputError(f"the subject {shown} holds a control character")
    try:
        subject = f"{kind}:{_SPELLINGS.get(kind, _text)(value)}"
    except ValueError as error:
        raise InvalidInputError(f"{shown} is not a valid {kind} subject: {error}") from None
    if len(subject.encode()) > MAX_SUBJECT_BYTES:
        raise InvalidInputError(f"the subject {shown} is longer than {MAX_SUBJECT_BYTES} bytes")
    return subject


@lru_cache(maxsize=256)  # The tickets of one answer share their subjects.
def is_canonical(text: str) -> bool:
    try:
        return canonical(text) == text
    except InvalidInputError:
        return False


def parse_node_id(text: str) -> NodeId:
    """A node ID as a user writes it, with or without `node:`."""
    try:
        return _hex((2 * ID_BYTES,), text.strip().lower().removeprefix("node:"))
    except ValueError as error:
        raise InvalidInputError(f"{text[:80]!r} is not a node ID: {error}") from None


def overlay_key(subject: str) -> bytes:
    """Where in the overlay a subject's tickets are kept."""
    return sha256(subject.encode()).digest()[:ID_BYTES]


def _text(value: str) -> str:
    return unicodedata.normalize("NFC", value)


def _hex(lengths: tuple[int, ...], value: str) -> str:
    if len(value) not in lengths or not _HEX.fullmatch(value):
        raise ValueError(f"expected {' or '.join(map(str, lengths))} hexadecimal digits")
    return value.lower()


def _address(value: str) -> str:
    # A zone names an interface of one host, and means nothing to the others.
    address = ipaddress.ip_address(value.removeprefix("[").removesuffix("]").partition("%")[0])
    return str(getattr(address, "ipv4_mapped", None) or address)


def _base32(value: str) -> bytes:
    try:
        return base64.b32decode(value + "=" * (-len(value) % 8), casefold=True)
    except binascii.Error:
        raise ValueError("expected base32") from None


def _info_hash(value: str) -> str:
    return _base32(value).hex() if len(value) == 32 and "=" not in value else _hex((40, 64), value)


def _libp2p_peer(value: str) -> str:
    """A peer ID is written in base58, or as a base32 CID of the same multihash."""
    if not value.lower().startswith("bafz") or len(value) > MAX_SUBJECT_BYTES:
        return _text(value)
    multihash = _base32(value[1:]).removeprefix(_LIBP2P_CID_PREFIX)
    number, digits = int.from_bytes(multihash), ""
    while number:
        number, digit = divmod(number, len(_BASE58))
        digits = _BASE58[digit] + digits
    return "1" * (len(multihash) - len(multihash.lstrip(b"\0"))) + digits


_SPELLINGS: dict[str, Callable[[str], str]] = {
    "node": partial(_hex, (2 * ID_BYTES,)),
    "ip": _address,
    "sha1": partial(_hex, (40,)),
    "sha256": partial(_hex, (64,)),
    "sha512": partial(_hex, (128,)),
    "btih": _info_hash,
    "libp2p": _libp2p_peer,
}
