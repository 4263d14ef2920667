"""The exchange with TNL members: their tickets, recommendations, vouch lists and proofs of guilt.

A new friend is asked at once. Then the rounds thin out to one an upkeep, each with a few friends in turn.
"""

import asyncio
from collections import deque
from contextlib import suppress

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import TnlChanged
from trustd.node.context import Context
from trustd.node.evidence.tickets import HeldTickets
from trustd.node.friends.credibility import Credibility
from trustd.node.friends.recommendations import Views
from trustd.node.friends.tnl import Tnl
from trustd.node.friends.vouches import Vouches
from trustd.node.quotas import STEPS_PER_SIGNATURE
from trustd.node.sharing.disclosure import Disclosure
from trustd.node.sharing.gossip import Gossip
from trustd.node.timing import Alarm, elapsed, together
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import MAX_ACCUSATIONS
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Equivocation, Exchange, Ledger
from trustd.protocol.records import Signed
from trustd.store.rows import Experience

PAGE = 128
FRIENDS_PER_UPKEEP = 3
MAX_FRIENDS_PER_ROUND = 16
MAX_OUTSIDERS = 1024
_FIRST_PAUSE = 1.0
_PAUSE_GROWTH = 4
_GATHERING_PAUSE = 0.2


class Exchanges:
    def __init__(
        self,
        context: Context,
        disclosure: Disclosure,
        held_tickets: HeldTickets,
        credibility: Credibility,
        tnl: Tnl,
        vouches: Vouches,
    ) -> None:
        self._context = context
        self._disclosure = disclosure
        self._held_tickets = held_tickets
        self._credibility = credibility
        self._tnl = tnl
        self._vouches = vouches
        self._gossip = Gossip(context, held_tickets, tnl)
        self._alarm = Alarm()
        self._turns: deque[NodeId] = deque()
        self._behind = dict.fromkeys(context.tables.tnl)
        """The friends who may have more for us."""
        self._views: tuple[float, Views, tuple[Equivocation, ...]] | None = None
        self._withdrawn: Lru[NodeId, int] = Lru(MAX_OUTSIDERS)
        """How far each node outside our audience has been told of withdrawals."""
        context.changes.subscribe(TnlChanged, self._catch_up_with)

    async def run(self) -> None:
        interval = self._context.settings.upkeep_interval
        pause = _FIRST_PAUSE
        while self._context.settings.learn:
            self._behind = {friend: None for friend in self._behind if self._tnl.is_active(friend)}
            if pause < interval:
                await self.exchange_with(list(self._behind)[:MAX_FRIENDS_PER_ROUND])
            else:
                await self.exchange_with(self._next_in_turn())
            if await self._alarm.wait(min(pause, interval)):
                await asyncio.sleep(_GATHERING_PAUSE)
                pause = min(_FIRST_PAUSE, interval / 2)
            else:
                pause = min(interval, pause * _PAUSE_GROWTH)

    async def exchange_with(self, friends: list[NodeId]) -> None:
        await together([self._pull(friend, self._vouches.wanted_from(friend)) for friend in friends])
        self._vouches.prune()

    async def serve(self, peer: NodeId, request: Exchange) -> Ledger:
        store, disclosure = self._context.store, self._disclosure
        if not disclosure.confides_in(peer):
            # Its cursor stays, so that it misses nothing if it is let in later.
            page = await store.experiences(self._withdrawn.get(peer, 0), PAGE, forgotten=True)
            withdrawals = await self._tickets(peer, page)
            if page:
                self._withdrawn.put(peer, page[-1].revision)
            return Ledger(request.cursor, withdrawals)
        # A cursor beyond our revision means that we were restored from a backup.
        cursor = request.cursor if request.cursor <= store.revision else 0
        page = await store.experiences(cursor, PAGE) if cursor < store.revision else []
        self._context.quotas.spend(self._context.network.origin(peer), len(request.wanted))
        tickets = await self._tickets(peer, page)
        views, equivocations = self._current_views()
        lists = self._vouches.newer_than(request.wanted, disclosure.is_public)
        cursor = page[-1].revision if page else cursor
        return Ledger(
            cursor,
            tickets,
            lists,
            views.credibility,
            equivocations,
            self._gossip.news_for(peer),
            views.doubted_on,
        )

    async def _tickets(self, peer: NodeId, page: list[Experience]) -> tuple[Signed, ...]:
        await self._context.quotas.wait_turn(len(page))
        self._context.quotas.spend(self._context.network.origin(peer), STEPS_PER_SIGNATURE * len(page))
        return tuple(ticket.signed for each in page if (ticket := self._disclosure.ticket_for(peer, each)))

    async def _pull(self, friend: NodeId, wanted: dict[NodeId, int]) -> None:
        tnl = self._context.tables.tnl
        cursor = tnl[friend].cursor if friend in tnl else 0
        ledger = await self._context.call(friend, Exchange(cursor, wanted), Ledger)
        behind = ledger is None
        if ledger is not None:
            self._tnl.locate(friend)
            tickets = self._held_tickets.open_all(ledger.tickets[:PAGE], friend)
            await self._held_tickets.keep(tickets)
            self._gossip.note(tickets)
            await self._gossip.hear(friend, ledger.hearsay)
            behind = self._vouches.accept(ledger.vouch_lists, wanted) or len(tickets) > PAGE // 2
            self._credibility.hear(friend, Views(ledger.recommendations, ledger.doubted_on))
            self._examine(ledger.equivocations)
            if friend in tnl and tnl[friend].cursor != ledger.cursor:
                tnl[friend] = replace(tnl[friend], cursor=ledger.cursor)
        self._behind.pop(friend, None)
        if behind:
            self._behind[friend] = None

    def _examine(self, equivocations: tuple[Equivocation, ...]) -> None:
        open_ticket = self._context.notary.open_ticket
        with suppress(MalformedError):
            for each in equivocations:
                self._credibility.convict(open_ticket(each.first), open_ticket(each.second))

    def _current_views(self) -> tuple[Views, tuple[Equivocation, ...]]:
        """Worked out a few times an upkeep at most, however many peers ask."""
        if self._views is None or elapsed() > self._views[0]:
            proofs = [
                each.guilt for each in self._context.tables.standings.values() if each.guilt is not None
            ]
            until = elapsed() + self._context.settings.upkeep_interval / 2
            self._views = until, self._credibility.views(), tuple(proofs[-MAX_ACCUSATIONS:])
        return self._views[1:]

    def _next_in_turn(self) -> list[NodeId]:
        if not self._turns:
            self._turns.extend(self._tnl.active())
        due = [self._turns.popleft() for _ in range(min(FRIENDS_PER_UPKEEP, len(self._turns)))]
        return [friend for friend in due if self._tnl.is_active(friend)]

    def _catch_up_with(self, change: TnlChanged) -> None:
        if (node := change.node) is not None and node in self._context.tables.tnl:
            self._behind = {node: None} | self._behind
            self._alarm.ring()
