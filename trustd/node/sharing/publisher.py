"""Keeps our public entries of the log in the overlay: new ones at once, and all again as holders change."""

from collections import defaultdict, deque
from collections.abc import Sequence
from zlib import crc32

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.sharing.log import MAX_NEWS, Log
from trustd.node.sharing.placement import Placement
from trustd.node.timing import Alarm, elapsed, together
from trustd.protocol.messages import Done, Publish
from trustd.store.log import LogEntry, Slot
from trustd.trust.evidence import DAY

PAGE = 128
MAX_UNPLACED = 4096
AGAIN_AFTER = {"standard": 3 * DAY, "edge": 20 * DAY}
"""Publishing again mends what was lost as holders left. An edge node saves the traffic."""
_FIRST_PAUSE, _OFFLINE_PAUSE = 1.0, 15.0
_PUBLISHED, _ROUND = "published-number", "published-round"


class Publisher:
    def __init__(self, context: Context, log: Log, placement: Placement, disclosure: Disclosure) -> None:
        self._context, self._log, self._placement, self._disclosure = context, log, placement, disclosure
        self._state = context.tables.state
        self._reached = int(self._state.get(_PUBLISHED, 0))
        self._news: deque[LogEntry] = deque(maxlen=MAX_NEWS)
        self._alarm = Alarm()
        self.unplaced: dict[Slot, LogEntry] = {}
        """No holder would take these. While they are too many, only news is published besides."""
        self._retry_at, self._retry_pause = 0.0, _FIRST_PAUSE

    async def backlog(self) -> int:
        """Return how many tickets have not been offered to their holders yet."""
        logged = await self._context.store.log.count(self._disclosure.overlay_scope(), self._reached)
        return logged + self._log.backlog if self._disclosure.is_public else 0

    async def run(self) -> None:
        await self._log.is_current.wait()
        pause, network = _FIRST_PAUSE, self._context.network
        while True:
            self._start_over_if_due()
            while network.neighbours() and await self._publish_page():
                pass
            wait = pause if network.neighbours() else min(pause, _OFFLINE_PAUSE)
            retry = self._retry_at - elapsed() if self.unplaced and network.neighbours() else wait
            await self._alarm.wait(min(wait, retry))
            pause = min(2 * pause, self._context.settings.upkeep_interval)

    def note_news(self, entries: Sequence[LogEntry]) -> None:
        if news := list(filter(self._disclosure.overlay_scope().holds, entries)):
            self._news.extend(news if len(news) <= MAX_NEWS else ())
            self._alarm.ring()

    async def _publish_page(self) -> bool:
        """Return False if there was nothing to publish."""
        log, scope, news = self._context.store.log, self._disclosure.overlay_scope(), list(self._news)
        self._news.clear()
        head, is_stalled = log.head, len(self.unplaced) >= MAX_UNPLACED
        page = [] if is_stalled or head == self._reached else await log.after(scope, self._reached, PAGE)
        if is_stalled or len(page) == PAGE:
            await self._publish(news)  # If they are refused, their turn in the log still comes.
        refused = await self._publish(page)
        if refused and not self.unplaced:
            self._retry_at, self._retry_pause = elapsed() + _FIRST_PAUSE, _FIRST_PAUSE
        self.unplaced |= {entry.slot: entry for entry in refused}
        if not is_stalled:
            self._reached = max([head * (len(page) < PAGE), *(entry.number for entry in page)])
        retried = await self._retry() if self.unplaced and elapsed() >= self._retry_at else False
        safe = str(min([self._reached, *(entry.number - 1 for entry in self.unplaced.values())]))
        if self._state.get(_PUBLISHED) != safe:
            self._state[_PUBLISHED] = safe
        return len(page) == PAGE or retried

    async def _retry(self) -> bool:
        slots, scope = list(self.unplaced)[-PAGE:], self._disclosure.overlay_scope()
        current = list(filter(scope.holds, (await self._context.store.log.at(slots)).values()))
        refused = {entry.slot: entry for entry in await self._publish(current)}
        self.unplaced = refused | {slot: each for slot, each in self.unplaced.items() if slot not in slots}
        fruitless = len(refused) == len(slots)
        self._retry_pause = min(2 * self._retry_pause, DAY) if fruitless else _FIRST_PAUSE
        self._retry_at = elapsed() + self._retry_pause * fruitless
        return not fruitless

    async def _publish(self, entries: Sequence[LogEntry]) -> list[LogEntry]:
        """Return the entries that no holder took."""
        context, parcels = self._context, defaultdict[NodeId, list[LogEntry]](list)
        holders = await self._placement.holders_of([entry.subject for entry in entries])
        for entry in entries:
            for holder in holders[entry.subject]:
                if holder != context.id:
                    parcels[holder].append(entry)

        async def hand_over(holder: NodeId) -> list[LogEntry]:
            request = Publish((await self._disclosure.records_for(holder, parcels[holder]))[0])
            return parcels[holder] if await context.call(holder, request, Done) else []

        taken = {each.number for parcel in await together(list(map(hand_over, parcels))) for each in parcel}
        return [entry for entry in entries if entry.number not in taken]

    def _start_over_if_due(self) -> None:
        """Tickets placed in a network half this size are mostly no longer with their nearest nodes."""
        context, peers = self._context, sorted(peer.id for peer in self._context.network.peers())
        key, size, members, time = self._state.get(_ROUND, "- 0 0 0").split()
        present = str(crc32("".join(peers).encode()))
        has_aged = abs(context.now() - float(time)) > AGAIN_AFTER[context.settings.profile]
        if key != context.id or len(peers) > 2 * int(size) or (peers and has_aged and members != present):
            self._state.update(
                {_ROUND: f"{context.id} {len(peers)} {present} {context.now()}", _PUBLISHED: "0"}
            )
            self._reached = 0
