"""Other nodes' tickets: checked here before anything uses them, and kept as the LVR's unconfirmed side."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from msgspec import Struct
from msgspec.structs import replace

from trustd.crypto.identity import NodeId, node_id
from trustd.node.changes import EvidenceChanged, TicketsArrived
from trustd.node.context import Context
from trustd.node.evidence.judging import Judging
from trustd.node.quotas import ITEMS_PER_TURN
from trustd.node.timing import paced
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import ForgedError, MalformedError
from trustd.protocol.lifetimes import end_of_ticket, has_expired
from trustd.protocol.limits import TICKET_LIFETIME
from trustd.protocol.messages import Answer
from trustd.protocol.records import Handover, Signed, Ticket
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket
from trustd.trust.evidence import DAY, lean

MAX_TICKETS_PER_SUBJECT = 256
UNASKED = ""
"""The origin of a ticket that came unasked, yet was not published here."""


class Delivery(Struct, frozen=True):
    """The verified tickets that one peer handed over, with its proof."""

    relay: NodeId
    tickets: Sequence[Ticket] = ()
    proof: Signed | None = None


class HeldTickets:
    def __init__(self, context: Context, witnesses: Witnesses, judging: Judging) -> None:
        self._context = context
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._judging = judging

    def receive(self, relay: NodeId, query: bytes, subjects: Collection[str], answer: Answer) -> Delivery:
        """An answer with a bad proof or one forged ticket yields nothing. An unreadable one is skipped."""
        proof, notary = answer.proof, self._context.notary
        if proof is None or not answer.tickets or node_id(proof.key) != relay:
            return Delivery(relay)
        # A proof holds a relay to others' tickets. For its own, their signatures and the link do that.
        only_own = all(signed.key == proof.key for signed in answer.tickets)
        try:
            handover = notary.read_unchecked(Handover, proof) if only_own else notary.open(Handover, proof)
        except MalformedError:
            return Delivery(relay)
        if handover.asker != self._context.id or handover.query != query:
            return Delivery(relay)
        tickets, digests = [], []
        for signed in answer.tickets:
            try:
                tickets.append(ticket := notary.open_ticket(signed))
                digests.append(ticket.digest)
            except ForgedError:
                self._credibility.punish_forgery(relay, signed, proof)
                return Delivery(relay)
            except MalformedError:
                digests.append(signed.digest())
        if handover.digests != b"".join(digests):
            return Delivery(relay)
        now = self._context.now()
        wanted = [
            ticket
            for ticket in tickets
            if ticket.subject in subjects and (ticket.author == relay or not has_expired(ticket, now))
        ]
        return Delivery(relay, wanted, proof)

    async def open_all(self, records: Iterable[Signed], author: NodeId | None = None) -> list[Ticket]:
        """The tickets that can be read, by that author if one is given, up to the first forgery."""
        tickets = []
        async for signed in paced(records, ITEMS_PER_TURN):
            try:
                ticket = self._context.notary.open_ticket(signed)
            except ForgedError:
                break
            except MalformedError:
                continue
            if author in (None, ticket.author):
                tickets.append(ticket)
        return tickets

    async def keep(
        self,
        tickets: Iterable[Ticket],
        relay: NodeId | None = None,
        proof: Signed | None = None,
        origin: str | None = None,
    ) -> list[Ticket]:
        """Hold each ticket that is its author's newest, and judge it if we know better.

        Return the tickets whose authors have a place on their subjects, each after a newer one that is held.
        """
        context = self._context
        by_subject: dict[str, list[Ticket]] = {}
        for ticket in tickets:
            if ticket.author != context.id and not self._credibility.is_retired(ticket.author):
                by_subject.setdefault(ticket.subject, []).append(ticket)
        placed: list[Ticket] = []
        if not by_subject:
            return placed
        if len(by_subject) > 1:
            await context.store.read_all(by_subject)  # Into the cache, with one trip to the disk.
        now, unset = context.now(), context.clock.is_unset
        for subject, about in by_subject.items():
            entry = await context.store.read(subject)
            by_author = entry.unconfirmed.copy()
            news = []
            for ticket in about:
                # Else it would look old once we know the date.
                seen = max(now, ticket.issued) if unset else now
                if self._admit(by_author, HeldTicket(ticket, seen, relay, proof, False, origin)):
                    news.append(ticket)
            if news:
                if entry.confirmed is not None:
                    self._judging.judge(LvrEntry(entry.confirmed, by_author), news)
                context.changes.publish(TicketsArrived(subject, news))
            placed += _with_newer(about, by_author)
        return placed

    async def drop(self, subject: str, author: NodeId) -> None:
        """Its author no longer says it. The credit goes too, or saying it again would earn more."""
        held = (await self._context.store.read(subject)).unconfirmed.get(author)
        for mark in held.marks if held else ():
            if mark.deed in ("true_authored", "true_relayed"):
                self._credibility.take_back(mark)
        self._context.store.drop(subject, author)
        self._context.changes.publish(EvidenceChanged(subject))

    def _admit(self, by_author: dict[NodeId, HeldTicket], held: HeldTicket) -> bool:
        """Hold a ticket, in the store and in `by_author`, and say whether it is news."""
        ticket = held.ticket
        old = by_author.get(ticket.author)
        if old is None:
            if (
                earlier := by_author.pop(self._credibility.predecessor(ticket.author) or "", None)
            ) is not None:
                self._context.store.drop(ticket.subject, earlier.ticket.author)
                held = _in_place_of(earlier, held)
            if len(by_author) >= MAX_TICKETS_PER_SUBJECT and not self._make_room(by_author, held):
                return False
        elif ticket.sequence <= old.ticket.sequence:
            if ticket.digest != old.ticket.digest:
                self._credibility.convict(old.ticket, ticket)
            elif (better := _with_newer_proof(old, held)) is not old:
                self._context.store.hold(better)
                by_author[ticket.author] = better
            return False
        else:
            held = _in_place_of(old, held)
        self._context.store.hold(held)
        by_author[ticket.author] = held
        return True

    def _make_room(self, by_author: dict[NodeId, HeldTicket], held: HeldTicket) -> bool:
        """Drop a ticket that has ended, or a stranger from the most crowded source, for a better claim."""
        for author, each in by_author.items():
            if end_of_ticket(each.ticket) <= held.seen < end_of_ticket(held.ticket):
                self._context.store.drop(each.ticket.subject, author)
                del by_author[author]
                return True
        crowd = Counter(each.origin or each.relay for each in (*by_author.values(), held))
        web = self._weights.web()

        def place(each: HeldTicket) -> tuple[bool, int]:
            return each.seen + TICKET_LIFETIME > held.seen, -crowd[each.origin or each.relay]

        def claim(each: HeldTicket) -> tuple[float, bool, int]:
            voice = web.voice(each.ticket.author)
            trust = (voice.share if voice else 0.0) + self._weights.is_member(each.ticket.author)
            return trust, *place(each)

        # Finding a voice is slow. In this order, the first stranger has the weakest claim of all.
        ranked = sorted(by_author.values(), key=place)
        weakest = next((each for each in ranked if not claim(each)[0]), None) or min(ranked, key=claim)
        if claim(weakest) >= claim(held):
            return False
        self._context.store.drop(weakest.ticket.subject, weakest.ticket.author)
        del by_author[weakest.ticket.author]
        return True


def _with_newer(tickets: Iterable[Ticket], by_author: Mapping[NodeId, HeldTicket]) -> Iterator[Ticket]:
    for ticket in tickets:
        if (held := by_author.get(ticket.author)) is not None:
            yield from [ticket] if held.ticket.digest == ticket.digest else [held.ticket, ticket]


def _in_place_of(old: HeldTicket, new: HeldTicket) -> HeldTicket:
    """Signing the same view again, even under a new key, earns no second credit, and no second blame."""
    before, author, marks = old.ticket.author, new.ticket.author, old.marks
    if before != author:
        marks = tuple(replace(mark, node=author) if mark.node == before else mark for mark in marks)
    judged = old.judged and (new.ticket.summary is None or _side(new.ticket) == _side(old.ticket))
    return replace(new, judged=judged, origin=new.origin or old.origin, marks=marks)


def _side(ticket: Ticket) -> str | None:
    return lean(ticket.summary.recent) if ticket.summary else None


def _with_newer_proof(old: HeldTicket, again: HeldTicket) -> HeldTicket:
    """Feedback needs a recent proof, and only what was published here is served to look-ups."""
    if again.proof is not None and not old.judged and (old.proof is None or again.seen - old.seen > DAY):
        return replace(old, relay=again.relay, proof=again.proof)
    if again.origin and not old.origin:
        return replace(old, origin=again.origin)
    return old
