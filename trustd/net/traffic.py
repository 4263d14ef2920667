"""Counts what the node sends, receives and refuses."""

from collections import Counter

from msgspec import Struct, field


class Traffic(Struct):
    """Running totals of frames and datagrams, without TLS and IP headers."""

    bytes_in: int = 0
    bytes_out: int = 0
    messages_in: int = 0
    messages_out: int = 0
    refusals: Counter[str] = field(default_factory=Counter)

    def received(self, size: int) -> None:
        self.messages_in += 1
        self.bytes_in += size

    def sent(self, size: int) -> None:
        self.messages_out += 1
        self.bytes_out += size
