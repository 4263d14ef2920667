"""The fast path: sends new entries and vouch lists at once to our followers, the nodes that vouch for us.

Each gets one push at a time, so a burst is batched and a slow follower delays nobody else. A push holds the
newest entries. Nothing depends on it, for the follower reads from the log whatever a push leaves out.
"""

import asyncio
from collections import deque
from collections.abc import Sequence

from msgspec import Struct, field

from trustd.crypto.identity import NodeId
from trustd.net.tasks import Tasks
from trustd.node.changes import (
    BansLifted,
    LinkOpened,
    SuspensionChanged,
    TnlChanged,
    VoicesChanged,
    VouchListsChanged,
)
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.sharing.cursors import Cursors
from trustd.node.sharing.log import MAX_NEWS
from trustd.node.sharing.older_releases import fitted
from trustd.node.timing import Alarm, elapsed
from trustd.node.witnesses import Witnesses
from trustd.protocol.limits import TICKET_LIFETIME
from trustd.protocol.messages import Done, Exchange, Message, Push, Refusal
from trustd.store.log import LogEntry, Scope
from trustd.store.rows import Follower
from trustd.trust.evidence import DAY

MAX_FOLLOWERS = 256
MAX_FOLLOWERS_PER_ORIGIN = 8
"""Both count only those whom we do not vouch for in turn."""
MAX_PUSHING = 2048
MAX_PUSHED = 64
RETRIES = 6
_GATHERING_PAUSE = 0.05
_FIRST_RETRY = 1.0


class Reading(Struct):
    """A follower's latest exchange, and what has been pushed to it since."""

    request: Exchange
    scope: Scope
    known_lists: dict[NodeId, int]
    cursor: int
    """It is 0 while the follower lacks more than the `news`."""
    news: deque[LogEntry] = field(default_factory=lambda: deque(maxlen=MAX_PUSHED))


class _Progress(Struct):
    reading: Reading | None = None
    must_exchange: bool = False
    due: bool = False
    pushing: bool = False
    resting_until: float = 0.0
    alarm: Alarm = field(default_factory=Alarm)


