"""Rows as msgpack. Fields are stored by name, so one that is added with a default needs no migration."""

from operator import attrgetter
from typing import Generic, TypeVar

import msgspec

from trustd.protocol.errors import InvalidInputError
from trustd.protocol.notary import read_ticket
from trustd.protocol.records import Signed
from trustd.store.rows import Event, Experience, HeldTicket, Observation, Watched

Value = TypeVar("Value")

encode = msgspec.msgpack.Encoder().encode


class Codec(Generic[Value]):
    def __init__(self, kind: type[Value]) -> None:
        self._decoder = msgspec.msgpack.Decoder(kind)

    def decode(self, body: object) -> Value:
        if not isinstance(body, bytes):
            raise msgspec.DecodeError("expected a blob")
        return self._decoder.decode(body)

    def encode(self, value: Value) -> bytes:
        """Refuses a value outside its type's ranges, which would look like damage when read back."""
        try:
            body = encode(value)
            self._decoder.decode(body)
        except (ValueError, OverflowError, msgspec.MsgspecError) as error:
            raise InvalidInputError(f"this {type(value).__name__} cannot be stored: {error}") from None
        return body


OBSERVATION = Codec(Observation)
EXPERIENCE = Codec(Experience)
EVENT = Codec(Event)
WATCHED = Codec(Watched)
SIGNED = Codec(Signed)

# A ticket's notes are those of its fields that have no column.
_NOTED = [
    field for field in msgspec.structs.fields(HeldTicket) if field.name not in ("ticket", "seen", "proof")
]
_Notes = msgspec.defstruct(
    "Notes", [(each.name, each.type, each.default) for each in _NOTED], omit_defaults=True
)
_noted_of = attrgetter(*(field.name for field in _NOTED))
_NOTES = Codec(_Notes)


def encode_notes(held: HeldTicket) -> bytes:
    return encode(_Notes(*_noted_of(held)))


def decode_ticket(seen: float, ticket: bytes, notes: bytes, proof: bytes | None) -> HeldTicket:
    noted = msgspec.structs.asdict(_NOTES.decode(notes))
    opened = None if proof is None else SIGNED.decode(proof)
    return HeldTicket(read_ticket(SIGNED.decode(ticket)), seen, proof=opened, **noted)
