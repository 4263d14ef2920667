"""Looking into homes, and comparing what daemons show of them."""

import sqlite3
from contextlib import closing


def only(names, found):
    return {name: found[name] for name in names}


def in_the_shape_of(old, new):
    """`new`, less the fields that have been added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {name: in_the_shape_of(old[name], new[name]) for name in old if name in new}
    if isinstance(old, list) and isinstance(new, list):
        return [*map(in_the_shape_of, old, new), *new[len(old) :]]
    return new


def rows(home, query):
    """Of a stopped node."""
    with closing(sqlite3.connect(f"{(home / 'trustd.db').as_uri()}?immutable=1", uri=True)) as database:
        return database.execute(query).fetchall()


def tables(home):
    names = rows(home, "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'")
    return {name: rows(home, f"SELECT * FROM {name}") for (name,) in names}
