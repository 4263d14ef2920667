"""Answers an exchange: the entries after the asker's cursor, vouch lists, our views and proofs of guilt."""

from collections import deque

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.sharing.comparison import Comparison
from trustd.node.sharing.cursors import Cursors
from trustd.node.sharing.log import Log
from trustd.node.sharing.older_releases import page_size
from trustd.node.sharing.push import MAX_PUSHED, Pusher, Reading
from trustd.node.timing import elapsed
from trustd.node.witnesses import Views, Witnesses
from trustd.protocol.limits import MAX_ACCUSATIONS, MAX_MESSAGE_BYTES
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Equivocation, Exchange, Ledger
from trustd.protocol.records import Signed
from trustd.store.log import Reach, Scope

SAMPLE = 64
SAMPLED_FROM = 2048
"""The sample comes from so many of the latest entries."""
MAX_LISTENERS = 16_384
"""An anchor has so many."""


class Telling:
    def __init__(
        self,
        context: Context,
        disclosure: Disclosure,
        witnesses: Witnesses,
        log: Log,
        cursors: Cursors,
        pusher: Pusher,
        comparison: Comparison,
    ) -> None:
        self._context, self._disclosure = context, disclosure
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._log, self._cursors, self._pusher, self._comparison = log, cursors, pusher, comparison
        self._views: tuple[float, Views, tuple[Equivocation, ...]] | None = None
        self._sampled: Lru[NodeId, int] = Lru(MAX_LISTENERS)

    async def serve(self, peer: NodeId, request: Exchange) -> Ledger:
        await self._log.until_current()
        log, size = self._context.store.log, page_size(request)
        scope = self._disclosure.scope_for(peer, request.follows, request.skipped)
        outsider, head = scope.only_withdrawals, log.head
        after = self._cursors.number_of(request.cursor, scope)
        reading = Reading(request, scope, dict(request.wanted), self._cursors.at(head, scope))
        # First, so that nothing falls between this reply and the first push.
        before = self._pusher.note_exchange(peer, reading) if request.follows else None
        compares = request.compares and after is None
        page = (
            [] if (compares and not outsider) or after == head else await log.after(scope, after or 0, size)
        )
        await self._comparison.charge(peer, len(page))
        tickets, hearsay = await self._disclosure.records_for(peer, page, outsider)
        # Outside our audience, a cursor must not show how much else the log holds.
        reached = self._cursors.at(page[-1].number if page else after or 0, scope)
        ledger = Ledger(reached, tickets, hearsay=hearsay, outsider=outsider)
        if compares or (request.wants_checksums and len(page) <= size // 2):
            ledger = replace(ledger, checksums=await self._comparison.checksums(peer, scope))
        room = MAX_MESSAGE_BYTES // (4 if len(page) > size // 2 else 2)
        lists = self._disclosure.vouch_lists_for(peer, request.wanted, room)
        reading.known_lists |= {author: sequence for author, (sequence, _) in lists.items()}
        ledger = replace(ledger, vouch_lists=tuple([signed for _, signed in lists.values()]))
        if len(page) > size // 2:  # With the rest, the message could grow too long.
            reading.cursor = 0
            if request.follows:  # News goes before the backlog.
                newest = before.news if before else await log.after(scope, page[-1].number, MAX_PUSHED, True)
                reading.news = deque([*newest, *reading.news], MAX_PUSHED)
                self._pusher.wake(peer)
            return replace(ledger, more=True)
        if outsider:
            return ledger
        settings, (views, equivocations) = self._context.settings, self._current_views()
        return replace(
            ledger,
            cursor=self._cursors.at(head, scope),
            recommendations=views.credibility,
            doubted_on=views.doubted_on,
            equivocations=equivocations,
            hearsay=hearsay + await self._sample(peer, request),
            rest=settings.upkeep_interval if settings.profile == "edge" and request.follows else 0.0,
        )

    async def _sample(self, peer: NodeId, request: Exchange) -> tuple[Signed, ...]:
        """Our TNL members' latest tickets go one step further, so that a node asked answers for two hops.

        They wait for an upkeep, in which a new member may be caught lying.
        """
        context, log = self._context, self._context.store.log
        reaches = (Reach.SAMPLED,) if request.follows else (Reach.SAMPLED, Reach.RELAYED)
        authors = frozenset(self._weights.in_good_standing()).difference(request.skipped, [peer])
        now, after = context.now(), max(self._sampled.get(peer, 0), log.head - SAMPLED_FROM)
        scope = Scope(now, (), authors, reaches, added_by=now - context.settings.upkeep_interval)
        if (
            sample := await log.after(scope, after, SAMPLE, newest=True)
            if authors and after < log.head
            else []
        ):
            self._sampled.put(peer, sample[-1].number)
        return tuple([entry.record for entry in sample])

    def _current_views(self) -> tuple[Views, tuple[Equivocation, ...]]:
        """They are worked out a few times an upkeep at most, however many peers ask."""
        if self._views is None or elapsed() > self._views[0]:
            proofs = [each.guilt for each in map(self._credibility.standing, self._credibility) if each.guilt]
            until = elapsed() + self._context.settings.upkeep_interval / 2
            self._views = until, self._credibility.views(), tuple(proofs[-MAX_ACCUSATIONS:])
        return self._views[1:]
