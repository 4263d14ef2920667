"""Gives enforcers the blocklist, whole or as its changes since a cursor. An unknown cursor gets all."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import takewhile

from msgspec.structs import replace

from trustd.node.context import BusyError, Context
from trustd.node.timing import elapsed, in_slices
from trustd.node.verdicts import scans
from trustd.node.verdicts.bans import Bans
from trustd.node.verdicts.blocklist import Blocked, Runs, add_runs, blocked_ranges
from trustd.node.verdicts.index import VerdictIndex
from trustd.node.verdicts.journal import Journal
from trustd.node.verdicts.protected import Protected
from trustd.protocol.reports import Question
from trustd.protocol.spans import EVERYTHING, Span, address_text, span_of
from trustd.protocol.subjects import is_range

MAX_CHANGED_RANGES = 64
MAX_WAITING = 64
_HOSTS_CHECKED_EVERY = 2.0
_PATIENCE = 0.25
"""For the index. In a burst, a follower is better off with what there is: the rest will be news."""

Changed = tuple[Span, Iterable[Span]]
"""A scope, and all that is blocked in it now. Another thread may read that."""


class Listing:
    def __init__(
        self, context: Context, bans: Bans, index: VerdictIndex, protected: Protected, journal: Journal
    ) -> None:
        self._context = context
        self._bans = bans
        self._index = index
        self._protected = protected
        self._journal = journal
        self._ended = False

    async def cursor(self) -> str:
        """It stays the same for as long as nothing changes. Take it before reading the blocklist."""
        await self._index.settle(patience=_PATIENCE)
        self._protected.all()  # It notices this host's new addresses only when asked.
        return self._journal.cursor()

    async def whole_cursor(self) -> str:
        """Return the cursor for one who is about to read all the bans, or raise NotReadyError."""
        await self._index.until_whole()
        return await self.cursor()

    async def whole(self, question: Question) -> Iterator[Blocked]:
        """Raise NotReadyError if some bans would be missing."""
        await self._index.until_whole()
        return await self._inside(question, EVERYTHING)

    async def changes(self, question: Question, after: str) -> tuple[str, list[Changed]]:
        """The scopes may overlap; apply them in order."""
        cursor, subjects = await self.cursor(), self._journal.changed_since(after)
        if subjects is None:
            cursor = await self.whole_cursor()
        spans = {subject: span for subject in subjects or () if (span := span_of(subject))}
        ranges = [span for subject, span in spans.items() if is_range(subject)]
        if subjects is None or len(ranges) > MAX_CHANGED_RANGES:
            spans, ranges = {}, list(EVERYTHING)
        changed: list[Changed] = []
        for scope in ranges:
            changed.append((scope, (each.span for each in await self._inside(question, [scope]))))
        addresses = [subject for subject in spans if not is_range(subject)]
        async for some in in_slices(addresses, 128):
            rows = await self._context.store.watched(some)
            for subject in some:
                blocked = self._bans.is_blocked(replace(question, subject=subject), rows.get(subject))
                changed.append((spans[subject], [spans[subject]] * blocked))
        return cursor, changed

    async def wait(self, after: str, seconds: float) -> None:
        """Return once there are changes after that cursor, or after that long."""
        if len(self._journal.waiting) >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} requests are waiting for changes already")
        deadline, news = elapsed() + seconds, asyncio.Event()
        self._journal.waiting.add(news)
        try:
            while (
                not news.is_set()
                and elapsed() < deadline
                and not self._ended
                and await self.cursor() == after
            ):
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min(deadline, elapsed() + _HOSTS_CHECKED_EVERY)):
                        await news.wait()
        finally:
            self._journal.waiting.discard(news)

    def end_waits(self) -> None:
        self._ended = True
        self._journal.wake()

    async def _inside(self, question: Question, scopes: Sequence[Span]) -> Iterator[Blocked]:
        start = common_start(scopes[0]) if len(scopes) == 1 else "ip:"
        runs: Runs = {32: [], 128: []}
        async for page in scans.rows(self._context.store, True, start=start):
            add_runs(runs, self._bans.rulings_of(question, page))
        add_runs(runs, self._bans.rulings_around(question, scopes))
        return blocked_ranges(runs, self._bans.lists_in_force(question), scopes)


def common_start(scope: Span) -> str:
    """Of the subjects of all addresses and ranges in a block."""
    if scope.bits == 32:
        parts = address_text(32, scope.first).split(".")[: scope.prefix_length // 8]
        return "ip:" + "".join(f"{octet}." for octet in parts)
    groups = [scope.first >> 112 - 16 * place & 0xFFFF for place in range(scope.prefix_length // 16)]
    return "ip:" + "".join(f"{group:x}:" for group in takewhile(bool, groups))  # Zeros may be left out.
