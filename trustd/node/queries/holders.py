"""Witness look-up: shared tickets are kept by the nodes nearest to their subject's hash.

Holders can be hostile, and a swarm can sit next to a key. So a look-up asks several holders and names
the witnesses that it wants most, and the asker also asks its own friends, whom no holder can hide.
"""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Collection, Sequence, Set
from contextlib import suppress

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure, may_pass_on
from trustd.node.evidence import HeldTickets
from trustd.node.queries.mirrors import Mirror, mirror_keys
from trustd.node.quotas import ITEMS_PER_TURN, STEPS_PER_SUBJECT, Allowance
from trustd.node.sharing import REPLICAS, Placement
from trustd.node.timing import together
from trustd.node.witnesses import Witnesses
from trustd.protocol.limits import MAX_TICKETS, MAX_WITNESSES
from trustd.protocol.messages import Answer, Done, Lookup, Message, Publish, Refusal
from trustd.protocol.records import QUERY_ID_BYTES, Ticket
from trustd.protocol.subjects import from_wire, kind_of, on_wire, overlay_key
from trustd.store.rows import HeldTicket
from trustd.trust.evidence import DAY

QUORUM = 3
"""A copy needs the replies of so many holders."""
MIRRORS_TRIED = 2
MAX_PREFERRED = 256
PREFIX_BYTES = 8
HOSTED_PER_DAY = 20_000
"""Tickets that one address block may publish here."""

Sift = Callable[[Sequence[Ticket]], Awaitable[Sequence[Ticket]]]


