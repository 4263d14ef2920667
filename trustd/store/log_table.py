"""The log's table, as the reading and the writing thread use it. Its rows need no decoding."""

import sqlite3
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from msgspec import json

from trustd.crypto.identity import KEY_BYTES, NodeId
from trustd.protocol.records import Signed
from trustd.store.batches import change, fetch
from trustd.store.log import DIGEST_MASK, OWN, LogEntry, Scope, Slot

_COLUMNS = "number, subject, author, withdraws, sequence, reach, key, ends, added, body, seal"
_AT_SLOTS = """FROM (VALUES {}) CROSS JOIN log
    ON subject = column1 AND author = column2 AND withdraws = column3"""
_IN_SCOPE = """ends > :now AND added <= :added_by AND withdraws >= :only_withdrawals AND CASE author
    WHEN '' THEN :own >> reach & 1 ELSE :reaches >> reach & 1 AND key >= :least_key END"""
_AUTHORS = "author IN (SELECT value FROM json_each(:authors))"


class LogTable:
    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def at(self, slots: Sequence[Slot]) -> dict[Slot, LogEntry]:
        found = map(_entry, fetch(self._database, f"SELECT {_COLUMNS} {_AT_SLOTS}", slots))
        return {entry.slot: entry for entry in found}

    def after(self, scope: Scope, number: int, limit: int, newest: bool) -> list[LogEntry]:
        query = f"""SELECT {_COLUMNS} FROM log WHERE number > :number AND +{_AUTHORS} AND {_IN_SCOPE}
            ORDER BY number {"DESC" if newest else ""} LIMIT :limit"""
        return list(map(_entry, self._rows(query, scope, number=number, limit=limit)))

    def count(self, scope: Scope, number: int) -> int:
        query = f"SELECT count(*) FROM log WHERE number > :number AND +{_AUTHORS} AND {_IN_SCOPE}"
        return int(self._rows(query, scope, number=number)[0][0])

    def keys(self, scope: Scope, least: int, below: int, limit: int) -> list[int]:
        # One row comes back, since each costs a wait for the interpreter lock.
        query = f"""SELECT json_group_array(key) FROM (SELECT key FROM log WHERE {_AUTHORS} AND {_IN_SCOPE}
            AND key >= :least AND key < :below ORDER BY key DESC LIMIT :limit)"""
        [(found,)] = self._rows(query, scope, least=least, below=below, limit=limit)
        return sorted(json.decode(found, type=list[int]), reverse=True)

    def with_keys(self, scope: Scope, keys: Collection[int]) -> list[LogEntry]:
        query = f"""SELECT {_COLUMNS} FROM log WHERE {_AUTHORS} AND {_IN_SCOPE}
            AND key IN (SELECT value FROM json_each(:keys))"""
        found = map(_entry, self._rows(query, scope, keys=json.encode(list(keys)).decode()))
        return sorted(found, key=lambda entry: entry.number)

    def checksums(self, scope: Scope) -> dict[NodeId, int]:
        query = f"""SELECT author, sum(key & {DIGEST_MASK}) FROM log WHERE {_AUTHORS} AND {_IN_SCOPE}
            GROUP BY author"""
        return dict(self._rows(query, scope))

    def change(self, changes: Mapping[Slot, LogEntry | None]) -> None:
        self.empty([slot for slot, entry in changes.items() if entry is None])
        rows = [_row(entry) for entry in changes.values() if entry is not None]
        change(self._database, f"REPLACE INTO log ({_COLUMNS}) VALUES {{}}", rows)

    def empty(self, slots: Sequence[Slot]) -> None:
        change(self._database, f"DELETE FROM log WHERE number IN (SELECT number {_AT_SLOTS})", slots)

    def prune(self, now: float) -> None:
        self._database.execute("DELETE FROM log WHERE ends <= ?", [now])

    def _rows(self, query: str, scope: Scope, **more: object) -> list[Any]:
        parameters = {
            "now": scope.now,
            "added_by": scope.added_by,
            "only_withdrawals": scope.only_withdrawals,
            "own": sum(1 << reach for reach in scope.own),
            "reaches": sum(1 << reach for reach in scope.reaches),
            "least_key": scope.least_key,
            "authors": json.encode([*scope.authors, *[OWN] * bool(scope.own)]).decode(),
        }
        return self._database.execute(query, parameters | more).fetchall()


def _row(entry: LogEntry) -> tuple[object, ...]:
    record = entry.record
    place = entry.number, entry.subject, entry.author, entry.withdraws, entry.sequence, int(entry.reach)
    return *place, entry.key, entry.ends, entry.added, record.body, record.key + record.signature


def _entry(row: Sequence[Any]) -> LogEntry:
    number, subject, author, withdraws, sequence, reach, key, ends, added, body, seal = row
    record = Signed(seal[:KEY_BYTES], body, seal[KEY_BYTES:])
    return LogEntry(number, subject, author, bool(withdraws), sequence, reach, key, ends, added, record)
