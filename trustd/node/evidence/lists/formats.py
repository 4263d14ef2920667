"""Reads a published list. Each line shows its own form, so nobody has to name the format.

A list is taken whole or not at all, but for a few lines that are no entries: those are counted.
"""

import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from ipaddress import ip_network

import msgspec
from msgspec import Struct

from trustd.node.evidence.lists.address_set import pack
from trustd.protocol.encodings import GZIP_MAGIC, marked_encoding, other_format
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.spans import EVERYTHING, Span, parse_span
from trustd.store.rows import PackedAddresses

MAX_LIST_BYTES = 64 << 20
MAX_UNPACKED_CHARACTERS = 256 << 20
MAX_ENTRIES = 2_000_000
MAX_LINES = 4 * MAX_ENTRIES
"""This leaves room for comments and blank lines around each entry."""
MAX_SURPLUS_SKIPPED = 100_000
"""Reading ends once the lines that are no entries outnumber the entries by so many."""
MAX_GZIP_READS = 500_000
"""Empty members and padding take time, and give no line. A real list needs under a third of this."""
MAX_LINE = 65_536
_LAST_BLOCKING_LEVEL = 127
"""eMule blocks a range whose access level is at most this."""

# Besides white space: quotes, a later file's byte-order mark, a code page's no-break space, and Ctrl-Z.
_MARGIN = " \t\r\n\"'\xa0\u200b\u3000\ufeff\ufffd\x1a"
_GAP = r"[\s\ufffd]*"
_IPV4 = r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}"
_ADDRESS = rf"{_IPV4}|[0-9A-Fa-f]{{0,4}}:[0-9A-Fa-f:.]{{1,44}}"
_PEER_GUARDIAN = re.compile(rf":{_GAP}({_IPV4}){_GAP}-{_GAP}({_IPV4})\Z")
_EMULE = re.compile(rf"({_ADDRESS}){_GAP}[-,]{_GAP}({_ADDRESS}){_GAP},{_GAP}([0-9]{{1,3}}){_GAP}(?:,|\Z)")
_LEADING = re.compile(
    rf"({_ADDRESS})(?:{_GAP}[-–]{_GAP}({_ADDRESS})|{_GAP}/{_GAP}({_IPV4}|[0-9]{{1,3}}))?"
    rf"(?![^\s\ufffd,;#\"'])(?!{_GAP}(?:/(?!/)|[-–]{_GAP}(?:[0-9]|\Z)))"
    rf"(?![\s,;\"']+{_IPV4})"  # Two addresses could be a range, or just two.
)
_PADDING = re.compile(r"(?<![0-9A-Fa-f])0+(?=[0-9]+(?:\.|\Z))")
_MAPPED = parse_span("::ffff:0:0/96")


class Parsed(Struct, frozen=True):
    addresses: PackedAddresses
    entries: int
    skipped: str
    """What lines were left out, in words; empty if none were."""


class _Record(Struct):
    """A line of Spamhaus's JSON."""

    cidr: str = ""
    type: str = ""


def parse_list(
    data: bytes, length_known: bool = True, abandoned: Callable[[], bool] = lambda: False
) -> Parsed:
    """Raises InvalidInputError, also as soon as it is `abandoned`.

    Without a known length, only its last line's end shows a list whole.
    """
    reading = _Reading()
    try:
        addresses = pack(reading.spans(_lines(data, length_known, abandoned)))
    except (OSError, EOFError, zlib.error):
        raise InvalidInputError("its gzip data is cut off or damaged") from None
    reading.check_whole()
    return Parsed(addresses, reading.entries, reading.skipped_in_words())


class _GzipData(io.BytesIO):
    _reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self._reads += 1
        if self._reads > MAX_GZIP_READS:
            raise InvalidInputError("its gzip data is mostly padding")
        return super().read(size)


