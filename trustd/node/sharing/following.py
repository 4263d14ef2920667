"""Follows the logs of the TNL's members, and takes their pushes.

A member is asked when it is added, when we start or come back online, when a push shows a gap, and when we
need other things of it. Each upkeep a few are asked in turn. A friend that can be reached is heard only at
first hand, or a ban would cost a message for each pair of friends.
"""

import asyncio
from collections import deque
from collections.abc import Iterable
from contextlib import suppress

from trustd.crypto.identity import NodeId
from trustd.net.tasks import Tasks
from trustd.node.changes import CaughtUp, LinkOpened, TnlChanged, VouchListsChanged
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.sharing.comparison import Comparison
from trustd.node.sharing.log import Log
from trustd.node.sharing.older_releases import has_more
from trustd.node.timing import Alarm, elapsed, together
from trustd.node.witnesses import MAX_FRIENDS, Views, Witnesses
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import MAX_NAMED_NODES
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Done, Exchange, Ledger, Message, Push, Refusal
from trustd.store.errors import StoreError
from trustd.trust.evidence import DAY, HOUR

FRIENDS_PER_UPKEEP = 3
MAX_AT_ONCE = 16
IN_STEP_FOR = HOUR
PATIENCE = 1.5
"""After a friend has been silent for so long, the others are asked for its tickets."""
_FIRST_PAUSE, _PAUSE_GROWTH = 1.0, 4
_GATHERING_PAUSE = 0.05


