"""Which field is which, and where the data starts. Nothing that looks like a rating passes as a title."""

import re
from collections.abc import Sequence

from msgspec import Struct

from trustd.ratings.rating import RatingsError, ReadOptions, quoted
from trustd.ratings.roles import COLUMN_NAMES, column_key
from trustd.ratings.rows import Row
from trustd.ratings.times import is_clock, is_date
from trustd.ratings.values import is_value, parse_number

NO_COLUMN = "none"
_SEPARATOR = re.compile(r"[,;|\t]")
_POSITION = re.compile(r"[1-9][0-9]{0,3}")
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800


class Layout(Struct, frozen=True):
    """Positions from 0, by role. `start` is the index of the first row after the title and header."""

    positions: dict[str, int]
    start: int
    width: int
    header: list[str] | None = None


def find_layout(head: Sequence[Row], options: ReadOptions) -> Layout:
    """The layout of a file that begins with these rows."""
    chosen = _chosen_columns(options)
    needed = {"subject", "value"} if options.rater_optional else {"rater", "subject", "value"}
    header = _find_header(head, chosen, needed)
    if header is None:
        return _without_header(head, chosen, needed)
    row = head[header]
    positions = _header_positions(row, chosen, needed)
    for above in head[:header]:
        if not above.comment and len(above.fields) == len(row.fields) and _has_value(above, positions):
            raise RatingsError(f"line {above.line}: a rating above the header, which is on line {row.line}")
    first = next((each for each in head[header + 1 :] if not each.comment), None)
    width = len(row.fields)
    if first and _clock_spills(first, positions, width):
        return Layout({**positions, "clock": width}, header + 1, width + 1, row.fields)
    if first and "time" not in chosen:
        _settle_time(row, first, positions)
    return Layout(positions, header + 1, width, row.fields)


def _clock_spills(first: Row, positions: dict[str, int], width: int) -> bool:
    """Between spaces, a last column of dates with a time of day makes one more field."""
    return (
        len(first.fields) == width + 1 and positions.get("time") == width - 1 and is_clock(first.fields[-1])
    )


def _chosen_columns(options: ReadOptions) -> dict[str, str]:
    chosen = {role: getattr(options, f"{role}_column") for role in COLUMN_NAMES}
    return {role: column for role, column in chosen.items() if column is not None}


def _matches(fields: Sequence[str], chosen: dict[str, str]) -> dict[str, list[int]]:
    """The fields that could head each role's column."""
    matches = {}
    for role, column in chosen.items():
        named = [at for at, field in enumerate(fields) if field.casefold() == column.strip().casefold()]
        matches[role] = [int(column) - 1] if _POSITION.fullmatch(column) else named
    taken = {at for found in matches.values() for at in found}
    keys = {at: column_key(field) for at, field in enumerate(fields) if at not in taken}
    for role, names in COLUMN_NAMES.items():
        if role not in chosen:
            own = [at for at in keys if fields[at].casefold() == role]
            matches[role] = own or [at for at, key in keys.items() if key in names]
    return matches


def _find_header(head: Sequence[Row], chosen: dict[str, str], needed: set[str]) -> int | None:
    """The row that names most roles, if it names two or all that no flag numbers."""
    numbered = {role for role, column in chosen.items() if _POSITION.fullmatch(column)}
    best, best_rank = None, (0, False, 0)
    data_seen = False
    for index, row in enumerate(head):
        named = {role for role, found in _matches(row.fields, chosen).items() if found} - numbered
        if row.comment:
            # Prose in a comment may mention the roles; a header is as wide as the data under it.
            below = next((each for each in head[index:] if not each.comment), row)
            fits = not data_seen and needed <= named | numbered and len(row.fields) == len(below.fields)
        else:
            data_seen = True
            has_value = any(is_value(field) for field in row.fields)
            fits = needed <= named if has_value else len(named) >= 2 or needed <= named | numbered
        rank = (len(named & needed), not row.comment, len(named))
        if fits and named and rank > best_rank:
            best, best_rank = index, rank
    return best


def _header_positions(header: Row, chosen: dict[str, str], needed: set[str]) -> dict[str, int]:
    positions = {}
    matches = _matches(header.fields, chosen)
    for role in COLUMN_NAMES:
        found = matches[role]
        if role not in needed and chosen.get(role) == NO_COLUMN:
            continue
        if len(found) == 1 and found[0] < len(header.fields):
            positions[role] = found[0]
        elif len(found) > 1:
            names = " and ".join(quoted(header.fields[at]) for at in found[:2])
            raise RatingsError(
                f"line {header.line}: both {names} could be the {role}; choose with --{role}-column"
            )
        elif role in needed or role in chosen:
            wanted = f"column {quoted(chosen[role])}" if role in chosen else f"{role} column"
            raise RatingsError(
                f"line {header.line}: no {wanted} among {_listed(header)}; name it with --{role}-column"
            )
    _check_distinct(positions)
    return positions


