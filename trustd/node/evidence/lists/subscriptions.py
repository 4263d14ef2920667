"""Adds lists and keeps them fresh. A list that cannot be read stays as it was.

Lists download side by side, into files, so that a slow source delays no other. They are parsed one at a time,
so that only one is in memory.
"""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from math import inf
from typing import IO

from msgspec import Struct
from msgspec.structs import replace

from trustd.node.context import BusyError, Context
from trustd.node.evidence.lists.formats import Parsed, parse_list
from trustd.node.evidence.lists.held import Lists
from trustd.node.timing import Alarm
from trustd.protocol.errors import InvalidInputError
from trustd.store.interface import Edit
from trustd.store.rows import PackedAddresses, Subscription
from trustd.trust.evidence import HOUR

MAX_LISTS = 32
MAX_REQUESTS = 2 * MAX_LISTS
"""How many of the operator's additions and updates may be under way."""
RETRY_AFTER = HOUR
"""Spamhaus asks not to be fetched more often."""
_LONGEST_SLEEP = 600.0
"""The clock may jump, or the host sleep."""


class Download(Struct, frozen=True):
    content: IO[bytes]
    """It is read from where it stands, and then closed."""
    length_known: bool = True
    etag: str = ""
    last_modified: str = ""


Fetch = Callable[[Subscription], Awaitable[Download | None]]
"""None if the list has not changed. Raises InvalidInputError with the cause."""


class Subscriptions:
    def __init__(self, context: Context, lists: Lists, fetch: Fetch) -> None:
        self._context = context
        self._table = context.tables.lists
        self._lists = lists
        self._fetch = fetch
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._parsing = asyncio.Lock()
        self._requests = 0
        self._alarm = Alarm()

    async def add(self, name: str, subscription: Subscription) -> Subscription:
        """Raises InvalidInputError, and adds nothing, unless the list can be read now."""
        self._check_room(name)
        with self._request():
            subscription, addresses = await self._read(subscription)
        if addresses is None or subscription.error:
            raise InvalidInputError(f"the list was not added: {subscription.error}")
        async with self._context.store.changing() as write:
            self._check_room(name)  # Others may have been added meanwhile.
            await write(_edits_to_keep(name, subscription, addresses))
            self._keep(name, subscription, addresses)
            self._alarm.ring()
        return subscription

    async def remove(self, name: str) -> bool:
        async with self._context.store.changing() as write:
            if name not in self._table:
                return False
            await write([Edit("lists", name, None), Edit("listed", name, None)])
            self._lists.remove(name)
            self._turns.pop(name, None)
            self._context.events.emit("list-removed", f"list:{name}", "removed by the operator")
        return True

    async def update(self, name: str) -> Subscription | None:
        """None if there is no such list. A failure is in its `error`."""
        with self._request():
            return await self._update(name, by_hand=True)

    async def run(self) -> None:
        async with asyncio.TaskGroup() as updates:
            while True:
                for name, due_in in self._idle().items():
                    if due_in <= 0:
                        updates.create_task(self._update(name), name=f"update the list {name}")
                await asyncio.sleep(0)  # Each takes its turn, and so is no longer idle.
                await self._alarm.wait(min([_LONGEST_SLEEP, *self._idle().values()]) if self._table else inf)

    def _check_room(self, name: str) -> None:
        if name in self._table:
            raise InvalidInputError(f"there is a list named {name} already; remove it first")
        if len(self._table) >= MAX_LISTS:
            raise InvalidInputError(f"there are {MAX_LISTS} lists already; remove one")

    @contextmanager
    def _request(self) -> Iterator[None]:
        if self._requests >= MAX_REQUESTS:
            raise BusyError("too many lists are being read")
        self._requests += 1
        try:
            yield
        finally:
            self._requests -= 1

    async def _update(self, name: str, by_hand: bool = False) -> Subscription | None:
        if name not in self._table:
            return None
        # A list that is removed loses its lock, so one that takes its name neither waits nor is overwritten.
        async with (turn := self._turns[name]):
            if self._turns.get(name) is not turn:
                return None
            new, addresses = await self._read(old := self._table[name])
            async with self._context.store.changing() as write:
                if self._turns.get(name) is not turn:
                    return None
                if by_hand:  # Otherwise the list stays fresh on a full disk too.
                    await write(_edits_to_keep(name, new, addresses))
                if new.error and new.error != old.error:
                    self._context.events.emit("list-failed", f"list:{name}", f"kept as it was: {new.error}")
                self._keep(name, new, addresses)
        self._alarm.ring()
        return new

    def _idle(self) -> dict[str, float]:
        """Give the seconds until each list is due, but for those that are being read."""
        return {
            name: self._due_in(each) for name, each in self._table.items() if not self._turns[name].locked()
        }

    def _due_in(self, subscription: Subscription) -> float:
        since = self._context.now() - subscription.tried
        pause = min(subscription.every, RETRY_AFTER) if subscription.error else subscription.every
        return pause - since if since >= 0 else 0.0

    async def _read(self, old: Subscription) -> tuple[Subscription, PackedAddresses | None]:
        now = self._context.now()
        new = replace(old, tried=now, checked=now, error=None)
        try:
            if (download := await self._fetch(old)) is None:
                return new, None
            parsed = await self._parse(download)
        except InvalidInputError as error:
            return replace(old, tried=now, error=str(error)), None
        new = replace(new, etag=download.etag, last_modified=download.last_modified)
        return replace(new, entries=parsed.entries, skipped=parsed.skipped), parsed.addresses

    async def _parse(self, download: Download) -> Parsed:
        abandoned = threading.Event()

        def parse() -> Parsed:
            return parse_list(download.content.read(), download.length_known, abandoned.is_set)

        try:
            async with self._parsing:
                parsed: Parsed = await self._context.offload(parse)
                return parsed
        finally:
            abandoned.set()  # A thread cannot be cancelled, and the process would wait for it.
            await self._context.offload(download.content.close)

    def _keep(self, name: str, subscription: Subscription, addresses: PackedAddresses | None) -> None:
        if self._lists.put(name, subscription, addresses):
            self._context.events.emit("list-updated", f"list:{name}", f"entries: {subscription.entries:,}")


def _edits_to_keep(name: str, subscription: Subscription, addresses: PackedAddresses | None) -> list[Edit]:
    listed = [] if addresses is None else [Edit("listed", name, addresses)]
    return [Edit("lists", name, subscription), *listed]