class Following:
    def __init__(
        self,
        context: Context,
        disclosure: Disclosure,
        witnesses: Witnesses,
        log: Log,
        comparison: Comparison,
    ) -> None:
        self._context, self._disclosure, self._log, self._comparison = context, disclosure, log, comparison
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._tnl, self._vouch_lists = witnesses.tnl, witnesses.vouch_lists
        self._members = witnesses.tnl.entries
        self._at_once = asyncio.Semaphore(MAX_AT_ONCE)
        self._tasks = Tasks(2 * MAX_FRIENDS)
        self._catching_up: dict[NodeId, Alarm] = {}
        self._requests: dict[NodeId, Exchange] = {}
        """The latest request to each friend, by which it chooses what to push."""
        self._unreached: set[NodeId] = set()
        self._needs_changed = Alarm()
        self._in_step_until: Lru[NodeId, float] = Lru(MAX_FRIENDS)
        context.changes.subscribe(TnlChanged, self._follow_tnl)
        context.changes.subscribe(VouchListsChanged, lambda _: self._needs_changed.ring())
        context.changes.subscribe(LinkOpened, self._follow_link)

    async def run(self) -> None:
        self._catch_up_with(self._members)
        turns, interval = deque[NodeId](), self._context.settings.upkeep_interval
        next_turn = elapsed() + interval
        while self._context.settings.learn:
            if await self._needs_changed.wait(next_turn - elapsed()):
                await asyncio.sleep(_GATHERING_PAUSE)
                self._catch_up_with([each for each in self._requests if self._needs_more_of(each)])
            if elapsed() >= next_turn:
                next_turn, turns = elapsed() + interval, turns or deque(self._weights.to_ask())
                due = [turns.popleft() for _ in range(min(FRIENDS_PER_UPKEEP, len(turns)))]
                self._catch_up_with([each for each in due if not self._tnl.is_resting(each)])

    async def close(self) -> None:
        await self._tasks.close()

    async def exchange_with(self, members: list[NodeId]) -> None:
        await together([self._pull(member) for member in members])

    def is_in_step(self, friend: NodeId) -> bool:
        """It has lately pushed to us and nothing was missed, so we hold all of its own tickets."""
        return self._weights.is_followed(friend) and self._in_step_until.get(friend, 0.0) > elapsed()

    async def take_push(self, peer: NodeId, push: Push) -> Message:
        if not self._weights.is_followed(peer) or not self._context.settings.learn:
            return Refusal("unwanted", "this node does not follow you")
        if peer in self._requests:
            self._vouch_lists.accept(push.vouch_lists, self._requests[peer].wanted)
        await self._log.take(peer, push.tickets, push.hearsay)
        if (
            push.cursor
            and not push.more
            and peer in self._members
            and push.after == self._members[peer].cursor
        ):
            self._tnl.note(peer, cursor=push.cursor)
            self._in_step_until.put(peer, elapsed() + IN_STEP_FOR)
        elif push.more or push.cursor:
            self._in_step_until.pop(peer, None)
            self._catch_up_with([peer])
        return Done()

    def _follow_tnl(self, change: TnlChanged) -> None:
        if change.node is not None and change.node not in self._members:
            self._requests.pop(change.node, None)
            self._unreached.discard(change.node)
        self._catch_up_with([change.node or ""])
        if change.chosen:
            self._needs_changed.ring()

    def _follow_link(self, change: LinkOpened) -> None:
        for member in self._members if change.first else {change.peer} & self._unreached:
            self._in_step_until.pop(member, None)
            self._catch_up_with([member])

    def _catch_up_with(self, members: Iterable[NodeId]) -> None:
        for member in filter(self._weights.is_asked, members if self._context.settings.learn else ()):
            if member in self._catching_up:
                self._catching_up[member].ring()
            elif self._tasks.spawn("catch up", self._catch_up(member)):
                self._catching_up[member] = Alarm()

    async def _catch_up(self, member: NodeId) -> None:
        alarm, pause = self._catching_up[member], _FIRST_PAUSE
        try:
            while self._weights.is_asked(member):
                await asyncio.sleep(_GATHERING_PAUSE)
                await alarm.wait(0)
                if await self._pull(member) or pause >= self._context.settings.upkeep_interval:
                    if not await alarm.wait(0):
                        return
                elif not await alarm.wait(pause):
                    pause *= _PAUSE_GROWTH
        finally:
            del self._catching_up[member]

    async def _pull(self, member: NodeId) -> bool:
        """Return False if it has to be tried again."""
        try:
            cursor = self._members[member].cursor if member in self._members else 0
            ledger = await self._ask(member, cursor)
            # Anyone can win a place by merit, and could then keep us reading for ever.
            while ledger is not None and has_more(ledger, cursor) and self._weights.is_followed(member):
                async with asyncio.TaskGroup() as group:  # The friend signs a page while we check one.
                    next_page = group.create_task(self._ask(member, cursor := ledger.cursor))
                    await self._take(member, ledger)
                ledger = next_page.result()
            if ledger is not None:
                await self._take(member, ledger)
                return not ledger.more and await self._finish(member, ledger)
        except* StoreError:  # The status shows it.
            pass
        return False

    async def _ask(self, member: NodeId, cursor: int) -> Ledger | None:
        async with self._at_once:
            request = self._request_for(member, cursor)
            if request.follows:
                self._requests[member] = request
            timer = asyncio.get_running_loop().call_later(PATIENCE, self._note_reached, member, False)
            try:
                ledger = await self._context.call(member, request, Ledger)
            finally:
                timer.cancel()
        self._note_reached(member, ledger is not None)
        return ledger

    def _request_for(self, member: NodeId, cursor: int) -> Exchange:
        if not self._weights.is_followed(member):
            return Exchange(cursor, self._vouch_lists.wanted_from(member))
        # What we need of a friend shows whom else we vouch for.
        confides = self._disclosure.confides_in(member)
        first_hand = (
            set(filter(self._weights.is_followed, self._members)) - self._unreached if confides else None
        )
        wanted = self._vouch_lists.wanted_from(member, first_hand)
        skipped = tuple(sorted(first_hand or ())[:MAX_NAMED_NODES])
        is_due = abs(self._context.now() - self._members[member].compared) > DAY
        return Exchange(cursor, wanted, True, True, skipped, is_due)

    def _needs_more_of(self, friend: NodeId) -> bool:
        old, new = self._requests[friend], self._request_for(friend, 0)
        its_list, skipped = self._vouch_lists.lists.get(friend), set(new.skipped)
        needless = its_list is not None and not skipped.difference(old.skipped).isdisjoint(its_list.vouches)
        return needless or not skipped.issuperset(old.skipped) or not new.wanted.keys() <= old.wanted.keys()

    def _note_reached(self, member: NodeId, reached: bool) -> None:
        if not reached:
            self._in_step_until.pop(member, None)
        if member in self._members and reached == (member in self._unreached):
            self._unreached ^= {member}
            self._needs_changed.ring()

    async def _take(self, member: NodeId, ledger: Ledger) -> None:
        self._tnl.locate(member)
        request = self._requests.get(member) or self._request_for(member, 0)
        self._vouch_lists.accept(ledger.vouch_lists, request.wanted)
        if ledger.outsider:
            self._vouch_lists.drop(member)
        await self._log.take(member, ledger.tickets, ledger.hearsay)
        self._tnl.note(member, cursor=ledger.cursor, **{"compared": 0.0} if ledger.checksums else {})

    async def _finish(self, member: NodeId, ledger: Ledger) -> bool:
        self._credibility.hear(member, Views(ledger.recommendations, ledger.doubted_on))
        open_ticket, follows = self._context.notary.open_ticket, self._weights.is_followed(member)
        with suppress(MalformedError):
            for each in ledger.equivocations:
                self._credibility.convict(open_ticket(each.first), open_ticket(each.second))
        self._tnl.let_rest(member, ledger.rest if follows else 0.0)
        if ledger.checksums and follows:
            if not await self._comparison.compare(member, ledger.checksums):
                return False
            self._tnl.note(member, compared=self._context.now())
        self._context.changes.publish(CaughtUp(member))
        return True