class Pusher:
    def __init__(
        self, context: Context, disclosure: Disclosure, witnesses: Witnesses, cursors: Cursors
    ) -> None:
        self._context, self._disclosure, self._cursors = context, disclosure, cursors
        self._weights = witnesses.weights
        self._followers = context.tables.followers
        self._progress = {node: _Progress() for node in self._followers}
        self._tasks = Tasks(MAX_PUSHING)
        context.changes.subscribe(VouchListsChanged, lambda _: self.wake_all())
        context.changes.subscribe(VoicesChanged, self._follow_voices)
        context.changes.subscribe(BansLifted, self._follow_voices)
        context.changes.subscribe(LinkOpened, self._try_again)

    def wake_all(self) -> None:
        for node in self._progress:
            self.wake(node)

    def wake(self, node: NodeId) -> None:
        if (progress := self._progress.get(node)) is not None:
            progress.due = True
            if not progress.pushing and elapsed() >= progress.resting_until:
                progress.pushing = self._tasks.spawn("push", self._push(node, progress))

    async def close(self) -> None:
        await self._tasks.close()

    def note_exchange(self, peer: NodeId, reading: Reading) -> Reading | None:
        """Push to this follower from now on, if there is room for it. Return its reading until now."""
        now, known = self._context.now(), self._followers.get(peer)
        if known is None or abs(now - known.seen) > DAY:
            origin = self._context.network.origin(peer)
            if known is None and not self._has_room(peer, origin, now):
                return None
            self._followers[peer] = Follower(now, origin)
        progress = self._progress.setdefault(peer, _Progress())
        before, progress.reading = progress.reading, reading
        progress.must_exchange, progress.resting_until = False, 0.0
        progress.alarm.ring()
        return before

    def _has_room(self, peer: NodeId, origin: str, now: float) -> bool:
        for node in [node for node, each in self._followers.items() if each.seen + TICKET_LIFETIME < now]:
            self._drop(node)
        others = [each.origin for node, each in self._followers.items() if not self._weights.is_friend(node)]
        spare = len(others) < MAX_FOLLOWERS and others.count(origin) < MAX_FOLLOWERS_PER_ORIGIN
        return spare or self._weights.is_friend(peer)

    def _drop(self, node: NodeId) -> None:
        self._followers.pop(node, None)
        self._progress.pop(node, None)

    def note_news(self, entries: Sequence[LogEntry]) -> None:
        for node, progress in self._progress.items():
            if (reading := progress.reading) and (news := list(filter(reading.scope.holds, entries))):
                if len(reading.news) + len(news) > MAX_PUSHED:
                    reading.cursor = 0
                    news *= len(news) <= MAX_NEWS  # A page of a backlog must not push out the news.
                reading.news.extend(news)
                self.wake(node)

    def _follow_voices(self, change: VoicesChanged | BansLifted) -> None:
        """Our vouch list or our audience may have changed. A suspension can wait, unless it lifts bans."""
        if isinstance(change, SuspensionChanged) and change.suspended:
            return
        if self._weights.is_friend(change.node or "", even_if_refused=True) or (
            isinstance(change, TnlChanged) and change.chosen
        ):
            self.wake_all()
        elif change.node is not None:
            self.wake(change.node)

    def _try_again(self, change: LinkOpened) -> None:
        for node in self._progress if change.first else {change.peer} & self._progress.keys():
            if (progress := self._progress[node]).due or progress.pushing:
                progress.resting_until = 0.0
                progress.alarm.ring()
                self.wake(node)

    async def _push(self, node: NodeId, progress: _Progress) -> None:
        failures = 0
        try:
            while progress.due and self._progress.get(node) is progress:
                await asyncio.sleep(_GATHERING_PAUSE)
                progress.due = False
                if await self._push_once(node, progress):
                    continue
                progress.due, failures = True, failures + 1
                if failures > RETRIES:  # It catches up by itself when it returns.
                    progress.resting_until = elapsed() + self._context.settings.upkeep_interval
                    return
                await progress.alarm.wait(_FIRST_RETRY * 2 ** (failures - 1))
        finally:
            progress.pushing = False

    async def _push_once(self, node: NodeId, progress: _Progress) -> bool:
        reading, head, disclosure = progress.reading, self._context.store.log.head, self._disclosure
        push, lists = Push(more=True), {}  # Until its first exchange, we do not know what it needs.
        if reading is not None:
            scope = disclosure.scope_for(node, True, reading.request.skipped)
            if (
                scope.only_withdrawals != reading.scope.only_withdrawals
                or scope.authors - reading.scope.authors
            ):
                reading.cursor, progress.must_exchange = 0, True
            # The lists of farther nodes bear on no ban, and can wait for an exchange.
            near = reading.known_lists.keys() & {self._context.id, *scope.authors}
            lists = disclosure.vouch_lists_for(
                node, {each: reading.known_lists[each] for each in sorted(near)}
            )
            reading.scope = scope
            is_next = reading.cursor and not scope.only_withdrawals
            span = (reading.cursor, self._cursors.at(head, scope)) if is_next else (0, 0)
            told = await disclosure.records_for(
                node, [*filter(scope.holds, reading.news)], scope.only_withdrawals
            )
            if not (any(told) or lists or progress.must_exchange):
                return True
            signed = tuple([each for _, each in lists.values()])
            push = fitted(Push(*span, *told, not reading.cursor, signed), reading.request)
        reply = await self._context.call(node, push, Message)
        if isinstance(reply, Refusal) and reply.reason != "busy":
            self._drop(node)
        elif isinstance(reply, Done) and reading is not None and progress.reading is reading:
            progress.must_exchange, reading.cursor = False, reading.cursor and (push.cursor or reading.cursor)
            reading.known_lists |= {author: sequence for author, (sequence, _) in lists.items()}
            reading.news = deque([each for each in reading.news if each.number > head], MAX_PUSHED)
        return isinstance(reply, Done) or node not in self._progress
