"""The topics in a ticket's body, within the size that every release accepts."""

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

import msgspec
from msgspec.structs import replace

from trustd.protocol.records import NO_TOPICS, TicketBody
from trustd.protocol.subjects import plain_text
from trustd.trust.topics import MAX_REASON, MAX_TOPICS, Topic

_REASON_LENGTHS = (MAX_REASON, 96, 48, 24, 0)
_decode = msgspec.msgpack.Decoder(tuple[Topic, ...]).decode
_encode = msgspec.msgpack.Encoder().encode


def encode_with_topics(body: TicketBody, topics: Sequence[Topic]) -> bytes:
    """To fit, the reasons are cut short, and then the oldest topics are left out."""
    for count, length in product(range(len(topics), 0, -1), _REASON_LENGTHS) if topics else ():
        told = [replace(each, reason=each.reason[:length]) for each in topics[:count]]
        encoded = _encode(replace(body, topics=msgspec.Raw(_encode(told))))
        if len(encoded) <= TicketBody.MAX_BYTES:
            return encoded
    return _encode(replace(body, topics=NO_TOPICS))


def read_topics(encoded: msgspec.Raw) -> tuple[Topic, ...]:
    """None of them if they cannot be read. Each name counts once, and a reason is bounded, plain text."""
    if len(encoded) == len(NO_TOPICS):
        return ()
    return _read(bytes(encoded))


@lru_cache(maxsize=256)  # A ticket is read several times on its way, and those of a batch are much alike.
def _read(encoded: bytes) -> tuple[Topic, ...]:
    try:
        topics = {each.name: each for each in _decode(encoded)[:MAX_TOPICS]}.values()
    except (msgspec.DecodeError, RecursionError, ValueError):
        return ()
    return tuple([replace(each, reason=plain_text(each.reason[:MAX_REASON])) for each in topics])
