"""From text to rows of fields: CSV, space-separated lists and JSON Lines."""

import csv
import json
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from trustd.ratings.rating import RatingsError, quoted
from trustd.ratings.roles import is_usual_header
from trustd.ratings.text import lines
from trustd.ratings.values import is_value

MAX_JSON_KEYS = 256
_SAMPLE_LINES = 100
_COMMENT_MARKS = ("#", "%")
_SPACE = " "
_JSON_OBJECT = re.compile(r'\s*\{\s*"[^"]*"\s*:')
_JSON_ARRAY = re.compile(r'[\s\ufeff]*\[\s*[{\["]')
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(\S+)')
# Numbers stay as written, since they may be names.
_JSON = json.JSONDecoder(parse_int=str, parse_float=str, parse_constant=str)


class Row(NamedTuple):
    """Trimmed fields, with no empty ones at the end. A comment is kept because it may be the header."""

    line: int
    fields: list[str]
    comment: bool = False


def split_rows(text: str, width: int) -> Iterator[Row]:
    """The rows that are not blank, of a table expected to be at least `width` fields wide."""
    content = (line for line in lines(text) if line.strip() and not _is_comment(line))
    sample = list(islice(content, _SAMPLE_LINES))
    if _JSON_ARRAY.match(text):
        raise RatingsError("line 1: a JSON array; write one object a line, as `jq -c '.[]'` does")
    if any(map(_JSON_OBJECT.match, sample[:2])):
        return iter(_json_rows(text))
    delimiter = _detect_delimiter(sample or list(islice(lines(text), _SAMPLE_LINES)), width)
    return _spaced_rows(text) if delimiter == _SPACE else _delimited_rows(text, delimiter, width)


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(_COMMENT_MARKS)


def _detect_delimiter(sample: list[str], width: int) -> str:
    # In "a b 0,5 17,25" the commas are decimal marks; in "Ann B Lee,Bob,1" the spaces are in a name.
    with_comma = [word for line in sample for word in line.split() if "," in word]
    spaced = bool(with_comma) and all(is_value(word) and word == word.strip(",") for word in with_comma)
    candidates = ["\t", ";", _SPACE, ",", "|"] if spaced else ["\t", ";", ",", "|", _SPACE]

    return max(candidates, key=lambda delimiter: _fit(sample, delimiter, width))


def _fit(sample: list[str], delimiter: str, width: int) -> int:
    """How much like a table the lines look when split so. Coarse, so that the likelier delimiter wins."""
    rows = [_split_line(line, delimiter) for line in sample]
    if any(map(is_usual_header, rows)):
        return 4
    wide = [len(row) >= width for row in rows]
    valued = [len(row) >= width and any(map(is_value, row)) for row in rows]
    split = [len(row) > 1 for row in rows]
    for score, matches in ((3, valued), (2, wide), (1, split)):
        # A title can outweigh a short table, so the last line counts too.
        if 2 * sum(matches) >= len(matches) or matches[-1]:
            return score
    return 0


def _split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == _SPACE:
        return _words(line)
    try:
        return _trim(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    except csv.Error:
        return []


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return _trim([bare or inside.replace('""', '"') for inside, bare in _WORD.findall(line)])


def _trim(fields: list[str]) -> list[str]:
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _comment(number: int, line: str, delimiter: str) -> Row:
    return Row(number, _split_line(line.lstrip().lstrip("#% "), delimiter), comment=True)


def _spaced_rows(text: str) -> Iterator[Row]:
    for number, line in enumerate(lines(text), 1):
        if _is_comment(line):
            yield _comment(number, line, _SPACE)
        elif words := _words(line):
            yield Row(number, words)


def _delimited_rows(text: str, delimiter: str, width: int) -> Iterator[Row]:
    numbered = enumerate(lines(text), 1)
    for number, line in numbered:
        if _is_comment(line) and not _starts_with_name(line, delimiter, width):
            yield _comment(number, line, delimiter)
        elif fields := _trim(
            _quoted_fields(number, line, numbered, delimiter) if '"' in line else line.split(delimiter)
        ):
            yield Row(number, fields)


def _starts_with_name(line: str, delimiter: str, width: int) -> bool:
    """Whether this is a row such as "#general,bob,1", which must not be lost as a comment."""
    fields = _split_line(line, delimiter)
    return line.lstrip()[1:2] != " " and len(fields) >= width and any(map(is_value, fields[1:]))


def _quoted_fields(number: int, line: str, rest: Iterator[tuple[int, str]], delimiter: str) -> list[str]:
    """One record, which takes further lines from `rest` while a quote is open."""
    taken = [line]

    def record() -> Iterator[str]:
        yield line
        for _, more in rest:
            taken.append(more)
            yield more
        raise csv.Error

    try:
        fields = next(csv.reader(record(), delimiter=delimiter, skipinitialspace=True))
        if len(taken) > 1:
            # Two stray quotes would otherwise swallow the rows between them.
            next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error as error:
        raise RatingsError(f"line {number}: a quote is not closed, or a field is too long") from error
    return fields


def _json_rows(text: str) -> list[Row]:
    """A header of all the keys, then the objects as rows under it."""
    positions: dict[str, int] = {}
    rows = []
    for number, line in enumerate(lines(text), 1):
        if not line.strip() or _is_comment(line):
            continue
        cells = _json_cells(number, line)
        for key in cells:
            positions.setdefault(key, len(positions))
        if len(positions) > MAX_JSON_KEYS:
            raise RatingsError(f"line {number}: more than {MAX_JSON_KEYS} different keys")
        rows.append(Row(number, _trim([cells.get(key, "") for key in positions])))
    if all(map(is_value, positions)):
        raise RatingsError(f"line {rows[0].line}: the keys must be names, such as rater, subject and value")
    return [Row(rows[0].line, list(positions)), *rows]


def _json_cells(number: int, line: str) -> dict[str, str]:
    try:
        cells = {key.strip().lower(): _json_cell(value) for key, value in _JSON.decode(line).items()}
        "".join(cells.values()).encode()  # Refuses half of a surrogate pair, which cannot be printed.
    except (ValueError, AttributeError, RecursionError) as error:
        raise RatingsError(f"line {number}: {quoted(line.strip())} is not a JSON object") from error
    return cells


def _json_cell(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    # A list or an object is no name or number: it counts as missing, where its column is needed.
    return value if isinstance(value, str) else ""
