"""Compares two logs, author by author, where a cursor cannot tell what the follower lacks.

1. The follower fetches what only the teller holds, the entries that end last first.
2. What only the follower holds is shown to its author, who answers with its present word. If it gives none,
   the follower drops the ticket. No other node's silence takes a ticket away, since a relay may merely lag.
"""

import asyncio
from collections.abc import Mapping, Sequence
from weakref import WeakValueDictionary

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldEvidence
from trustd.node.quotas import ITEMS_PER_TURN, STEPS_PER_SECOND, STEPS_PER_SIGNATURE
from trustd.node.sharing.log import Log
from trustd.node.timing import elapsed, in_slices, paced, together
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import MAX_KEYS
from trustd.protocol.messages import Compare, Fetch, Keys, Ledger, Recall
from trustd.protocol.records import Ticket
from trustd.store.log import MAX_KEY, OWN, Reach, Scope, least_key_at

FETCHED_AT_ONCE, RECALLED_AT_ONCE = 256, 64
MAX_AUTHORS_ASKED = 16
_STRANGERS_SHARE_OF_DISK = 0.1


class Comparison:
    def __init__(
        self, context: Context, disclosure: Disclosure, log: Log, witnesses: Witnesses, evidence: HeldEvidence
    ) -> None:
        self._context, self._disclosure, self._log = context, disclosure, log
        self._weights = witnesses.weights
        self._observations, self._held_tickets = evidence.observations, evidence.tickets
        self._stored = context.store.log
        self._turns: WeakValueDictionary[NodeId, asyncio.Lock] = WeakValueDictionary()

    async def compare(self, teller: NodeId, theirs: Mapping[NodeId, int]) -> bool:
        """Return False if the teller stopped answering, or tickets turned up that were not compared."""
        relayed = replace(self._held(teller, ""), authors=frozenset(theirs) - {teller})
        ours = await self._stored.checksums(self._held(teller, teller)) | await self._stored.checksums(
            relayed
        )
        unconfirmed = []
        for author in sorted(theirs.keys() - {self._context.id}, key=lambda each: (each != teller, each)):
            if theirs[author] != ours.get(author, 0):
                if (surplus := await self._reconcile(teller, author)) is None:
                    return False
                unconfirmed += [author] * (surplus and author != teller)
        asked = self._context.rng.sample(unconfirmed, min(len(unconfirmed), MAX_AUTHORS_ASKED))
        await together([self._reconcile(author, author) for author in asked])
        return not await self._log.add_held(theirs.keys())

    async def newest_of(self, author: NodeId, count: int) -> list[Ticket]:
        """Fetch and hold the tickets of a node's own that will be passed on for longest, the newest first."""
        call = self._context.call
        reply = await call(author, Compare(author, MAX_KEY, count), Keys)
        fetched = (
            await call(author, Fetch(author, reply.keys[:count]), Ledger) if reply and reply.keys else None
        )
        tickets = await self._held_tickets.open_all(fetched.tickets[:count] if fetched else (), author)
        await self._held_tickets.keep(tickets)
        return sorted(tickets, key=lambda each: -(each.summary.time if each.summary else 0))

    async def checksums(self, peer: NodeId, scope: Scope) -> dict[NodeId, int]:
        started, scope = elapsed(), replace(scope, least_key=least_key_at(scope.now))
        sums = await self._stored.checksums(scope) if not scope.only_withdrawals else {}
        await self.charge(peer, 0, elapsed() - started)
        return {author or self._context.id: sums.get(author, 0) for author in (OWN, *sorted(scope.authors))}

    async def serve_keys(self, peer: NodeId, request: Compare) -> Keys:
        scope, started = await self._offered(peer, request.author), elapsed()
        keys = await self._stored.keys(scope, 0, request.below, request.limit)
        await self.charge(peer, 0, elapsed() - started)
        return Keys(tuple(keys))

    async def serve_fetch(self, peer: NodeId, request: Fetch) -> Ledger:
        scope = await self._offered(peer, request.author)
        await self.charge(peer, len(request.keys))
        entries = (await self._stored.with_keys(scope, request.keys))[:FETCHED_AT_ONCE]
        tickets, hearsay = await self._disclosure.records_for(peer, entries)
        return Ledger(tickets=tickets, hearsay=hearsay)

    async def serve_recall(self, peer: NodeId, request: Recall) -> Ledger:
        await self._log.until_current()
        await self.charge(peer, 2 * len(request.tickets))
        tickets = await self._log.open_own(request.tickets)
        await self._observations.overrule(tickets)
        known = paced(await self._context.store.read_all([each.subject for each in tickets]), ITEMS_PER_TURN)
        told = [self._disclosure.ticket_for(peer, each.confirmed) async for each in known]
        return Ledger(tickets=tuple([each.signed for each in told if each]))

    async def charge(self, peer: NodeId, signatures: int, seconds: float = 0.0) -> None:
        """Raise BusyError if a stranger has caused too much work. A friend may read as fast as it can."""
        await self._context.quotas.wait_turn(signatures)
        if not self._weights.is_friend(peer, even_if_refused=True):
            steps = STEPS_PER_SIGNATURE * signatures + seconds * STEPS_PER_SECOND / _STRANGERS_SHARE_OF_DISK
            self._context.quotas.spend(self._context.network.origin(peer), int(steps) + 1)

    async def _offered(self, peer: NodeId, author: NodeId) -> Scope:
        await self._log.until_current()
        scope = self._disclosure.scope_for(peer, relayed=author != self._context.id)
        if author == self._context.id and not scope.only_withdrawals:
            return scope
        return replace(scope, own=(), authors=scope.authors & {author}, least_key=least_key_at(scope.now))

    def _held(self, teller: NodeId, author: NodeId) -> Scope:
        scope = Scope(now := self._context.now(), authors=frozenset([author]))
        return (
            scope
            if author == teller
            else replace(scope, reaches=(Reach.RELAYED,), least_key=least_key_at(now))
        )

    async def _reconcile(self, teller: NodeId, author: NodeId) -> bool | None:
        """Say whether we hold entries that the teller lacks, or return None if it stopped answering."""
        call, below, surplus = self._context.call, MAX_KEY, False
        for _ in range(self._context.settings.max_tickets // MAX_KEYS + 1):  # We could hold no more.
            if (reply := await call(teller, Compare(author, below), Keys)) is None:
                return None
            # Without turns, two friends would both send it all.
            async with self._turns.setdefault(author, asyncio.Lock()):
                scope, theirs = self._held(teller, author), {key for key in reply.keys if key < below}
                ours = await self._stored.keys(scope, 0, below, MAX_KEYS)
                below = max(min(keys) if len(keys) == MAX_KEYS else 0 for keys in (ours, theirs))
                missing = sorted({key for key in theirs if key >= below}.difference(ours), reverse=True)
                async for keys in in_slices(missing, FETCHED_AT_ONCE):
                    fetched = await call(teller, Fetch(author, tuple(keys)), Ledger)
                    if not fetched or (
                        len(keys) == FETCHED_AT_ONCE and not fetched.tickets + fetched.hearsay
                    ):
                        return None
                    await self._log.take(teller, fetched.tickets, fetched.hearsay)
            extra = sorted({key for key in ours if key >= below}.difference(theirs))
            surplus = surplus or bool(extra and await self._stored.keys(scope, extra[0], extra[-1] + 1, 1))
            async for keys in in_slices(extra if author == teller else (), RECALLED_AT_ONCE):
                if not await self._recall(author, scope, keys):
                    return None
            if not below:
                break
        return surplus

    async def _recall(self, author: NodeId, scope: Scope, keys: Sequence[int]) -> bool:
        context, entries = self._context, await self._stored.with_keys(scope, keys)
        recall = Recall(tuple([each.record for each in entries]))
        if (reply := await context.call(author, recall, Ledger) if entries else Ledger()) is None:
            return False
        try:
            said = {each.subject: each.sequence for each in map(context.notary.open_ticket, reply.tickets)}
        except MalformedError:
            return False
        await context.store.read_all(
            [each.subject for each in entries]
        )  # So that no drop waits for the disk.
        current = await self._stored.at([each.slot for each in entries])
        for entry in entries:
            if said.get(entry.subject, -1) < entry.sequence and current.get(entry.slot) == entry:
                await self._held_tickets.drop(entry.subject, author)
        await self._log.take(author, reply.tickets, ())
        return True
