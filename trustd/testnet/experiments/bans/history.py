"""Who banned which address when: read from one file an operator, or made up."""

import re
from collections.abc import Sequence
from ipaddress import IPv4Address
from pathlib import Path
from random import Random
from typing import NamedTuple

from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical
from trustd.ratings.rating import RatingsError, ReadOptions, quoted
from trustd.ratings.roles import COLUMN_NAMES, column_key
from trustd.ratings.rows import Row, split_rows
from trustd.ratings.text import read_text
from trustd.ratings.times import parse_times
from trustd.testnet.experiments.report import ExperimentError
from trustd.trust.evidence import DAY

MAX_DAYS = 366
# With its spaces, 31 Mar 2026 would make the file look like a table of spaces.
_DATE_IN_WORDS = re.compile(r"\b(\d\d?|[A-Za-z]{3,9}) (\d\d?|[A-Za-z]{3,9}),? (\d{4})\b(?![:.])")
_ADDRESS_NAMES = ("address", "ip", "ipaddress")
# The readers' advice names flags that only the ratings commands have.
_ADVICE_ON_FLAGS = re.compile(r"; (?:name|pass|if this) [^;]*--[^;]*$")
_ADVICE = "; save it as UTF-8, with Unix times or dates like 2026-03-31 14:30"


class Attack(NamedTuple):
    """One ban by one operator. Its time is in seconds from the first of all."""

    time: float
    operator: str
    subject: str


def read_history(folder: Path) -> list[Attack]:
    """In time order."""
    paths = sorted(path for path in folder.glob("[!.]*") if path.suffix.lower() == ".csv")
    if len(paths) < 2 or len({path.stem for path in paths}) < len(paths):
        raise ExperimentError(f"{folder}: --bans needs two or more .csv files, each named for its operator")
    rows = []
    for path in paths:
        try:
            rows += [(time, path, line, subject) for time, line, subject in _parse(read_text(path))]
        except RatingsError as error:
            raise ExperimentError(f"{path}: {_ADVICE_ON_FLAGS.sub(_ADVICE, str(error))}") from error
    (start, first, first_line, _), (end, last, last_line, _) = min(rows), max(rows)
    if end - start > MAX_DAYS * DAY:
        raise ExperimentError(
            f"{first}: line {first_line} is {(end - start) / DAY:,.0f} days before {last}: line {last_line}; "
            f"a history may span {MAX_DAYS} days"
        )
    return sorted(Attack(time - start, path.stem, subject) for time, path, _, subject in rows)


def make_history(rng: Random, days: int, per_day: int) -> list[Attack]:
    """Four operators, and attackers who each strike a few of them over some days."""
    attacks = []
    for _ in range(days * per_day):
        subject = f"ip:{IPv4Address('45.0.0.0') + rng.getrandbits(24)}"
        time = rng.uniform(0, days * DAY)
        while time < days * DAY:
            attacks.append(Attack(time, f"operator-{rng.choices('abcd', (1, 2, 3, 4))[0]}", subject))
            time += rng.expovariate(1 / (3 * DAY)) if rng.random() < 0.4 else days * DAY
    return sorted(attacks)


def operators_of(history: Sequence[Attack]) -> list[str]:
    return sorted({attack.operator for attack in history})


def _parse(text: str) -> list[tuple[float, int, str]]:
    rows = list(split_rows(_DATE_IN_WORDS.sub(r"\1-\2-\3", text), width=2)) if text.strip() else []
    header = next((row for row in rows if _columns(row)), Row(0, ["address", "time"]))
    address, time = _columns(header) or (0, 1)
    # Above the header there may be a title, but no ban may be lost there.
    rows = [
        row
        for row in rows
        if not row.comment
        and row.fields != header.fields
        and (row.line > header.line or _subject(row.fields[0]))
    ]
    if not rows:
        raise RatingsError("line 1: no bans; write one a line, as address,time")
    subjects = []
    for line, fields, _ in rows:
        if not max(address, time) < len(fields) <= len(header.fields):
            raise RatingsError(f"line {line}: {quoted(','.join(fields))} is not {','.join(header.fields)!r}")
        if (subject := _subject(fields[address])) is None:
            raise RatingsError(f"line {line}: {quoted(fields[address])} is not an IP address or range")
        subjects.append(subject)
    lines = [row.line for row in rows]
    times = parse_times([row.fields[time] for row in rows], lines, ReadOptions())
    return list(zip(times, lines, subjects, strict=True))


def _columns(row: Row) -> tuple[int, int] | None:
    """Where the address and the time are, if this is a header."""
    keys = [column_key(field) for field in row.fields]
    address, time = (
        [keys.index(name) for name in names if name in keys]
        for names in (_ADDRESS_NAMES, COLUMN_NAMES["time"])
    )
    return (address[0], time[0]) if address and time else None


def _subject(text: str) -> str | None:
    try:
        return canonical(f"ip:{text}")
    except InvalidInputError:
        return None
