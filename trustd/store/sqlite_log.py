"""The log on disk. Its changes are written behind, in the same transactions as the tickets."""

from collections.abc import Awaitable, Callable, Collection, Mapping

from trustd.crypto.identity import NodeId
from trustd.store.log import LogEntry, Scope, Slot, page_of
from trustd.store.log_table import LogTable
from trustd.store.threads import DatabaseThread

MAX_UNWRITTEN_ENTRIES = 8192


class SqliteLog:
    """`changed` tells the store that there is something to write, and `sync` has it written now."""

    def __init__(
        self,
        head: int,
        reading: DatabaseThread,
        table: LogTable,
        changed: Callable[[], None],
        sync: Callable[[], Awaitable[None]],
    ) -> None:
        self.head = head
        self.unwritten: dict[Slot, LogEntry | None] = {}
        self.ended_by: float | None = None
        """The next write deletes the entries that have ended by this time."""
        self._reading, self._table, self._changed, self._sync = reading, table, changed, sync

    async def has_room(self) -> None:
        if len(self.unwritten) >= MAX_UNWRITTEN_ENTRIES:
            await self._sync()

    def change(self, changes: Mapping[Slot, LogEntry | None]) -> None:
        for slot, entry in changes.items():
            self.unwritten.pop(slot, None)
            self.unwritten[slot] = entry
            self.head = self.head if entry is None else entry.number
        self._changed()

    def note_written(self, changes: Mapping[Slot, LogEntry | None]) -> None:
        self.unwritten = {
            slot: entry
            for slot, entry in self.unwritten.items()
            if slot not in changes or changes[slot] is not entry
        }

    async def at(self, slots: Collection[Slot]) -> dict[Slot, LogEntry]:
        known = {slot: self.unwritten[slot] for slot in slots if slot in self.unwritten}
        stored = await self._reading.run(self._table.at, [slot for slot in slots if slot not in known])
        return stored | {slot: entry for slot, entry in known.items() if entry is not None}

    async def after(self, scope: Scope, number: int, limit: int, newest: bool = False) -> list[LogEntry]:
        unwritten = self.unwritten.copy()
        page = await self._reading.run(self._table.after, scope, number, limit, newest)
        current = [entry for entry in page if entry.slot not in unwritten]
        if len(page) == limit and not newest:
            # A short page would pass for the last, so one with replaced entries must wait for the disk.
            if len(current) == limit:
                return current
            await self._sync()
            return await self._reading.run(self._table.after, scope, number, limit, newest)
        current += [
            each for each in unwritten.values() if each and each.number > number and scope.holds(each)
        ]
        return page_of(sorted(current, key=lambda entry: -entry.number), limit, newest)

    async def count(self, scope: Scope, number: int) -> int:
        unwritten = sum(
            each.number > number and scope.holds(each) for each in self.unwritten.values() if each
        )
        return unwritten + await self._reading.run(self._table.count, scope, number)

    async def keys(self, scope: Scope, least: int, below: int, limit: int) -> list[int]:
        await self._write_all()
        return await self._reading.run(self._table.keys, scope, least, below, limit)

    async def with_keys(self, scope: Scope, keys: Collection[int]) -> list[LogEntry]:
        """The keys come from `keys`, which has seen to it that their entries are on disk."""
        return await self._reading.run(self._table.with_keys, scope, keys)

    async def checksums(self, scope: Scope) -> dict[NodeId, int]:
        await self._write_all()
        return await self._reading.run(self._table.checksums, scope)

    async def prune(self, now: float) -> None:
        self.ended_by = now
        self._changed()

    async def _write_all(self) -> None:
        if self.unwritten:
            await self._sync()
