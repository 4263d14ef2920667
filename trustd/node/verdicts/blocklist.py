"""Which ruling decides an address, for one answer and for the whole blocklist alike.

The firmest ground decides, and among rulings on one ground the narrowest range.
"""

from collections.abc import Iterable, Sequence
from enum import IntEnum
from ipaddress import IPv4Address, IPv6Address

from msgspec import Struct

from trustd.node.evidence.ranges import Span, span_of
from trustd.trust.bans import Ban

Address = IPv4Address | IPv6Address


class Ground(IntEnum):
    RULE = 0
    FIRST_HAND = 1
    PROTECTED = 2
    HEARSAY = 3


class Ruling(Struct, frozen=True, gc=False):
    """That a subject, which may be a range, is refused or spared."""

    subject: str
    ground: Ground
    blocks: bool
    label: str = ""
    """It may hold the operator's own text."""
    bans: Sequence[Ban] = ()


class Blocked(Struct, frozen=True):
    """A run of addresses, both ends included."""

    first: Address
    last: Address
    label: str


def firmest_first(narrowest_first: Iterable[Ruling]) -> list[Ruling]:
    """Of the rulings that cover one subject, the first of these decides."""
    return sorted(narrowest_first, key=lambda ruling: ruling.ground)


def blocked_ranges(rulings: Iterable[Ruling]) -> list[Blocked]:
    """Sorted and disjoint."""
    spans = [(span, ruling) for ruling in rulings if (span := span_of(ruling.subject))]
    spans.sort(key=lambda each: (each[0].bits, each[0].first, -each[0].last, each[1].ground))

    # Ranges nest or are apart, so one pass with a stack of the enclosing ones cuts them up.
    runs: list[Blocked] = []
    enclosing: list[tuple[Span, Ruling]] = []
    position = 0
    for span, ruling in spans:
        while enclosing and not enclosing[-1][0].holds(span):
            position = _emit(runs, enclosing[-1], position, enclosing.pop()[0].last)
        if enclosing and enclosing[-1][1].ground < ruling.ground:
            continue
        if enclosing:
            _emit(runs, enclosing[-1], position, span.first - 1)
        enclosing.append((span, ruling))
        position = span.first
    for outer in reversed(enclosing):
        position = _emit(runs, outer, position, outer[0].last)
    return runs


def _emit(runs: list[Blocked], decided: tuple[Span, Ruling], first: int, last: int) -> int:
    span, ruling = decided
    if ruling.blocks and first <= last:
        kind = IPv4Address if span.bits == 32 else IPv6Address
        runs.append(Blocked(kind(first), kind(last), ruling.label))
    return last + 1
