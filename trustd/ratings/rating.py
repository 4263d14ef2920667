"""What the reader takes and gives."""

import re
from collections.abc import Mapping
from typing import Literal

from msgspec import Struct

MAX_QUOTED_CHARS = 60
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)")
_FORMULA = r"""'*[\s"]*[""" + re.escape("".join(_FORMULA_STARTS)) + "]"
_BEFORE_A_FORMULA = re.compile(rf"(^|;)(?={_FORMULA})")
_GUARDED_FORMULA = re.compile(rf"(^|;)'(?={_FORMULA})")


class Rating(Struct, frozen=True, gc=False):
    """One row: a value on [0, 1] at a Unix time in seconds.

    In a file without times, `timed` is false and `time` counts the rows from 0.
    """

    rater: str
    subject: str
    value: float
    time: float
    item: str | None = None
    timed: bool = True
    extras: Mapping[str, str] | None = None
    """Its fields in those of `ReadOptions.extra_columns` that the file has."""


class ReadOptions(Struct, frozen=True, kw_only=True):
    """What a file cannot say for itself. A column is a header's name, or a position from 1."""

    scale: tuple[float, float] | None = None
    rater_column: str | None = None
    subject_column: str | None = None
    value_column: str | None = None
    time_column: str | None = None
    item_column: str | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    time_unit: Literal["s", "ms", "spreadsheet"] | None = None
    encoding: str | None = None
    # Accept a file with no rater column; its ratings have the rater "".
    rater_optional: bool = False
    extra_columns: tuple[str, ...] = ()


class RatingsError(Exception):
    """The file cannot be read; the message gives the line, the cause and any flag that settles it."""


def quoted(text: str) -> str:
    """Text from a file, made short and harmless for an error message."""
    return repr(text if len(text) <= MAX_QUOTED_CHARS else text[:MAX_QUOTED_CHARS] + "...")


def spreadsheet_safe(name: str) -> str:
    """The name, behind an apostrophe if a spreadsheet would run it as a formula."""
    risky = name.startswith(("\t", "\r", "\n")) or name.lstrip().startswith(_FORMULA_STARTS)
    return f"'{name}" if risky and not _PLAIN_NUMBER.fullmatch(name) else name


def as_cell(text: str) -> str:
    """Free text that starts no formula, even in a spreadsheet that splits at semicolons."""
    return _BEFORE_A_FORMULA.sub(r"\1'", text)


def from_cell(cell: str) -> str:
    return _GUARDED_FORMULA.sub(r"\1", cell)
