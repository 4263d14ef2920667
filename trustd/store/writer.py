"""The changes. Each public method is one transaction, synced when it returns, on the writing thread."""

import math
import sqlite3
import zlib
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence, Set
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from trustd.crypto.identity import NodeId
from trustd.protocol.lifetimes import end_of_ticket
from trustd.protocol.records import Signed
from trustd.store.backlog import Backlog, EventRow, Place
from trustd.store.batches import TICKETS_AT, add_up, change, fetch
from trustd.store.codec import EXPERIENCE, OBSERVATION, encode, encode_notes
from trustd.store.ends import end_of_experience
from trustd.store.interface import MAX_EVENTS, MAX_OLDER_EVENTS
from trustd.store.log import LogEntry, Slot, slots_of
from trustd.store.log_table import LogTable
from trustd.store.rows import Experience, HeldTicket, Observation, Watched
from trustd.store.schema import APPLICATION_ID, open_for_writing, transaction
from trustd.store.selection import MAX_BARE_ROWS
from trustd.store.tables import TableChanges

MAX_EVICTED_AT_ONCE = 20_000

_DELETE_TICKETS = f"DELETE FROM votes WHERE id IN (SELECT id {TICKETS_AT})"
# OR FAIL spares SQLite a journal for the statement; a failure rolls back the whole transaction anyway.
_INSERT_TICKETS = """INSERT OR FAIL INTO votes (id, subject, author, seen, ticket, notes, ends, proof)
    SELECT column1, column2, column3, column4, column5, column6, column7,
        (SELECT id FROM proofs WHERE name = column8)
    FROM (VALUES {})"""
# DELETE would move neighbouring rows between pages, and secure_delete misses the copies that this leaves.
_ERASE_OBSERVATIONS = "UPDATE observations SET subject = '', time = 0, body = x'' WHERE subject = ?"
_COUNT_KNOWN = "SELECT sum(known) FROM (VALUES {}) CROSS JOIN experiences ON subject = column1"
_UPSERT_ENTRIES = """INSERT INTO entries (name, key, body) VALUES {}
    ON CONFLICT (name, key) DO UPDATE SET body = excluded.body"""
_DELETE_ENTRIES = """DELETE FROM entries WHERE id IN (
    SELECT id FROM (VALUES {}) CROSS JOIN entries ON name = column1 AND key = column2)"""
_REPLACE_WATCHED = "REPLACE INTO verdicts (subject, verdict, body, enforced, bare, review, grp) VALUES {}"
_OLDEST_BARE = "FROM verdicts WHERE bare ORDER BY id DESC LIMIT -1 OFFSET ?"
_COUNT_VERDICTS = """SELECT verdict, count(*) FROM (VALUES {}) CROSS JOIN verdicts ON subject = column1
    GROUP BY verdict"""
_ADD_TO_COUNTS = """INSERT INTO verdict_counts VALUES {}
    ON CONFLICT (verdict) DO UPDATE SET count = count + excluded.count"""
_DELETE_OLD_EVENTS = """DELETE FROM events WHERE id <= ?1 AND id NOT IN (
    SELECT id FROM events WHERE id <= ?1 AND subject GLOB 'node:*' ORDER BY id DESC LIMIT ?2)"""