def _lines(data: bytes, length_known: bool, abandoned: Callable[[], bool]) -> Iterator[str]:
    zipped = data.startswith(GZIP_MAGIC)
    raw = gzip.GzipFile(fileobj=_GzipData(data)) if zipped else io.BytesIO(data)
    start = raw.read(4096)
    raw.seek(0)
    if kind := other_format(start):
        raise InvalidInputError(f"it is {kind}; only text and gzip can be read")
    # Addresses are ASCII, so a code page needs no guessing.
    text = io.TextIOWrapper(raw, marked_encoding(start) or "utf-8", "replace")
    characters = 0
    for number, line in enumerate(iter(partial(text.readline, MAX_LINE), ""), 1):
        if abandoned():
            raise InvalidInputError("it is no longer wanted")
        if number > MAX_LINES:
            raise InvalidInputError(f"it has more than {MAX_LINES:,} lines")
        characters += len(line)
        if characters > MAX_UNPACKED_CHARACTERS:
            raise InvalidInputError(f"it unpacks to more than {MAX_UNPACKED_CHARACTERS >> 20} MiB")
        if line[-1] != "\n" and len(line) == MAX_LINE:
            raise InvalidInputError("it has an endless line, as a web page or a program has")
        if line[-1] != "\n" and not length_known and not zipped:
            raise InvalidInputError("it is cut off in the middle of a line")
        yield line.strip(_MARGIN)


class _Reading:
    def __init__(self) -> None:
        self.entries = self._skipped = self._records = 0
        self._first_skipped = ""

    def spans(self, lines: Iterator[str]) -> Iterator[Span]:
        for number, line in enumerate(lines, 1):
            if not line or line.startswith(("#", ";", "//")):
                continue
            if line[0] == "<" and not _PEER_GUARDIAN.search(line):
                raise InvalidInputError("it is a web page, not a list")
            try:
                span = self._record(line) if line[0] == "{" and line[-1] == "}" else _entry(line)
            except (ValueError, RecursionError):
                self._skipped += 1
                self._first_skipped = self._first_skipped or f"line {number}, {line[:60]!r}"
                if self._skipped > self.entries + MAX_SURPLUS_SKIPPED:
                    return
                continue
            if span is not None:
                self.entries += 1
                if self.entries > MAX_ENTRIES:
                    raise InvalidInputError(f"it has more than {MAX_ENTRIES:,} entries")
                yield span

    def check_whole(self) -> None:
        if self._skipped > self.entries:
            raise InvalidInputError(f"it is no list of addresses: see {self._first_skipped}")
        if not self.entries:
            raise InvalidInputError("it is empty")
        if self._records:
            raise InvalidInputError("it is cut off: its closing metadata record is missing or unreadable")

    def skipped_in_words(self) -> str:
        if self._skipped > 1:
            return f"{self._skipped:,} lines are no addresses; the first is {self._first_skipped}"
        return f"{self._first_skipped}, is no address" if self._skipped else ""

    def _record(self, line: str) -> Span | None:
        record = msgspec.json.decode(line, type=_Record)
        if record.type == "metadata":
            self._records = 0
            return None
        span = _entry(record.cidr)
        self._records += 1
        return span


def _entry(line: str) -> Span | None:
    """None for a range that eMule's form lets in. Raises ValueError."""
    try:
        span = parse_span(line)
    except ValueError:
        if (found := _EMULE.match(line)) and int(found[3]) > _LAST_BLOCKING_LEVEL:
            return None
        span = _span(found or _PEER_GUARDIAN.search(line) or _LEADING.match(line))
    if span in EVERYTHING:
        raise ValueError("no publisher means to list the whole Internet")
    return Span(32, span.first - _MAPPED.first, span.last - _MAPPED.first) if _MAPPED.holds(span) else span


def _span(found: re.Match[str] | None) -> Span:
    if found is None:
        raise ValueError("no address")
    first = _PADDING.sub("", found[1])
    if found[2]:
        return parse_span(f"{first}-{_PADDING.sub('', found[2])}")
    if found[3] and "." in found[3]:
        return parse_span(str(ip_network(f"{first}/{found[3]}", strict=False)))
    return parse_span(f"{first}/{found[3]}" if found[3] else first)
