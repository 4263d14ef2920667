"""Keeps the index of verdicts and bans true to the evidence, by following the feed of changes.

1. Addresses come first, since bans hang on them. Each change is traced to the ones that it bears on.
2. Other verdicts, and their scores as they fade, follow in the background.
3. While no address waits, a mark in the store says so. A start that finds no valid mark checks the index
   against all live evidence, so neither a crash nor a full queue loses a change.
"""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import chain, islice
from math import inf
from zlib import crc32

from trustd.crypto.identity import NodeId
from trustd.node.changes import (
    ClockJumped,
    EvidenceChanged,
    RuleChanged,
    SubjectAsked,
    SuspensionChanged,
    TicketsArrived,
    VoicesChanged,
    WeightsChanged,
)
from trustd.node.context import Context
from trustd.node.evidence import Observations
from trustd.node.timing import Alarm, elapsed
from trustd.node.verdicts import scans
from trustd.node.verdicts.assessor import RANGES, Assessor
from trustd.node.verdicts.bans import Bans
from trustd.node.verdicts.work_queue import Occasion, Scan, WorkQueue
from trustd.node.witnesses import Speakers, Witnesses
from trustd.protocol.subjects import is_range
from trustd.store.errors import StoreError
from trustd.store.selection import Selection
from trustd.version import VERSION

LONGEST_WAIT = 10.0
"""A reader of all the bans waits so long for the index, and is then told that it is not ready."""
BRIEF_WAIT = 5.0
"""Other readers then get what there is, well before the dashboard gives the daemon up."""
MAX_NAMED_AUTHORS = 1024
MAX_URGENT, MAX_IN_BACKGROUND = 250_000, 50_000
"""Subjects that wait. Past that, all live evidence is gone through again."""
_SLICE = 256
_LAPSED_AT_ONCE = 32
"""Bans mostly end a few at a time, and each row that is looked at must be decoded."""
_GATHERING_PAUSE = 0.05
_BACKGROUND_CPU_SHARE = 0.05
_BETWEEN_BACKGROUND_SCANS = 5.0
_PATIENCE_AT_CLOSE = 0.5
_WHOLE = "index-whole"


class NotReadyError(Exception):
    """The bans are still being worked out, and a list of them would leave some out."""


def may_ban_a_range(subject: str) -> bool:
    """A range, or an IPv6 address."""
    return subject.startswith("ip:") and ("/" in subject or ":" in subject[3:])


