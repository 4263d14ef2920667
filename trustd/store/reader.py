"""The queries. They run on a thread and a read-only connection of their own, so none waits for a commit."""

import zlib
from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import closing, suppress
from heapq import nlargest, nsmallest
from itertools import islice
from math import inf
from pathlib import Path
from typing import Any

from msgspec import DecodeError, Struct, json
from msgspec.structs import asdict

from trustd.store.backlog import EventRow, Place
from trustd.store.batches import TICKETS_AT, add_up, fetch
from trustd.store.cache import SubjectFilter
from trustd.store.codec import EVENT, EXPERIENCE, OBSERVATION, WATCHED, decode_ticket
from trustd.store.interface import Totals
from trustd.store.log_table import LogTable
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Event, Experience, HeldTicket, Observation, Watched
from trustd.store.schema import APPLICATION_ID, connect, explaining, has_log, transaction
from trustd.store.selection import Rows, Selection
from trustd.store.tables import CODECS

Unwritten = Mapping[Place, HeldTicket | None]
"""Changes that outrank the disk, which may or may not have them yet."""

_MAX_INTEGER = 2**63 - 1
_TICKETS = """SELECT subject, author, seen, ticket, notes, proofs.body
    FROM votes LEFT JOIN proofs ON proofs.id = proof"""
_RECORDS = """SELECT column1, experiences.body, author, seen, ticket, notes, proofs.body FROM (VALUES {})
    LEFT JOIN experiences ON experiences.subject = column1
    LEFT JOIN votes ON votes.subject = column1 LEFT JOIN proofs ON proofs.id = proof"""
_ROWS_PER_PAGE = 1024
# One row comes back, since each costs a wait for the interpreter lock.
_LIVE_PAGE = """WITH page AS (
        SELECT ends, {position} AS position, subject, {wanted} AS wanted FROM {table}
        WHERE ends > :now AND {range} ORDER BY ends DESC, {position} DESC LIMIT :limit)
    SELECT ends, position, (SELECT json_group_array(DISTINCT subject) FROM page WHERE wanted)
    FROM page ORDER BY ends, position LIMIT 1"""
_BY_AUTHORS = "author IN (SELECT value FROM json_each(:authors))"
_UNLOGGED = """NOT EXISTS (
    SELECT 1 FROM log WHERE log.subject = votes.subject AND log.author = votes.author AND added >= seen)"""
_ORDERS = {"subject": "subject", "latest": "id DESC", "review": "review, subject"}


Position = tuple[float, int | str]
"""Where a walk through the live rows continues: the end and the key of the last row."""


class UnreadableRowsError(Exception):
    """These subjects' rows of the index cannot be decoded. They are derived, so this is no damage."""

    def __init__(self, subjects: Sequence[str]) -> None:
        self.subjects = subjects


class Opening(Struct, frozen=True):
    """What a store keeps in memory from the start."""

    entries: dict[str, list[tuple[str, Any]]]
    subjects: SubjectFilter
    unsaved_subjects: int
    """So many had to be added to the filter as it was saved."""
    revision: int
    last_event: int
    last_entry: int
    commits: int