class Writer:
    def __init__(self, path: Path, max_tickets: int) -> None:
        self._database = open_for_writing(path)
        self._log = LogTable(self._database)
        self._max_tickets = max_tickets
        self._latest_arrival = 0.0
        """The store has no clock, so this stands for the present."""
        # Every ticket seen before this time is a friend's, so eviction need not pass over them again.
        self._only_friends_before = -math.inf
        self._friends: Set[NodeId] = frozenset()

    def close(self) -> None:
        self._database.close()

    def record(self, observations: Sequence[Observation], experiences: Sequence[Experience]) -> None:
        with self._transaction():
            self._record(observations, experiences)

    def forget(self, experience: Experience, instead: Sequence[Observation]) -> None:
        with self._transaction():
            erased = self._database.execute(_ERASE_OBSERVATIONS, [experience.subject])
            self._count(observations=-erased.rowcount)
            self._record(instead, [experience])
        if not instead:
            self._empty_log()

    def save_filter(self, bits: bytes, revision: int) -> None:
        """The filter holds the subjects of all votes on disk, and of the experiences up to that revision."""
        with self._transaction():
            self._database.execute("DELETE FROM subject_filter")
            insert = "INSERT INTO subject_filter SELECT ?, last_vote, ? FROM counters"
            self._database.execute(insert, [revision, zlib.compress(bits, 1)])

    def flush(
        self,
        backlog: Backlog,
        tables: Sequence[TableChanges],
        entries: Mapping[Slot, LogEntry | None],
        head: int,
        ended_by: float | None,
        friends: Set[NodeId],
    ) -> list[Place]:
        """Returns the tickets that had to make room. The entries, head and end are the log's."""
        if not self._friends <= friends:
            self._only_friends_before = -math.inf
        self._friends = friends
        with self._transaction():
            # A page is written even if nothing else changes, so that success shows that writing works.
            self._database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
            for changes in tables:
                self._change_table(changes)
            self._append(list(backlog.events))
            self._watch(backlog.watched)
            self._change_tickets(backlog.by_place())
            if ended_by is not None:
                self._log.prune(ended_by)
            if entries:
                self._log.change(entries)
                self._database.execute("UPDATE counters SET last_entry = ?", [head])
            evicted = self._make_room()
            self._log.empty([slot for place in evicted for slot in slots_of(*place)])
            return evicted

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with transaction(self._database):
                yield
        except sqlite3.OperationalError:
            self._only_friends_before = -math.inf
            # On a full disk, the log's own space may be enough for the next write.
            with suppress(sqlite3.Error):
                self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
            raise

    def _empty_log(self) -> None:
        """The log holds old copies of pages. If a backup or a full disk prevents this, closing does it."""
        with suppress(sqlite3.OperationalError):
            self._database.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def _counter(self, name: str) -> int:
        return int(self._database.execute(f"SELECT {name} FROM counters").fetchone()[0])

    def _count(self, **added: int) -> None:
        if any(added.values()):
            assignments = ", ".join(f"{name} = {name} + :{name}" for name in added)
            self._database.execute(f"UPDATE counters SET {assignments}", added)

    def _record(self, observations: Sequence[Observation], experiences: Sequence[Experience]) -> None:
        last = self._counter("last_observation")
        rows = [
            (position, each.subject, each.time, OBSERVATION.encode(each))
            for position, each in enumerate(observations, last + 1)
        ]
        change(self._database, "INSERT INTO observations VALUES {}", rows)
        subjects = self._put(experiences)
        self._count(observations=len(rows), last_observation=len(rows), subjects=subjects, commits=1)

    def _watch(self, watched: Mapping[str, Watched]) -> None:
        rows = [
            (subject, row.verdict, encode(row), row.enforced, row.bare, row.review, row.group)
            for subject, row in watched.items()
        ]
        counts = Counter[str](row.verdict for row in watched.values())
        for verdict, replaced in fetch(self._database, _COUNT_VERDICTS, [(each,) for each in watched]):
            counts[verdict] -= replaced
        change(self._database, _REPLACE_WATCHED, rows)
        if any(row.bare for row in watched.values()):
            oldest = self._database.execute(f"SELECT id, verdict {_OLDEST_BARE}", [MAX_BARE_ROWS]).fetchall()
            counts.subtract(verdict for _, verdict in oldest)
            change(
                self._database, "DELETE FROM verdicts WHERE id IN (VALUES {})", [row[:1] for row in oldest]
            )
        change(self._database, _ADD_TO_COUNTS, [each for each in counts.items() if each[1]])

    def _put(self, experiences: Sequence[Experience]) -> int:
        """Returns by how much the number of subjects with observations grew."""
        latest = {each.subject: each for each in experiences}.values()
        known_before = add_up(self._database, _COUNT_KNOWN, [(each.subject,) for each in latest])
        rows = [
            (
                each.subject,
                each.revision,
                bool(each.summary),
                EXPERIENCE.encode(each),
                end_of_experience(each),
            )
            for each in latest
        ]
        change(self._database, "REPLACE INTO experiences VALUES {}", rows)
        return sum(each.summary is not None for each in latest) - known_before

    def _change_table(self, changes: TableChanges) -> None:
        if changes.emptied:
            self._database.execute("DELETE FROM entries WHERE name = ?", [changes.name])
        change(self._database, _DELETE_ENTRIES, [(changes.name, key) for key in changes.removed])
        rows = [(changes.name, key, encode(value)) for key, value in changes.written]
        change(self._database, _UPSERT_ENTRIES, rows)

    def _append(self, events: Sequence[EventRow]) -> None:
        if not events:
            return
        change(self._database, "REPLACE INTO events VALUES {}", events)
        self._database.execute("UPDATE counters SET last_event = max(last_event, ?)", [events[-1][0]])
        self._database.execute(_DELETE_OLD_EVENTS, [events[-1][0] - MAX_EVENTS, MAX_OLDER_EVENTS])

    def _change_tickets(self, changes: dict[Place, HeldTicket | None]) -> None:
        # Old tickets go first, since the last ticket under a proof takes the proof with it.
        deleted = change(self._database, _DELETE_TICKETS, list(changes))
        names: dict[Signed, bytes] = {}
        rows: list[tuple[object, ...]] = []
        last = self._counter("last_vote")
        for (subject, author), held in changes.items():
            if held is None:
                continue
            if (proof := held.proof) is not None and proof not in names:
                names[proof] = _name_of(proof, held.seen)
            name = None if proof is None else names[proof]
            stored = encode(held.ticket.signed), encode_notes(held), end_of_ticket(held.ticket)
            rows.append((last + len(rows) + 1, subject, author, held.seen, *stored, name))
            self._latest_arrival = held.seen if len(rows) == 1 else max(self._latest_arrival, held.seen)
            if held.seen < self._only_friends_before and author not in self._friends:
                self._only_friends_before = held.seen
        proof_rows = [(name, encode(proof)) for proof, name in names.items()]
        change(self._database, "INSERT OR IGNORE INTO proofs (name, body) VALUES {}", proof_rows)
        change(self._database, _INSERT_TICKETS, rows)
        self._count(tickets=len(rows) - deleted, last_vote=len(rows))

    def _make_room(self) -> list[Place]:
        excess = min(self._counter("tickets") - self._max_tickets, MAX_EVICTED_AT_ONCE)
        if excess <= 0:
            return []
        evicted: list[Place] = []
        for choose in (self._ended, self._oldest_of_strangers, self._oldest):
            if len(evicted) < excess:
                change(self._database, _DELETE_TICKETS, chosen := choose(excess - len(evicted)))
                evicted += chosen
        self._count(tickets=-len(evicted))
        return evicted

    def _ended(self, count: int) -> list[Place]:
        [(newest,)] = self._database.execute("SELECT max(seen) FROM votes")
        query = "SELECT subject, author FROM votes WHERE ends <= ? ORDER BY ends LIMIT ?"
        return self._database.execute(query, [self._latest_arrival or newest, count]).fetchall()

    def _oldest(self, count: int) -> list[Place]:
        query = "SELECT subject, author FROM votes ORDER BY seen LIMIT ?"
        return self._database.execute(query, [count]).fetchall()

    def _oldest_of_strangers(self, count: int) -> list[Place]:
        found: list[Place] = []
        query = "SELECT subject, author, seen FROM votes WHERE seen >= ? ORDER BY seen"
        with closing(self._database.execute(query, [self._only_friends_before])) as rows:
            for subject, author, seen in rows:
                self._only_friends_before = seen
                if author not in self._friends:
                    found.append((subject, author))
                    if len(found) == count:
                        break
        return found


def _name_of(proof: Signed, seen: float) -> bytes:
    """Tickets under one proof arrive together. With that second first, new names share an index page."""
    return int(seen).to_bytes(8, signed=True) + proof.digest()