class VerdictIndex:
    def __init__(
        self,
        context: Context,
        assessor: Assessor,
        bans: Bans,
        witnesses: Witnesses,
        observations: Observations,
    ) -> None:
        self._context = context
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._store = context.store
        self._assessor = assessor
        self._bans = bans
        self._observations = observations
        self._state = context.tables.state
        marked, _, time = self._state.get(_WHOLE, "").rpartition(" ")
        self.has_started = marked == self._mark() and float(time) <= context.now()
        """It is true once the index is known to have held all bans, in this run or as the last one ended."""
        if not self.has_started:
            self._state.pop(_WHOLE, None)
        self._urgent = WorkQueue(self._next_urgent_scan, MAX_URGENT, not self.has_started)
        self._background = WorkQueue(self._next_background_scan, MAX_IN_BACKGROUND)
        self._urgent_alarm, self._background_alarm = Alarm(), Alarm()
        self._turn = asyncio.Lock()
        self._has_ranges = False
        self._in_hand: Collection[str] = ()
        """Taken from a queue, and being assessed."""
        self._has_addresses = False
        """Known once the ranges are loaded. Without evidence on any, no change of voices bears on a ban."""
        self._heard: Speakers = self._weights.speakers()
        """The speakers as the index reflects them."""
        self._named: set[NodeId] | None = None
        """The nodes that changes of voice have named since then; None if there were no such changes."""
        self._scores_are_stale = False
        self._addresses_are_stale = False
        self._next_fading = 0.0
        self._store.rebuild_row = assessor.rebuilt_row
        changes = context.changes
        changes.subscribe(EvidenceChanged, self._follow_evidence)
        changes.subscribe(VoicesChanged, self._follow_voices)
        changes.subscribe(ClockJumped, self._start_over)
        if context.settings.watch:
            changes.subscribe(
                SubjectAsked, lambda change: self._in_background(change.subject, Occasion.ASKED)
            )
            changes.subscribe(RuleChanged, self._follow_rule)
            changes.subscribe(WeightsChanged, self._outdate_scores)

    async def keep_bans(self) -> None:
        while True:
            while await self._step(self._urgent):
                await asyncio.sleep(0)
            await asyncio.sleep(_GATHERING_PAUSE)  # After the work, so that a lone change does not wait.
            # The clock may jump ahead, or the host sleep.
            wait = min(
                self._assessor.next_review - self._context.now(), self._context.settings.upkeep_interval
            )
            await self._urgent_alarm.wait(inf if self._assessor.next_review == inf else wait)

    async def keep_verdicts(self) -> None:
        while self._context.settings.watch:
            started = elapsed()
            if await self._step(self._background):
                await asyncio.sleep(min(1.0, (elapsed() - started) * (1 / _BACKGROUND_CPU_SHARE - 1)))
                continue
            pause = self._next_fading - elapsed() if self._scores_are_stale else inf
            if not await self._background_alarm.wait(min(pause, 6 * self._context.settings.upkeep_interval)):
                self._scores_are_stale = True  # If by nothing else, then by fading.
            await asyncio.sleep(_GATHERING_PAUSE)

    async def settle(self, verdicts: bool = False, patience: float = BRIEF_WAIT) -> None:
        """Catch up with the changes so far: the bans, and if so asked the other verdicts too."""
        deadline = elapsed() + patience
        with suppress(StoreError):  # What there is beats nothing.
            await self._drain(self._urgent, deadline)
            if verdicts and self._context.settings.watch:
                await self._drain(self._background, min(deadline, elapsed() + 1))

    async def until_whole(self) -> None:
        """Catch up with all the bans, or raise NotReadyError."""
        deadline = elapsed() + LONGEST_WAIT
        while await self._step(self._urgent):
            if elapsed() >= deadline:
                raise NotReadyError(
                    "the blocklist is not ready: the bans are still being worked out; ask again"
                )
            await asyncio.sleep(0)

    async def close(self) -> None:
        """Finish the little that waits, since that spares the next start its check."""
        if self.has_started:
            await self.settle(patience=_PATIENCE_AT_CLOSE)
            self._note_if_whole()

    def _note_if_whole(self) -> None:
        """The mark reaches the disk with the rows, and any change that outdates it takes it away."""
        is_whole = self._urgent.is_empty and self._named is None and not self._in_hand
        self.has_started |= is_whole
        if is_whole and not self._observations.is_writing:
            mark = self._mark()
            if not self._state.get(_WHOLE, "").startswith(f"{mark} "):
                self._state[_WHOLE] = f"{mark} {self._context.now()}"

    async def settle_ranges(self) -> None:
        """Before an answer about an address, catch up with the latest changes to the ranges around it."""
        for _ in range(2):  # First addresses, then the /64s that they lie in.
            if self._has_ranges and not any(map(may_ban_a_range, chain(self._in_hand, self._latest_due()))):
                return
            with suppress(StoreError):
                async with self._turn:
                    await self._load_ranges()
                    latest = list(filter(may_ban_a_range, self._latest_due()))
                    due = self._urgent.due
                    await self._assess(self._urgent, {subject: due.pop(subject) for subject in latest})

    async def erase_history(self, subject: str) -> None:
        """A score's history tells of the observations behind it."""
        async with self._turn:
            await self._assessor.erase_history(subject)

    def _mark(self) -> str:
        """Own observations reach the disk before the mark can be taken away, so it counts their commits."""
        grounds = VERSION, self._context.settings.block_confidence, sorted(self._weights.speakers().items())
        return f"{self._store.commits} {crc32(repr(grounds).encode())}"

    def _wake_urgent(self) -> None:
        if _WHOLE in self._state:
            del self._state[_WHOLE]
        self._urgent_alarm.ring()

    def _latest_due(self) -> Iterator[str]:
        return islice(reversed(self._urgent.due), _SLICE)

    def _follow_evidence(self, change: EvidenceChanged) -> None:
        if change.subject.startswith("ip:"):
            if self._has_ranges and not self._has_addresses:
                self._heard = self._weights.speakers()
            self._has_addresses = True
            self._urgent.add(change.subject)
            self._wake_urgent()
        elif self._context.settings.watch:
            is_hearsay = isinstance(change, TicketsArrived)
            self._in_background(change.subject, Occasion.HEARD if is_hearsay else Occasion.CHANGED)

    def _follow_voices(self, change: VoicesChanged) -> None:
        if self._has_ranges and not self._has_addresses and not isinstance(change, SuspensionChanged):
            return
        self._named = self._named or set()
        if len(self._named) >= MAX_NAMED_AUTHORS:
            self._urgent.start_over()
        elif change.node is not None:
            self._named.add(change.node)
        self._wake_urgent()

    def _follow_rule(self, change: RuleChanged) -> None:
        if is_range(change.target):
            self._addresses_are_stale = True
            self._outdate_scores(change)
        else:
            self._in_background(change.target, Occasion.ASKED)

    def _start_over(self, change: ClockJumped) -> None:
        self._urgent.start_over()
        self._wake_urgent()
        self._outdate_scores(change)

    def _in_background(self, subject: str, occasion: Occasion) -> None:
        self._background.add(subject, occasion)
        self._background_alarm.ring()

    def _outdate_scores(self, _: object) -> None:
        if not self._scores_are_stale:
            self._scores_are_stale = True
            self._background_alarm.ring()

    def _next_urgent_scan(self, everything: bool) -> Scan | None:
        store, time = self._store, self._context.now()
        if not everything and self._named is None:
            return self._lapsed() if self._assessor.next_review <= time else None
        before, named, self._named = self._heard, self._named or set(), None
        self._heard = now = self._weights.speakers()
        if everything:
            self._assessor.next_review = -inf
            live = scans.observed(store, time, True), store.reported(now.keys(), time)
            return scans.one_after_another(*live, scans.enforced(store))
        # Where a speaker is suspended, paths on that topic differ from the ones that are compared here.
        if named & now.keys() & before.keys() or any(map(self._credibility.suspensions, now)):
            named |= now.keys() | before.keys()
        named |= {node for node, _ in now.items() ^ before.items()}
        return store.reported(named, time) if named else scans.one_after_another()

    def _next_background_scan(self, everything: bool) -> Scan | None:
        if not everything and (not self._scores_are_stale or elapsed() < self._next_fading):
            return None
        self._scores_are_stale, self._next_fading = False, elapsed() + _BETWEEN_BACKGROUND_SCANS
        due = [scans.observed(self._store, self._context.now(), False)] if everything else []
        due += [
            scans.rated(self._store),
            *([scans.enforced(self._store)] if self._addresses_are_stale else []),
        ]
        self._addresses_are_stale = False
        return scans.one_after_another(*due)

    async def _lapsed(self) -> Scan:
        self._assessor.next_review = inf
        rows = await self._store.select_watched(Selection("review", _LAPSED_AT_ONCE))
        now = self._context.now()
        reviews = [row.review or inf for _, row in rows]
        later = [each for each in reviews if each > now] or reviews[:1]
        self._assessor.next_review = min([self._assessor.next_review, *later])
        yield [subject for (subject, _), review in zip(rows, reviews, strict=True) if review <= now]

    async def _drain(self, queue: WorkQueue, deadline: float) -> None:
        """Changes that come meanwhile may be left for later."""
        steps = len(queue.due) // _SLICE + 4
        while steps and elapsed() < deadline and await self._step(queue):
            steps = len(queue.due) // _SLICE + 4 if queue.is_scanning else steps - 1
            await asyncio.sleep(0)

    async def _step(self, queue: WorkQueue) -> bool:
        """False if there was nothing to do."""
        async with self._turn:
            await self._load_ranges()
            subjects = await queue.take(_SLICE)
            if subjects is None and queue is self._urgent:
                self._assessor.announce_suspensions()
                self._note_if_whole()
            elif queue is self._urgent:
                self._state.pop(_WHOLE, None)
            await self._assess(queue, subjects or {})
            return subjects is not None

    async def _assess(self, queue: WorkQueue, subjects: dict[str, Occasion]) -> None:
        self._in_hand = subjects
        try:
            groups = await self._assessor.assess(subjects) if subjects else ()
        except BaseException:
            for subject, occasion in subjects.items():
                queue.add(subject, occasion)
            raise
        finally:
            self._in_hand = ()
        for group in sorted(groups):
            self._follow_evidence(EvidenceChanged(group))

    async def _load_ranges(self) -> None:
        if not self._has_ranges:
            async for page in scans.rows(self._store, group=RANGES):
                for subject, row in page:
                    self._bans.note_range(subject, row)
            for held in await self._store.tickets(("ip:", ""), 1):
                self._has_addresses |= held.ticket.subject.startswith("ip:")
            self._has_ranges = True
