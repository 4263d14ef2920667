"""The queries. They run on a thread and a read-only connection of their own, so none waits for a commit."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from heapq import nlargest, nsmallest
from itertools import islice
from pathlib import Path
from typing import Any

from msgspec import DecodeError, Struct

from trustd.store.backlog import EventRow, Place
from trustd.store.batches import TICKETS_AT, add_up
from trustd.store.cache import SubjectFilter
from trustd.store.codec import EVENT, EXPERIENCE, OBSERVATION, decode_ticket
from trustd.store.interface import Totals
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Event, Experience, HeldTicket, Observation
from trustd.store.schema import connect, transaction
from trustd.store.tables import CODECS

Unwritten = Mapping[Place, HeldTicket | None]
"""Changes that outrank the disk, which may or may not have them yet."""

_MAX_INTEGER = 2**63 - 1
_TICKETS = """SELECT subject, author, seen, ticket, notes, proofs.body
    FROM votes LEFT JOIN proofs ON proofs.id = proof"""


class Opening(Struct, frozen=True):
    """What a store keeps in memory from the start."""

    entries: dict[str, list[tuple[str, Any]]]
    subjects: SubjectFilter
    revision: int
    last_event: int


class Reader:
    def __init__(self, path: Path) -> None:
        self._database = connect(path, "mode=ro")

    def close(self) -> None:
        self._database.close()

    def opening(self) -> Opening:
        entries: dict[str, list[tuple[str, Any]]] = {name: [] for name in CODECS}
        for name, key, body in self._rows("SELECT name, key, body FROM entries ORDER BY id"):
            if name in entries:
                entries[name].append((key, CODECS[name].decode(body)))
        every_subject = "SELECT DISTINCT subject FROM votes UNION ALL SELECT subject FROM experiences"
        subjects = SubjectFilter(subject for (subject,) in self._database.execute(every_subject))
        [(revision,)] = self._rows("SELECT max(revision) FROM experiences")
        counters = self._rows("SELECT last_event FROM counters")
        if len(counters) != 1:
            raise DecodeError("expected one row of counters")
        return Opening(entries, subjects, revision or 0, counters[0][0])

    def record(self, subject: str) -> LvrEntry:
        own = self._rows("SELECT body FROM experiences WHERE subject = ?", subject)
        tickets = {
            row[1]: decode_ticket(*row[2:]) for row in self._rows(f"{_TICKETS} WHERE subject = ?", subject)
        }
        return LvrEntry(EXPERIENCE.decode(own[0][0]) if own else None, tickets)

    def observations_of(self, subject: str) -> list[Observation]:
        rows = self._rows("SELECT body FROM observations WHERE subject = ? ORDER BY time, id", subject)
        return [OBSERVATION.decode(body) for (body,) in rows]

    def observations(self, after: int, limit: int) -> list[tuple[int, Observation]]:
        query = "SELECT id, body FROM observations WHERE id > ? AND body != x'' ORDER BY id LIMIT ?"
        return [(at, OBSERVATION.decode(body)) for at, body in self._rows(query, _fit(after), _fit(limit))]

    def experiences(self, after: int, limit: int) -> list[Experience]:
        query = "SELECT body FROM experiences WHERE revision > ? ORDER BY revision LIMIT ?"
        return [EXPERIENCE.decode(body) for (body,) in self._rows(query, _fit(after), _fit(limit))]

    def newest_tickets(self, limit: int, unwritten: Unwritten) -> list[HeldTicket]:
        stored = self._first_tickets(f"{_TICKETS} ORDER BY seen DESC", (), limit, unwritten)
        return nlargest(limit, [*stored, *filter(None, unwritten.values())], key=lambda held: held.seen)

    def tickets(self, after: Place, limit: int, unwritten: Unwritten) -> list[HeldTicket]:
        query = f"{_TICKETS} WHERE (subject, author) > (?, ?) ORDER BY subject, author"
        found = self._first_tickets(query, after, limit, unwritten)
        found += [held for place, held in unwritten.items() if held is not None and place > after]
        return nsmallest(limit, found, key=lambda held: (held.ticket.subject, held.ticket.author))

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


def _fit(number: int) -> int:
    """Cursors come from peers and clients. SQLite overflows on a huge one, and reads LIMIT -1 as all."""
    return max(0, min(number, _MAX_INTEGER))
