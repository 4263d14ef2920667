"""One statement for many rows.

sqlite3 gives up the GIL for each statement that it steps, and a busy event loop is slow to hand it back.
`executemany` pays that for every row.
"""

import sqlite3
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import chain
from typing import Any

Row = Sequence[object]

# Few sizes, so that each statement is compiled once; no SQLite allows fewer than 999 parameters.
_SIZES = (64, 16, 4, 1)

TICKETS_AT = (
    "FROM (VALUES {}) AS place CROSS JOIN votes ON subject = place.column1 AND author = place.column2"
)
"""The tickets at some (subject, author) pairs. The cross join makes SQLite look each one up."""


def change(database: sqlite3.Connection, statement: str, rows: Sequence[Row]) -> int:
    """Run `statement` with the rows in place of its `{}`, and return how many rows changed."""
    return sum(cursor.rowcount for cursor in _run(database, statement, rows))


def add_up(database: sqlite3.Connection, query: str, rows: Sequence[Row]) -> int:
    """The sum of a one-number query, with the rows in place of its `{}`."""
    return sum(cursor.fetchone()[0] or 0 for cursor in _run(database, query, rows))


def fetch(database: sqlite3.Connection, query: str, rows: Sequence[Row]) -> list[Any]:
    """What a query finds, with the rows in place of its `{}`."""
    return [found for cursor in _run(database, query, rows) for found in cursor.fetchall()]


def _run(database: sqlite3.Connection, statement: str, rows: Sequence[Row]) -> Iterator[sqlite3.Cursor]:
    done = 0
    for size in _SIZES:
        while len(rows) - done >= size:
            parameters = list(chain.from_iterable(rows[done : done + size]))
            yield database.execute(_with_places(statement, len(rows[0]), size), parameters)
            done += size


@cache
def _with_places(statement: str, width: int, count: int) -> str:
    return statement.format(",".join([f"({','.join('?' * width)})"] * count))
