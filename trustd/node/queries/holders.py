"""Witness look-up: shared tickets are kept by the nodes nearest to their subject's hash.

Holders can be hostile, and a swarm can sit next to a key. So a look-up asks several holders and names
the witnesses that it wants most, and the asker also asks its own friends, whom no holder can hide.
"""

from collections import Counter
from collections.abc import Sequence, Set

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.evidence.tickets import HeldTickets
from trustd.node.friends.vouches import Vouches
from trustd.node.quotas import ITEMS_PER_TURN, STEPS_PER_SUBJECT, Allowance
from trustd.node.sharing.disclosure import Disclosure
from trustd.node.timing import elapsed, together
from trustd.protocol.limits import MAX_WITNESSES, TICKET_LIFETIME
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Answer, Done, Lookup, Message, Publish, Refusal
from trustd.protocol.records import QUERY_ID_BYTES
from trustd.protocol.subjects import from_wire, kind_of, on_wire, overlay_key
from trustd.store.rows import HeldTicket
from trustd.trust.evidence import DAY

REPLICAS = 5
MAX_PREFERRED = 256
PREFIX_BYTES = 8
HOSTED_PER_DAY = 20_000
"""Tickets that one address block may publish here."""
HOLDERS_REMEMBERED_FOR = 60.0
MAX_REMEMBERED_HOLDERS = 256


class Holders:
    def __init__(
        self, context: Context, held_tickets: HeldTickets, vouches: Vouches, disclosure: Disclosure
    ) -> None:
        self._context = context
        self._held_tickets = held_tickets
        self._vouches = vouches
        self._disclosure = disclosure
        self._quota = Allowance(HOSTED_PER_DAY / DAY, HOSTED_PER_DAY)
        self._recent: Lru[str, tuple[float, list[NodeId]]] = Lru(MAX_REMEMBERED_HOLDERS)

    def recent_holders(self, subject: str) -> list[NodeId] | None:
        """A dealing often follows a question, and then its ticket needs no second look-up."""
        found, holders = self._recent.get(subject, (0.0, None))
        return holders if holders and elapsed() - found < HOLDERS_REMEMBERED_FOR else None

    async def look_up(self, subject: str) -> int:
        """Keep the tickets that the subject's holders have, and return how many holders replied."""
        context = self._context
        holders = await context.network.closest(overlay_key(subject), REPLICAS)
        self._recent.put(subject, (elapsed(), holders))
        trusted = self._trusted(subject)[:MAX_PREFERRED]
        preferred = bytes.fromhex("".join([node[: 2 * PREFIX_BYTES] for node in trusted]))
        lookup = Lookup(context.rng.randbytes(QUERY_ID_BYTES), on_wire(subject), preferred)
        return sum(
            await together([self._fetch(holder, lookup) for holder in holders if holder != context.id])
        )

    async def host(self, peer: NodeId, request: Publish) -> Message:
        if self._context.settings.profile == "edge":
            return Refusal("unsupported", "this node stores nothing for others")
        origin = self._context.network.origin(peer)
        granted = self._quota.take(origin, len(request.tickets))
        oldest, unread = self._context.now() - TICKET_LIFETIME, 0
        for start in range(0, granted, ITEMS_PER_TURN):
            await self._context.quotas.wait_turn(granted)
            records = request.tickets[start : min(granted, start + ITEMS_PER_TURN)]
            tickets = self._held_tickets.open_all(records, peer)
            await self._held_tickets.keep(
                [each for each in tickets if each.public and each.issued > oldest], origin=origin
            )
            unread += len(records) - len(tickets)
        if granted:  # An author takes our word that they are kept, and does not send them again for days.
            await self._context.store.sync()
        if unread:
            return Refusal("invalid", f"{unread} are not your own signed tickets, or cannot be read")
        return (
            Done() if granted == len(request.tickets) else Refusal("busy", "your address has used its quota")
        )

    async def serve(self, peer: NodeId, lookup: Lookup) -> Answer:
        subject = from_wire(lookup.subject)
        entry = await self._context.store.read(subject)
        self._context.quotas.spend(
            self._context.network.origin(peer), STEPS_PER_SUBJECT + len(entry.unconfirmed)
        )
        hosted = [
            held for held in entry.unconfirmed.values() if held.origin and self._disclosure.may_pass_on(held)
        ]
        if len(hosted) > MAX_WITNESSES:
            hosted = self._most_wanted(hosted, lookup.preferred, set(self._trusted(subject)))
        return self._disclosure.answer(peer, lookup.id, [held.ticket for held in hosted])

    async def _fetch(self, holder: NodeId, lookup: Lookup) -> bool:
        answer = await self._context.call(holder, lookup, Answer)
        if answer is None:
            return False
        tickets = self._held_tickets.receive(holder, lookup.id, (from_wire(lookup.subject),), answer).tickets
        # A holder's own opinion counts only as other holders have it: published before the question.
        await self._held_tickets.keep(
            [ticket for ticket in tickets[:MAX_WITNESSES] if ticket.author != holder]
        )
        return True

    def _trusted(self, subject: str) -> Sequence[NodeId]:
        """To favour them is to tell a stranger who they are."""
        return self._vouches.web(kind_of(subject)).wanted if self._disclosure.is_public else ()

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

        return sorted(sorted(tickets, key=lambda held: -held.seen), key=rank)[:MAX_WITNESSES]
