"""A column of Unix times or written dates, as Unix seconds. A date with no zone is in UTC."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone

from trustd.ratings.rating import RatingsError, ReadOptions, quoted
from trustd.ratings.values import parse_number

# As seconds this is the year 5138; as milliseconds, 1973.
MAX_UNIX_SECONDS = 1e11
MAX_DATE_CHARS = 80
_UNITS_PER_SECOND = (1, 1e3, 1e6, 1e9)
_DAY_SECONDS = 86_400
# Spreadsheets count days from 30 December 1899.
_SPREADSHEET_1970, _SPREADSHEET_2000, _SPREADSHEET_2050 = 25_569, 36_526, 54_789
_FIRST_YEAR = 1969  # of two-digit years, as in POSIX
_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS.split(), 1) for length in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(
    r"(?:^|t|,? (?:at )?)(?P<hour>\d{1,2}):(?P<minute>\d\d)(?::(?P<second>\d\d)(?P<fraction>[.,]\d+)?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?)?(?: ?(?:z|utc|gmt))?"
    r"(?: ?(?P<sign>[+-])(?P<zone_hours>\d\d?):?(?P<zone_minutes>[0-5]\d)?)?(?: utc)?(?= |$)"
)
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_SEPARATORS = re.compile(r"[-/., ]+")
_YEAR_LAST = re.compile(r"(\d{1,2})[-/.] ?(\d{1,2})[-/.] ?(?:\d{4}|\d\d)(?!\d)")
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))(\d{6})?")


def is_clock(text: str) -> bool:
    return _CLOCK.fullmatch(text.lower()) is not None


def is_date(text: str) -> bool:
    return any(_parse_date(text, day_first) is not None for day_first in (True, False))


def parse_times(texts: Sequence[str], lines: Sequence[int], options: ReadOptions) -> list[float]:
    unit = options.time_unit
    if unit is None and all(
        _SPREADSHEET_2000 <= (parse_number(text) or 0) < _SPREADSHEET_2050 for text in texts
    ):
        raise RatingsError(
            f"line {lines[0]}: the time {quoted(texts[0])} may be a spreadsheet's day number; "
            "pass --time-unit=spreadsheet or --time-unit=s"
        )
    if unit is None and all(map(_COMPACT.fullmatch, texts)):
        texts = [f"{text[:8]}T{text[8:] or '00'}" for text in texts]
    day_first = options.date_order == "dmy" if options.date_order else _infer_day_first(texts, lines)
    return [_parse_time(text, line, day_first, unit) for text, line in zip(texts, lines, strict=True)]


def _infer_day_first(texts: Sequence[str], lines: Sequence[int]) -> bool:
    """One date such as 25/03/2024 settles the order for the whole file."""
    proofs: dict[bool, str] = {}
    doubt = None
    for text, line in zip(texts, lines, strict=True):
        if match := _YEAR_LAST.match(_WEEKDAY.sub("", text.lower())):
            first, second = int(match[1]), int(match[2])
            if (first > 12) != (second > 12):
                proofs.setdefault(first > 12, f"line {line}: {quoted(text)}")
            elif first != second and first <= 12:
                doubt = doubt or f"line {line}: {quoted(text)}"
    if len(proofs) > 1:
        raise RatingsError(
            f"{proofs[True]} has the day first, but {proofs[False]} has the month first; write them alike"
        )
    if doubt and not proofs:
        raise RatingsError(
            f"{doubt} may have the day or the month first; pass --date-order=dmy or --date-order=mdy"
        )
    return True in proofs


def _parse_time(text: str, line: int, day_first: bool, unit: str | None) -> float:
    number = parse_number(text)
    seconds = _parse_date(text, day_first) if number is None else _seconds(number, unit)
    if seconds is not None and abs(seconds) < MAX_UNIX_SECONDS:
        return seconds
    if seconds is None and is_date(text):
        raise RatingsError(f"line {line}: the date {quoted(text)} does not fit --date-order")
    cause = f"{quoted(text)} is not a Unix time or a date like 2024-03-25 14:30" if text else "no time"
    raise RatingsError(
        f"line {line}: {cause}; name another column with --time-column, "
        "or go by the order of the rows with --time-column=none"
    )


def _seconds(number: float, unit: str | None) -> float:
    if unit == "spreadsheet":
        return round((number - _SPREADSHEET_1970) * _DAY_SECONDS, 3)
    if unit is not None:
        return number / 1000 if unit == "ms" else number
    for units in _UNITS_PER_SECOND:
        if abs(number) < MAX_UNIX_SECONDS * units:
            return number / units
    return number


def _parse_date(text: str, day_first: bool) -> float | None:
    if len(text) > MAX_DATE_CHARS:
        return None
    try:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            moment = _parse_written(" ".join(text.lower().split()), day_first)
        return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()
    except (ValueError, OverflowError):
        return None


def _parse_written(text: str, day_first: bool) -> datetime:
    text = _WEEKDAY.sub("", text)
    clock = _CLOCK.search(text)
    if clock is None:
        return _parse_day(text, day_first)
    day = _parse_day(text[: clock.start()] + text[clock.end() :], day_first)
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError("not an hour of the 12-hour clock")
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    offset = timedelta(hours=int(clock["zone_hours"] or 0), minutes=int(clock["zone_minutes"] or 0))
    return day.replace(
        hour=hour,
        minute=int(clock["minute"]),
        second=int(clock["second"] or 0),
        tzinfo=timezone(-offset if clock["sign"] == "-" else offset),
    ) + timedelta(seconds=float((clock["fraction"] or "0").replace(",", ".")))


def _parse_day(text: str, day_first: bool) -> datetime:
    first, second, third = _SEPARATORS.split(_ORDINAL.sub("", text).strip(" ,."))
    if first in _MONTH_NUMBERS:
        month, day, year = first, second, third
    elif len(first) == 4:
        year, month, day = first, second, third
    elif second in _MONTH_NUMBERS:
        day, month, year = first, second, third
    elif _YEAR_LAST.match(text):
        day, month, year = (first, second, third) if day_first else (second, first, third)
    else:
        raise ValueError("not a date")
    if len(year) not in (2, 4):
        raise ValueError("not a year")
    full_year = int(year) if len(year) == 4 else _FIRST_YEAR + (int(year) - _FIRST_YEAR) % 100
    return datetime(full_year, _MONTH_NUMBERS.get(month) or int(month), int(day), tzinfo=UTC)
