"""The store on disk.

The event loop never touches the disk: one thread writes and another reads. Own observations are synced
before they show. Tickets, events and tables show at once and are written behind, in batches. Once damage has
been seen, nothing more is written.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Mapping, Sequence, Set
from contextlib import asynccontextmanager, suppress
from functools import partial
from pathlib import Path

import structlog

from trustd.crypto.identity import NodeId
from trustd.protocol.lifetimes import end_of_ticket
from trustd.store.backlog import Backlog, Place
from trustd.store.cache import NOTHING, LvrCache, TicketChanges
from trustd.store.codec import EVENT
from trustd.store.errors import DamagedError, StoreError
from trustd.store.interface import Edit, Tables, Totals, WriteAhead
from trustd.store.log import slots_of
from trustd.store.lvr import LvrEntry
from trustd.store.reader import Opening, Position, Reader, UnreadableRowsError, Unwritten
from trustd.store.rows import Event, Experience, HeldTicket, Observation, Watched
from trustd.store.selection import Rows, Selection
from trustd.store.sqlite_log import SqliteLog
from trustd.store.tables import Table, changes_for
from trustd.store.threads import DatabaseThread, Result, to_its_end, write_whole
from trustd.store.writer import Writer

MAX_BACKLOG_BYTES = 16 * 1024 * 1024
MAX_UNWRITTEN_ROWS = 8192
FLUSH_BYTES = 4 * 1024 * 1024
FLUSH_DELAY = 0.5
RETRY_DELAY = 2.0
MAX_UNSAVED_SUBJECTS = 20_000
"""After so many changes the filter of subjects is saved. A start after a crash reads those since then."""
_CONFIRMED_BETWEEN_YIELDS = 1000

log = structlog.get_logger()


class SqliteStore:
    """Made by `open`, by whoever holds the home's lock."""

    rebuild_row: Callable[[str], Awaitable[Watched]]

    def __init__(
        self, writing: DatabaseThread, writer: Writer, reading: DatabaseThread, reader: Reader, found: Opening
    ) -> None:
        self._writing, self._writer = writing, writer
        self._reading, self._reader = reading, reader
        self._loop = asyncio.get_running_loop()
        self._tables = {name: Table(name, each, self._flush_soon) for name, each in found.entries.items()}
        self.tables = Tables(**self._tables)
        self.log = SqliteLog(found.last_entry, reading, reader.log, self._flush_soon, self.sync)
        self.revision, self.commits = found.revision, found.commits
        self._subjects, self._unsaved_subjects = found.subjects, found.unsaved_subjects
        self.last_event = found.last_event
        self.on_loss: Callable[[str], None] = lambda _: None
        self._cache = LvrCache(found.subjects, partial(reading.run, reader.records), self._unwritten_about)
        self._waiting = Backlog()
        self._flushing = Backlog()
        self._flush_turn = asyncio.Lock()
        self._timer: asyncio.TimerHandle | None = None
        self._flusher: asyncio.Task[None] | None = None
        self._closing: asyncio.Task[None] | None = None
        self._changed = False
        self._failure: str | None = None

    @classmethod
    async def open(
        cls, path: Path, max_tickets: int = 1_000_000, thread: type[DatabaseThread] = DatabaseThread
    ) -> "SqliteStore":
        """Create the database, or check and migrate it. Raises StoreError, leaving the file as it was."""
        opening = asyncio.create_task(cls._open(path, max_tickets, thread), name="open the store")
        try:
            return await to_its_end(opening)
        except asyncio.CancelledError:
            if opening.done() and not opening.cancelled() and opening.exception() is None:
                await opening.result().close()
            raise

    @classmethod
    async def _open(cls, path: Path, max_tickets: int, thread: type[DatabaseThread]) -> "SqliteStore":
        writing, reading = thread(path, "store-writer"), thread(path, "store-reader")
        writer = reader = None
        try:
            writer = await writing.run(Writer, path, max_tickets)
            reader = await reading.run(Reader, path)
            return cls(writing, writer, reading, reader, await reading.run(reader.opening))
        except BaseException:
            await writing.stop(writer.close if writer else None)
            await reading.stop(reader.close if reader else None)
            raise

    async def close(self) -> None:
        """Write what is left, if there is room. Later changes are not stored."""
        self._closing = self._closing or asyncio.create_task(self._close(), name="close the store")
        await to_its_end(self._closing)

    @property
    def trouble(self) -> str | None:
        """Why writes now fail."""
        return self._damage() or self._failure

    async def read(self, subject: str) -> LvrEntry:
        return self._cache.get(subject) or (await self._cache.load([subject]))[subject]

    async def read_all(self, subjects: Collection[str]) -> list[LvrEntry]:
        cached = {each: self._cache.get(each) for each in subjects}
        missing = [each for each, entry in cached.items() if entry is None]
        loaded = await self._cache.load(missing) if missing else {}
        return [cached[each] or loaded[each] for each in subjects]

    async def record(self, observations: Sequence[Observation], experiences: Sequence[Experience]) -> None:
        experiences = tuple(experiences)
        await write_whole(
            self._confirm(partial(self._writer.record, tuple(observations), experiences), experiences)
        )

    async def forget(self, experience: Experience, instead: Sequence[Observation] = ()) -> None:
        await write_whole(self._confirm(partial(self._writer.forget, experience, instead), [experience]))

    async def observations_of(self, subject: str) -> list[Observation]:
        return await self._reading.run(self._reader.observations_of, subject)

    async def observations(self, after: int, limit: int) -> list[tuple[int, Observation]]:
        return await self._reading.run(self._reader.observations, after, limit)

    async def experiences(self, after: int, limit: int) -> list[Experience]:
        return await self._reading.run(self._reader.experiences, after, limit)

    async def experiences_of(self, kind: str, after: str, limit: int) -> list[Experience]:
        return await self._reading.run(self._reader.experiences_of, kind, after, limit)

    def observed(self, now: float) -> AsyncIterator[Sequence[str]]:
        return self._walk(partial(self._reader.observed, now))

    def hold(self, held: HeldTicket) -> None:
        self._change_ticket(held.ticket.subject, held.ticket.author, held)

    def drop(self, subject: str, author: NodeId) -> None:
        if self._cache.get(subject) is not NOTHING:
            self._change_ticket(subject, author, None)
        self.log.change(dict.fromkeys(slots_of(subject, author)))

    async def newest_tickets(self, limit: int) -> list[HeldTicket]:
        return await self._reading.run(self._reader.newest_tickets, limit, self._unwritten())

    async def tickets(self, after: Place, limit: int) -> list[HeldTicket]:
        return await self._reading.run(self._reader.tickets, after, limit, self._unwritten())

    async def reported(
        self, authors: Set[NodeId], now: float, unlogged: bool = False
    ) -> AsyncIterator[Sequence[str]]:
        if unlogged:
            await self.sync()
        else:
            unwritten = [held.ticket for held in self._unwritten().values() if held is not None]
            addresses = [each for each in unwritten if each.author in authors and each.subject[:3] == "ip:"]
            yield [each.subject for each in addresses if end_of_ticket(each) > now]
        async for page in self._walk(partial(self._reader.reported, frozenset(authors), now, unlogged)):
            yield page

    async def watch(self, rows: Mapping[str, Watched]) -> None:
        if len(self._waiting.watched) >= MAX_UNWRITTEN_ROWS:
            await self.sync()
        if rows:
            self._waiting.watch(rows)
            self._flush_soon()

    async def watched(self, subjects: Sequence[str]) -> dict[str, Watched]:
        waiting, flushing = self._waiting.watched, self._flushing.watched
        unwritten = {each: row for each in subjects if (row := waiting.get(each) or flushing.get(each))}
        stored = [each for each in subjects if each not in unwritten]
        try:
            return unwritten | (await self._reading.run(self._reader.watched, stored) if stored else {})
        except UnreadableRowsError as error:
            await self._rebuild_rows(error.subjects)
            return await self.watched(subjects)

    async def select_watched(self, selection: Selection) -> Rows:
        unwritten = Backlog()
        for backlog in (self._flushing, self._waiting):
            unwritten.watch(backlog.watched)
        try:
            return await self._reading.run(self._reader.select_watched, selection, unwritten.watched)
        except UnreadableRowsError as error:
            await self._rebuild_rows(error.subjects)
            return await self.select_watched(selection)

    async def count_tickets(self, authors: Sequence[NodeId], now: float) -> dict[NodeId, int]:
        """Return how many of each author's tickets on disk have not ended."""
        return await self._reading.run(self._reader.count_tickets, authors, now)

    async def count_verdicts(self) -> dict[str, int]:
        """Of the rows on disk."""
        return await self._reading.run(self._reader.count_verdicts)

    def add_event(self, event: Event) -> None:
        self._waiting.events.append((event.id, event.subject, EVENT.encode(event)))
        self.last_event = event.id
        self._flush_soon()

    async def events(self, after: int, limit: int, subject: str | None = None) -> list[Event]:
        unwritten = [*self._flushing.events, *self._waiting.events]
        return await self._reading.run(self._reader.events, after, limit, subject, unwritten)

    async def totals(self) -> Totals:
        return await self._reading.run(self._reader.totals, self._unwritten())

    @asynccontextmanager
    async def changing(self) -> AsyncIterator[WriteAhead]:
        ahead: list[Edit] = []

        async def write(edits: Sequence[Edit]) -> None:
            for edit in edits:
                if edit.value is not None:
                    self._tables[edit.table].check(edit.key, edit.value)
            ahead.extend(edits)
            await write_whole(self._write_waiting(edits))

        async with self._flush_turn:
            try:
                yield write
            finally:
                # Memory has the last word, should the block be cancelled between the write and its change.
                for edit in ahead:
                    self._tables[edit.table].write_again(edit.key)
        if ahead:
            with suppress(StoreError):  # The change stands, and the rest is retried.
                await self.sync()

    async def sync(self) -> None:
        await write_whole(self._flush())

    async def _walk(
        self, read_page: Callable[[Position | None], tuple[list[str], Position | None]]
    ) -> AsyncIterator[Sequence[str]]:
        page, position = await self._reading.run(read_page, None)
        while position is not None:
            yield page
            page, position = await self._reading.run(read_page, position)

    async def _rebuild_rows(self, subjects: Sequence[str]) -> None:
        log.warning("rows of the index could not be read, and are rebuilt", rows=len(subjects))
        for subject in subjects:
            row = await self.rebuild_row(subject)
            if subject not in self._waiting.watched and subject not in self._flushing.watched:
                self._waiting.watch({subject: row})
        self._flush_soon()

    def _unwritten(self) -> Unwritten:
        return self._flushing.by_place() | self._waiting.by_place()

    def _unwritten_about(self, subject: str) -> TicketChanges:
        return self._flushing.tickets.get(subject, {}) | self._waiting.tickets.get(subject, {})

    def _change_ticket(self, subject: str, author: NodeId, held: HeldTicket | None) -> None:
        self._cache.set_ticket(subject, author, held)
        self._waiting.put(subject, author, held)
        self._unsaved_subjects += 1
        if self._waiting.ticket_bytes > MAX_BACKLOG_BYTES:
            self._shed()
        self._flush_soon()

    def _shed(self) -> None:
        while self._waiting.ticket_bytes > MAX_BACKLOG_BYTES:
            subject, authors = self._waiting.shed_oldest()
            self._cache.invalidate(subject)
            # Then the next comparison with a friend's log fetches them again.
            self.log.change(dict.fromkeys(slot for author in authors for slot in slots_of(subject, author)))
            self.on_loss(subject)

    def _flush_soon(self) -> None:
        self._changed = True
        if self._flusher or self._closing:
            return
        if self._waiting.ticket_bytes >= FLUSH_BYTES and not self.trouble:
            self._start_flusher()
        elif self._timer is None and not self._damage():
            self._timer = self._loop.call_later(
                RETRY_DELAY if self._failure else FLUSH_DELAY, self._start_flusher
            )

    def _stop_timer(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _start_flusher(self) -> None:
        self._stop_timer()
        self._flusher = self._loop.create_task(self._flush_behind(), name="flush the store")

    async def _flush_behind(self) -> None:
        try:
            with suppress(StoreError):  # It shows in `trouble`.
                await self.sync()
        finally:
            self._flusher = None
        if self._changed:
            self._flush_soon()

    async def _flush(self) -> None:
        async with self._flush_turn:
            if self._changed:
                await self._write_waiting()

    async def _write_waiting(self, ahead: Sequence[Edit] = ()) -> None:
        """The caller has the turn. If the write fails, all is kept for later but the edits `ahead`."""
        self._stop_timer()
        self._changed = False
        self._flushing, self._waiting = self._waiting, Backlog()
        tables = [changes for table in self._tables.values() if (changes := table.take_changes())]
        entries, friends = self.log.unwritten.copy(), frozenset(self.tables.tnl)
        of_log, self.log.ended_by = (entries, self.log.head, self.log.ended_by), None
        of_tables = [*tables, *map(changes_for, ahead)]
        try:
            evicted = await self._write(
                partial(self._writer.flush, self._flushing, of_tables, *of_log, friends)
            )
        except StoreError:
            self._keep_for_later([changes.name for changes in tables])
            raise
        finally:
            self._flushing = Backlog()
        self.log.note_written(entries)
        for subject, author in evicted:
            if author not in self._waiting.tickets.get(subject, ()):
                self._cache.set_ticket(subject, author, None)
                self.on_loss(subject)
        await self._save_filter(MAX_UNSAVED_SUBJECTS)

    async def _save_filter(self, least_unsaved: int) -> None:
        """No flush may be under way, for the filter is taken to cover every ticket on disk."""
        if self._unsaved_subjects >= least_unsaved and not self._damage():
            self._unsaved_subjects = 0
            with suppress(StoreError):  # It only saves time.
                await self._writing.run(self._writer.save_filter, bytes(self._subjects.bits), self.revision)

    def _keep_for_later(self, table_names: Sequence[str]) -> None:
        for name in table_names:
            self._tables[name].rewrite_later()
        self._flushing.extend(self._waiting)
        self._waiting = self._flushing
        self._shed()

    async def _confirm(self, write: Callable[[], None], experiences: Sequence[Experience]) -> None:
        await self._write(write)
        for done, experience in enumerate(experiences, 1):
            self._cache.confirm(experience)
            if done % _CONFIRMED_BETWEEN_YIELDS == 0:
                await asyncio.sleep(0)
        self.revision = max([self.revision, *(each.revision for each in experiences)])
        self.commits += 1
        self._unsaved_subjects += len(experiences)

    async def _write(self, write: Callable[[], Result]) -> Result:
        try:
            if damage := self._damage():
                raise DamagedError(damage)
            result = await self._writing.run(write)
        except StoreError as error:
            if self._failure is None:
                log.error("the store cannot write", reason=str(error))
            self._failure = str(error)
            self._flush_soon()  # Its retries also notice when the trouble is over.
            raise
        if self._failure is not None:
            log.info("the store writes again")
            self._failure = None
        return result

    def _damage(self) -> str | None:
        return self._reading.damage or self._writing.damage

    async def _close(self) -> None:
        self._stop_timer()
        try:
            if self._flusher is not None:
                await asyncio.wait([self._flusher])
            await self._flush()
            await self._save_filter(MAX_UNSAVED_SUBJECTS // 20)
        except StoreError as error:
            log.error("the last changes were not stored", reason=str(error))
        finally:
            # If the writer closes last, it folds the log into the file, which a damaged one must be spared.
            ends = [(self._reading, self._reader.close), (self._writing, self._writer.close)]
            for thread, close in reversed(ends) if self._damage() else ends:
                await thread.stop(close)