class Holders:
    def __init__(
        self,
        context: Context,
        held_tickets: HeldTickets,
        witnesses: Witnesses,
        disclosure: Disclosure,
        placement: Placement,
    ) -> None:
        self._context = context
        self._weights = witnesses.weights
        self._held_tickets = held_tickets
        self._disclosure = disclosure
        self._placement = placement
        self._quota = Allowance(HOSTED_PER_DAY / DAY, HOSTED_PER_DAY)
        self._mirror = Mirror(context, self._fetch_all)

    async def look_up(self, subject: str, sift: Sift | None = None) -> int:
        """Keep the tickets that the subject's holders or a mirror have, and return how many nodes replied."""
        found: list[Ticket] = []
        try:
            return await self._collect(subject, found)
        finally:  # What came before a deadline counts too.
            await self._held_tickets.keep(await sift(found) if sift else found)

    async def _collect(self, subject: str, found: list[Ticket]) -> int:
        context, key = self._context, overlay_key(subject)
        holders = await context.network.closest_unless_crowded(key, REPLICAS)
        if holders is None:
            # Nodes that stall must not use up the time for the holders.
            with suppress(TimeoutError):
                async with asyncio.timeout(context.settings.query_timeout):
                    if copies := await self._ask_mirrors(subject, found):
                        return copies
            holders = await context.network.closest(key, REPLICAS)
        self._placement.remember(subject, holders)
        return sum(isinstance(reply, Answer) for reply in (await self._ask(holders, subject, found)).values())

    async def host(self, peer: NodeId, request: Publish) -> Message:
        if self._context.settings.profile == "edge":
            return Refusal("unsupported", "this node stores nothing for others")
        origin = self._context.network.origin(peer)
        count, now, unread = len(request.tickets), self._context.now(), 0
        # All or nothing, so that a refused backlog leaves the quota to the few tickets that are news.
        if not self._quota.take_all(origin, count):
            return Refusal("busy", "your address has used its quota")
        for start in range(0, count, ITEMS_PER_TURN):
            await self._context.quotas.wait_turn(count)
            records = request.tickets[start : start + ITEMS_PER_TURN]
            tickets = await self._held_tickets.open_all(records, peer)
            await self._held_tickets.keep([each for each in tickets if may_pass_on(each, now)], origin=origin)
            unread += len(records) - len(tickets)
        if count:  # An author takes our word that they are kept, and does not send them again for days.
            await self._context.store.sync()
        if unread:
            return Refusal("invalid", f"{unread} are not your own signed tickets, or cannot be read")
        return Done()

    async def serve(self, peer: NodeId, lookup: Lookup) -> Message:
        subject, origin = from_wire(lookup.subject), self._context.network.origin(peer)
        known: Collection[HeldTicket]
        if not lookup.mirror:
            known = (await self._context.store.read(subject)).unconfirmed.values()
        elif self._context.settings.profile == "edge":
            return Refusal("unsupported", "this node stores nothing for others")
        elif (copy := await self._mirror.copy_of(subject, origin)) is not None:
            known = copy
        else:
            return Refusal("busy", "this node has no copy of that")
        self._context.quotas.spend(origin, STEPS_PER_SUBJECT + len(known))
        now, published = self._context.now(), [each for each in known if each.origin or lookup.mirror]
        offered = [each for each in published if may_pass_on(each.ticket, now, each.seen)]
        if len(offered) > MAX_WITNESSES:
            ranked = self._most_wanted(offered, lookup.preferred, set(self._trusted(subject)))
            offered = ranked[: MAX_TICKETS if lookup.whole else MAX_WITNESSES]
        answer = self._disclosure.answer(peer, lookup.id, [held.ticket for held in offered])
        return replace(answer, whole=True) if lookup.whole or lookup.mirror else answer

    async def _ask_mirrors(self, subject: str, found: list[Ticket]) -> int:
        """How many nodes answered from a copy, or 0 unless that is as sure as asking the holders."""
        context = self._context
        copies: set[NodeId] = set()
        for key in mirror_keys(overlay_key(subject), MIRRORS_TRIED, context.rng):
            nodes = [node for node in await context.network.closest(key, REPLICAS) if node not in copies]
            replies = await self._ask(nodes, subject, found, mirror=True)
            # Where honest nodes can get no copy, those who claim one are the liars.
            if any(isinstance(reply, Refusal) for reply in replies.values()):
                break
            copies.update(node for node, each in replies.items() if isinstance(each, Answer) and each.whole)
            if len(copies) >= REPLICAS:
                return len(copies)
        return 0

    async def _ask(
        self, nodes: Sequence[NodeId], subject: str, found: list[Ticket], mirror: bool = False
    ) -> dict[NodeId, Message | None]:
        context, trusted = self._context, self._trusted(subject)[:MAX_PREFERRED]
        preferred = bytes.fromhex("".join([node[: 2 * PREFIX_BYTES] for node in trusted]))
        lookup = Lookup(context.rng.randbytes(QUERY_ID_BYTES), on_wire(subject), preferred, mirror=mirror)
        others = [node for node in nodes if node != context.id]
        replies = await together([self._fetch(node, lookup, found) for node in others])
        return dict(zip(others, replies, strict=True))

    async def _fetch(self, holder: NodeId, lookup: Lookup, found: list[Ticket]) -> Message | None:
        reply = await self._context.call(holder, lookup, Message)
        if isinstance(reply, Answer):
            found += self._tickets_in(reply, holder, lookup)
        return reply

    async def _fetch_all(self, subject: str) -> list[list[Ticket]] | None:
        """For a copy. It leaves the asker half of its time."""
        context = self._context
        lookup = Lookup(context.rng.randbytes(QUERY_ID_BYTES), on_wire(subject), whole=True)

        async def ask(holder: NodeId) -> Message | None:
            if holder == context.id:
                return await self.serve(holder, lookup)
            return await context.call(holder, lookup, Answer, context.settings.query_timeout / 2)

        holders = await context.network.closest(overlay_key(subject), REPLICAS)
        replies = zip(holders, await together([ask(holder) for holder in holders]), strict=True)
        answers = {holder: reply for holder, reply in replies if isinstance(reply, Answer)}
        # A full answer of the first release may leave out a witness that only this holder would hand over.
        if len(answers) < QUORUM or any(
            not answer.whole and len(answer.tickets) >= MAX_WITNESSES for answer in answers.values()
        ):
            return None
        by_holder = []
        for holder, answer in answers.items():
            await context.quotas.wait_turn(len(answer.tickets))
            by_holder.append(self._tickets_in(answer, holder, lookup))
        return by_holder

    def _tickets_in(self, answer: Answer, holder: NodeId, lookup: Lookup) -> list[Ticket]:
        tickets = self._held_tickets.receive(holder, lookup.id, (from_wire(lookup.subject),), answer).tickets
        # A holder's own opinion counts only as other holders have it: published before the question.
        return [each for each in tickets[: None if lookup.whole else MAX_WITNESSES] if each.author != holder]

    def _trusted(self, subject: str) -> Sequence[NodeId]:
        """To favour them is to tell a stranger who they are."""
        return self._weights.web(kind_of(subject)).wanted if self._disclosure.is_public else ()

    def _most_wanted(
        self, tickets: Sequence[HeldTicket], preferred: bytes, trusted: Set[NodeId]
    ) -> list[HeldTicket]:
        """The asker's witnesses in its order, then those whom we trust, then each address block in turn."""
        starts = range(0, len(preferred), PREFIX_BYTES)
        wish = {preferred[start : start + PREFIX_BYTES].hex(): start for start in starts}
        taken: Counter[str | None] = Counter()

        def rank(held: HeldTicket) -> tuple[int, bool, int]:
            author = held.ticket.author
            taken[held.origin] += 1
            return (
                wish.get(author[: 2 * PREFIX_BYTES], len(preferred)),
                author not in trusted,
                taken[held.origin],
            )

        return sorted(sorted(tickets, key=lambda held: -held.seen), key=rank)
