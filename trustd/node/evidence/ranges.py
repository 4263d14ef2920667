"""Addresses and ranges as numbers, and finding the ranges that hold an address without a search."""

import socket
from bisect import insort
from collections.abc import Iterable
from ipaddress import ip_network
from typing import NamedTuple

from trustd.protocol.subjects import is_range


class Span(NamedTuple):
    bits: int
    """32 or 128."""
    first: int
    last: int

    @property
    def prefix_length(self) -> int:
        return self.bits - (self.last - self.first).bit_length()

    def holds(self, other: "Span") -> bool:
        return self.bits == other.bits and self.first <= other.first and other.last <= self.last

    def widened(self, length: int) -> str:
        """The subject of the range with this prefix length around it."""
        first = self.first >> (self.bits - length) << (self.bits - length)
        return f"ip:{ip_network((first.to_bytes(self.bits // 8), length))}"


def span_of(subject: str) -> Span | None:
    """None for a subject that is no address or range."""
    kind, _, value = subject.partition(":")
    if kind != "ip":
        return None
    host, _, length = value.partition("/")
    bits, family = (128, socket.AF_INET6) if ":" in host else (32, socket.AF_INET)
    try:
        first = int.from_bytes(socket.inet_pton(family, host))
        return Span(bits, first, first | (1 << bits - int(length or bits)) - 1)
    except (OSError, ValueError):  # The first release held tickets about ranges unchecked.
        return None


class RangeLengths:
    """The prefix lengths that have been in use. There are few, so none is ever taken out."""

    def __init__(self, subjects: Iterable[str] = ()) -> None:
        self._lengths: dict[int, list[int]] = {}
        for subject in subjects:
            self.note(subject)

    def note(self, subject: str) -> None:
        if is_range(subject) and (span := span_of(subject)):
            lengths = self._lengths.setdefault(span.bits, [])
            if span.prefix_length not in lengths:
                insort(lengths, span.prefix_length)

    def around(self, subject: str) -> list[str]:
        """The wider ranges of those lengths that hold the subject, the narrowest first."""
        if not self._lengths or (span := span_of(subject)) is None:
            return []
        lengths = reversed(self._lengths.get(span.bits, []))
        return [span.widened(length) for length in lengths if length < span.prefix_length]
