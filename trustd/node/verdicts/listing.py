"""The blocklist for enforcers: whole, or as what has changed since a cursor.

A journal notes where something changed, and not what: that is worked out when it is asked for. So an enforcer
may be told of a place twice, but misses none. A cursor that the journal cannot serve gets everything.
"""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, takewhile

from msgspec.structs import replace

from trustd.node.changes import BansChanged, ClockJumped, RangeBansChanged, RuleChanged
from trustd.node.context import BusyError, Context
from trustd.node.timing import elapsed, in_slices
from trustd.node.verdicts import walks
from trustd.node.verdicts.bans import Bans
from trustd.node.verdicts.blocklist import Blocked, Runs, add_runs, blocked_ranges
from trustd.node.verdicts.index import VerdictIndex
from trustd.node.verdicts.protected import Protected
from trustd.protocol.reports import Question
from trustd.protocol.spans import EVERYTHING, Span, address_text, span_of
from trustd.protocol.subjects import is_range

MAX_JOURNAL = 16_384
MAX_CHANGED_RANGES = 64
MAX_WAITING = 64
_HOSTS_CHECKED_EVERY = 2.0
_PATIENCE = 0.25
"""For the index. In a burst, a follower is better off with what there is: the rest will be news."""

Changed = tuple[Span, Iterable[Span]]
"""A scope, and all that is blocked in it now. Another thread may read that."""


class Listing:
    def __init__(self, context: Context, bans: Bans, index: VerdictIndex, protected: Protected) -> None:
        self._context = context
        self._bans = bans
        self._index = index
        self._protected = protected
        self._run = ""
        """Empty until somebody takes a cursor. Until then there is no need of a journal."""
        self._journal: dict[str, int] = {}
        self._latest = self._forgotten = 0
        self._waiting: set[asyncio.Event] = set()
        self._ended = False
        context.changes.subscribe(BansChanged, lambda change: self._note([change.subject]))
        context.changes.subscribe(RuleChanged, lambda change: self._note([change.target]))
        context.changes.subscribe(RangeBansChanged, lambda change: self._note(change.subjects))
        context.changes.subscribe(
            ClockJumped, lambda _: self._note([f"ip:{each.cidr}" for each in EVERYTHING])
        )

    async def cursor(self) -> str:
        """It stays the same for as long as nothing changes. Take it before reading the blocklist."""
        self._run = self._run or self._context.rng.randbytes(8).hex()
        await self._index.settle(patience=_PATIENCE)
        self._protected.all()  # It notices this host's new addresses only when asked.
        return f"{self._run}.{self._latest}"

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
        cursor, subjects = await self.cursor(), self.changed_since(after)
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
        if len(self._waiting) >= MAX_WAITING:
            raise BusyError(f"{MAX_WAITING} requests are waiting for changes already")
        deadline, news = elapsed() + seconds, asyncio.Event()
        self._waiting.add(news)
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
            self._waiting.discard(news)

    def end_waits(self) -> None:
        self._ended = True
        self._wake()

    def _note(self, subjects: Sequence[str]) -> None:
        for subject in subjects if self._run else ():
            if subject.startswith("ip:"):
                self._journal.pop(subject, None)
                self._journal[subject] = self._latest = self._latest + 1
                if len(self._journal) > MAX_JOURNAL:  # The newer half serves those who keep up.
                    self._journal = dict(islice(self._journal.items(), MAX_JOURNAL // 2, None))
                    self._forgotten = next(iter(self._journal.values())) - 1
                self._wake()

    def _wake(self) -> None:
        for news in self._waiting:
            news.set()

    def changed_since(self, cursor: str) -> list[str] | None:
        """The addresses and ranges; None if the journal cannot tell."""
        run, _, digits = cursor.partition(".")
        seen = int(digits) if run == self._run and digits.isdecimal() else -1
        if not self._forgotten <= seen <= self._latest:
            return None
        return list(takewhile(lambda subject: self._journal[subject] > seen, reversed(self._journal)))

    async def _inside(self, question: Question, scopes: Sequence[Span]) -> Iterator[Blocked]:
        start = common_start(scopes[0]) if len(scopes) == 1 else "ip:"
        runs: Runs = {32: [], 128: []}
        async for page in walks.rows(self._context.store, True, start=start):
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