class Reader:
    def __init__(self, path: Path) -> None:
        self._database = connect(path, "mode=ro")
        self.log = LogTable(self._database)

    def close(self) -> None:
        self._database.close()

    def opening(self) -> Opening:
        entries: dict[str, list[tuple[str, Any]]] = {name: [] for name in CODECS}
        for name, key, body in self._rows("SELECT name, key, body FROM entries ORDER BY id"):
            if name in entries:
                entries[name].append((key, CODECS[name].decode(body)))
        [(revision,)] = self._rows("SELECT max(revision) FROM experiences")
        counters = self._rows("SELECT last_event, last_entry, commits FROM counters")
        if len(counters) != 1:
            raise DecodeError("expected one row of counters")
        return Opening(entries, *self._subjects(), revision or 0, *counters[0])

    def _subjects(self) -> tuple[SubjectFilter, int]:
        subjects, covered, added = SubjectFilter(), (-1, 0), 0
        for revision, vote, bits in self._rows("SELECT revision, vote, bits FROM subject_filter"):
            with suppress(zlib.error, TypeError):  # It is derived, so a damaged one is made anew.
                if len(saved := zlib.decompress(bits)) == len(subjects.bits):
                    subjects, covered = SubjectFilter(saved), (revision, vote)
        later = """SELECT subject FROM experiences WHERE revision > ?
            UNION ALL SELECT subject FROM votes WHERE id > ?"""
        for (subject,) in self._database.execute(later, covered):
            subjects.add(subject)
            added += 1
        return subjects, added

    def records(self, subjects: Sequence[str]) -> dict[str, LvrEntry]:
        found, keys = {each: LvrEntry() for each in subjects}, [(each,) for each in subjects]
        for subject, experience, author, *ticket in fetch(self._database, _RECORDS, keys):
            entry = found[subject]
            if experience is not None and entry.confirmed is None:
                entry.confirmed = EXPERIENCE.decode(experience)
            if author is not None:
                entry.unconfirmed[author] = decode_ticket(*ticket)
        return found

    def observations_of(self, subject: str) -> list[Observation]:
        rows = self._rows("SELECT body FROM observations WHERE subject = ? ORDER BY time, id", subject)
        return [OBSERVATION.decode(body) for (body,) in rows]

    def observations(self, after: int, limit: int) -> list[tuple[int, Observation]]:
        query = "SELECT id, body FROM observations WHERE id > ? AND body != x'' ORDER BY id LIMIT ?"
        return [(at, OBSERVATION.decode(body)) for at, body in self._rows(query, _fit(after), _fit(limit))]

    def experiences(self, after: int, limit: int) -> list[Experience]:
        query = "SELECT body FROM experiences WHERE revision > ? ORDER BY revision LIMIT ?"
        return [EXPERIENCE.decode(body) for (body,) in self._rows(query, _fit(after), _fit(limit))]

    def experiences_of(self, kind: str, after: str, limit: int) -> list[Experience]:
        query = "SELECT body FROM experiences WHERE subject > ? AND subject < ? ORDER BY subject LIMIT ?"
        rows = self._rows(query, max(after, f"{kind}:"), f"{kind};", limit)
        return [EXPERIENCE.decode(body) for (body,) in rows]

    def observed(self, now: float, after: Position | None) -> tuple[list[str], Position | None]:
        return self._live_page("experiences", "subject", "1", after, now=now)

    def newest_tickets(self, limit: int, unwritten: Unwritten) -> list[HeldTicket]:
        stored = self._first_tickets(f"{_TICKETS} ORDER BY seen DESC", (), limit, unwritten)
        return nlargest(limit, [*stored, *filter(None, unwritten.values())], key=lambda held: held.seen)

    def tickets(self, after: Place, limit: int, unwritten: Unwritten) -> list[HeldTicket]:
        query = f"{_TICKETS} WHERE (subject, author) > (?, ?) ORDER BY subject, author"
        found = self._first_tickets(query, after, limit, unwritten)
        found += [held for place, held in unwritten.items() if held is not None and place > after]
        return nsmallest(limit, found, key=lambda held: (held.ticket.subject, held.ticket.author))

    def reported(
        self, authors: Set[str], now: float, unlogged: bool, after: Position | None
    ) -> tuple[list[str], Position | None]:
        wanted = f"{_BY_AUTHORS} AND " + (_UNLOGGED if unlogged else "subject GLOB 'ip:*'")
        # Only ratings never end.
        start = after or (None if unlogged else (inf, 0))
        return self._live_page("votes", "id", wanted, start, now=now, authors=json.encode(authors).decode())

    def _live_page(
        self, table: str, position: str, wanted: str, after: Position | None, **parameters: object
    ) -> tuple[list[str], Position | None]:
        # Two ranges, since SQLite would pass anew over all the rows that share one end.
        ranges = [f"ends = :ends AND {position} < :position", "ends < :ends"] if after else ["1"]
        parameters |= dict(zip(("ends", "position"), after or (), strict=False), limit=_ROWS_PER_PAGE)
        for each in ranges:
            query = _LIVE_PAGE.format(table=table, position=position, wanted=wanted, range=each)
            for ends, last, subjects in self._database.execute(query, parameters).fetchall():
                return json.decode(subjects, type=list[str]), (ends, last)
        return [], None

    def watched(self, subjects: Sequence[str]) -> dict[str, Watched]:
        query = "SELECT subject, body FROM (VALUES {}) CROSS JOIN verdicts ON subject = column1"
        return dict(_decoded(fetch(self._database, query, [(subject,) for subject in subjects])))

    def select_watched(self, selection: Selection, unwritten: Mapping[str, Watched]) -> Rows:
        conditions = {
            "subject > :after": selection.after,
            "subject < :before": selection.before,
            "enforced": selection.enforced,
            "verdict = :verdict": selection.verdict,
            "grp = :group": selection.group,
            "review IS NOT NULL": selection.order == "review",
        }
        where = " AND ".join(condition for condition, wanted in conditions.items() if wanted) or "1"
        query = f"SELECT subject, body FROM verdicts WHERE {where} ORDER BY {_ORDERS[selection.order]}"
        with closing(self._database.execute(query, asdict(selection))) as rows:
            current = islice((row for row in rows if row[0] not in unwritten), selection.limit)
            stored = _decoded(current)
        return selection.pick([*reversed(list(unwritten.items())), *stored])

    def count_tickets(self, authors: Sequence[str], now: float) -> dict[str, int]:
        query = """SELECT author, count(*) FROM votes INDEXED BY votes_by_end
            WHERE ends > ? AND author IN (SELECT value FROM json_each(?)) GROUP BY author"""
        return dict(self._rows(query, now, json.encode(authors).decode()))

    def count_verdicts(self) -> dict[str, int]:
        return dict(self._rows("SELECT verdict, count FROM verdict_counts WHERE count"))

    def events(
        self, after: int, limit: int, subject: str | None, unwritten: Sequence[EventRow]
    ) -> list[Event]:
        query = (
            "SELECT id, body FROM events WHERE id > ? AND subject = coalesce(?, subject) ORDER BY id LIMIT ?"
        )
        bodies = dict(self._rows(query, _fit(after), subject, _fit(limit)))
        bodies.update((at, body) for at, about, body in unwritten if at > after and subject in (None, about))
        return [EVENT.decode(bodies[at]) for at in nsmallest(limit, bodies)]

    def totals(self, unwritten: Unwritten) -> Totals:
        with transaction(self._database):
            [(observations, subjects, tickets)] = self._rows(
                "SELECT observations, subjects, tickets FROM counters"
            )
            replaced = add_up(self._database, f"SELECT count(*) {TICKETS_AT}", list(unwritten))
        added = sum(held is not None for held in unwritten.values())
        return Totals(observations, subjects, tickets - replaced + added)

    def _rows(self, query: str, *parameters: object) -> list[Any]:
        return self._database.execute(query, parameters).fetchall()

    def _first_tickets(
        self, query: str, parameters: Sequence[str], limit: int, unwritten: Unwritten
    ) -> list[HeldTicket]:
        with closing(self._database.execute(query, parameters)) as rows:
            current = (row for row in rows if row[:2] not in unwritten)
            return [decode_ticket(*row[2:]) for row in islice(current, _fit(limit))]


def _decoded(rows: Iterable[tuple[str, bytes]]) -> Rows:
    decoded, unreadable = [], []
    for subject, body in rows:
        try:
            decoded.append((subject, WATCHED.decode(body)))
        except (DecodeError, RecursionError, ValueError):
            unreadable.append(subject)
    if unreadable:
        raise UnreadableRowsError(unreadable)
    return decoded


def _fit(number: int) -> int:
    """Cursors come from peers and clients. SQLite overflows on a huge one, and reads LIMIT -1 as all."""
    return max(0, min(number, _MAX_INTEGER))


def read_state(path: Path) -> dict[str, str]:
    """The table `state` of a database that may be in use. Whoever opens a foreign file refuses it."""
    if not path.exists():
        return {}
    with explaining(path), closing(connect(path, "mode=ro" if has_log(path) else "immutable=1")) as database:
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            return {}
        rows = database.execute("SELECT key, body FROM entries WHERE name = 'state'")
        return {key: CODECS["state"].decode(body) for key, body in rows}