def _settle_time(header: Row, first: Row, positions: dict[str, int]) -> None:
    """Join a date column to a clock column, and do not pass over times under an unknown name."""
    time = positions.get("time")
    for at, (name, field) in enumerate(zip(header.fields, first.fields, strict=False)):
        if at in positions.values():
            continue
        if time is None and _looks_like_time(field):
            raise RatingsError(
                f"line {first.line}: the column {quoted(name)} seems to hold times; "
                f"use it with --time-column={at + 1}, or pass --time-column={NO_COLUMN}"
            )
        if (
            time is not None
            and column_key(name) == "date"
            and any(map(is_clock, first.fields[time : time + 1]))
        ):
            positions.update(time=at, clock=time)


def _looks_like_time(field: str) -> bool:
    number = parse_number(field)
    if number is None:
        return is_date(field)
    return any(_YEAR_2000 <= number / units < _YEAR_2100 for units in (1, 1000))


def _without_header(head: Sequence[Row], chosen: dict[str, str], needed: set[str]) -> Layout:
    start = next((at for at, row in enumerate(head) if not row.comment and not _is_title(row)), None)
    if start is None:
        raise RatingsError("no ratings: expected rows of rater, subject, value and perhaps time")
    first = head[start]
    order = ["rater", "subject", "value", "time"]
    if "rater" not in needed and _lacks_rater(first, chosen):
        order.remove("rater")
    positions = _numbered_positions(first, order, chosen, needed)
    if not _has_value(first, positions):
        if needed <= chosen.keys() and not any(map(is_value, first.fields)):
            return Layout(positions, start + 1, len(first.fields), first.fields)
        raise RatingsError(
            f"line {first.line}: {_listed(first)} is neither a rating (rater, subject, value, time) nor a "
            "known header; name the columns with --rater-column, --subject-column and --value-column"
        )
    width = len(first.fields)
    if _clock_spills(first, positions, len(order)):
        positions["clock"] = width - 1
    elif width > len(order) and not chosen:
        raise RatingsError(
            f"line {first.line}: {width} fields and no header; "
            "say which is which by position, as in --value-column=3 --time-column=4"
        )
    return Layout(positions, start, max(width, len(order)))


def _is_title(row: Row) -> bool:
    """One field, which is not a rating written with another separator."""
    parts = _SEPARATOR.split(row.fields[0])
    return len(row.fields) == 1 and not (len(parts) > 2 and is_value(parts[2].strip()))


def _lacks_rater(first: Row, chosen: dict[str, str]) -> bool:
    if "rater" in chosen:
        return chosen["rater"] == NO_COLUMN
    fields = first.fields
    if len(fields) != 3 or not is_value(fields[1]):
        return len(fields) < 3
    if _looks_like_time(fields[2]):
        return True
    raise RatingsError(
        f"line {first.line}: {_listed(first)} may be rater, subject, value or subject, value, time; "
        f"pass --rater-column=1 or --rater-column={NO_COLUMN}"
    )


def _numbered_positions(
    first: Row, order: list[str], chosen: dict[str, str], needed: set[str]
) -> dict[str, int]:
    positions = {}
    for role, column in chosen.items():
        if _POSITION.fullmatch(column) and int(column) <= len(first.fields):
            positions[role] = int(column) - 1
        elif column != NO_COLUMN or role in needed:
            raise RatingsError(f"line {first.line}: --{role}-column: no {quoted(column)} in {_listed(first)}")
    for at, role in enumerate(order):
        if role not in chosen and (role != "time" or at not in positions.values()):
            positions[role] = at
    _check_distinct(positions)
    return positions


def _check_distinct(positions: dict[str, int]) -> None:
    roles: dict[int, str] = {}
    for role, at in positions.items():
        if (other := roles.setdefault(at, role)) != role:
            raise RatingsError(
                f"column {at + 1} cannot be both {other} and {role}; set --{other}-column and --{role}-column"
            )


def _has_value(row: Row, positions: dict[str, int]) -> bool:
    return positions["value"] < len(row.fields) and is_value(row.fields[positions["value"]])


def _listed(row: Row) -> str:
    return quoted(", ".join(row.fields))
