"""Other nodes' tickets: checked here before anything uses them, and kept as the LVR's unconfirmed side."""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence

from msgspec import Struct
from msgspec.structs import replace

from trustd.crypto.identity import NodeId, node_id
from trustd.node.context import Context
from trustd.node.evidence.observations import ticket_body_of
from trustd.node.friends.credibility import Credibility
from trustd.node.friends.vouches import Vouches
from trustd.protocol.errors import ForgedError, MalformedError
from trustd.protocol.limits import TICKET_LIFETIME
from trustd.protocol.messages import Answer
from trustd.protocol.records import Handover, Signed, Ticket
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket
from trustd.trust import frep
from trustd.trust.evidence import DAY, Summary, lean

MAX_TICKETS_PER_SUBJECT = 256
# An honest relay cannot know that a ticket is false. Blamed like authors, honest nodes cut each other off.
RELAY_BLAME = 0.1
UNASKED = ""
"""The origin of a ticket that came unasked, yet was not published here."""


class Delivery(Struct, frozen=True):
    """The verified tickets that one peer handed over, with its proof."""

    relay: NodeId
    tickets: Sequence[Ticket] = ()
    proof: Signed | None = None


class HeldTickets:
    def __init__(self, context: Context, credibility: Credibility, vouches: Vouches) -> None:
        self._context = context
        self._credibility = credibility
        self._vouches = vouches
        self.on_ticket: list[Callable[[Ticket], None]] = []

    def hand_over(self, asker: NodeId, query: bytes, tickets: Sequence[Ticket]) -> Answer:
        if not tickets:
            return Answer()
        proof = self._context.notary.prove(
            asker, query, self._context.now(), [each.digest for each in tickets]
        )
        return Answer(tuple([each.signed for each in tickets]), proof)

    def receive(self, relay: NodeId, query: bytes, subjects: Collection[str], answer: Answer) -> Delivery:
        """An answer with a bad proof or one forged ticket yields nothing."""
        proof, notary = answer.proof, self._context.notary
        if proof is None or not answer.tickets or node_id(proof.key) != relay:
            return Delivery(relay)
        try:
            handover = notary.open(Handover, proof)
        except MalformedError:
            return Delivery(relay)
        if handover.asker != self._context.id or handover.query != query:
            return Delivery(relay)
        tickets = []
        for signed in answer.tickets:
            try:
                tickets.append(notary.open_ticket(signed))
            except ForgedError:
                self._credibility.punish_forgery(relay, signed, proof)
                return Delivery(relay)
            except MalformedError:
                return Delivery(relay)
        if handover.digests != b"".join([ticket.digest for ticket in tickets]):
            return Delivery(relay)
        wanted = [
            ticket
            for ticket in tickets
            if ticket.subject in subjects and (ticket.author == relay or not self.has_expired(ticket))
        ]
        return Delivery(relay, wanted, proof)

    def has_expired(self, ticket: Ticket) -> bool:
        """From a third node, an opinion so old could only get its author blamed for a view long given up."""
        return ticket.summary is not None and ticket.issued + TICKET_LIFETIME <= self._context.now()

    def open_own(self, author: NodeId, records: Iterable[Signed]) -> list[Ticket]:
        """The tickets that a peer sent as its own, up to the first that is not."""
        tickets = []
        for signed in records:
            try:
                ticket = self._context.notary.open_ticket(signed)
            except MalformedError:
                break
            if ticket.author != author:
                break
            tickets.append(ticket)
        return tickets

    async def keep(
        self,
        tickets: Iterable[Ticket],
        relay: NodeId | None = None,
        proof: Signed | None = None,
        origin: str | None = None,
    ) -> None:
        """Hold each ticket that is its author's newest, and judge it if we know better."""
        by_subject: dict[str, list[Ticket]] = defaultdict(list)
        for ticket in tickets:
            if ticket.author != self._context.id:
                by_subject[ticket.subject].append(ticket)
        now = self._context.now()
        for subject, about in by_subject.items():
            entry = await self._context.store.read(subject)
            by_author = dict(entry.unconfirmed)
            news = [
                ticket
                for ticket in about
                if self._admit(by_author, HeldTicket(ticket, now, relay, proof, False, origin))
            ]
            if news:
                self.judge(LvrEntry(entry.confirmed, by_author))
                self._context.changes.subject(subject)
                for listener in self.on_ticket:
                    for ticket in news:
                        listener(ticket)

    def judge(self, entry: LvrEntry) -> list[HeldTicket]:
        """Count each ticket once against our own experience, and return those that it contradicts."""
        known = entry.confirmed.summary if entry.confirmed else None
        if known is None or not entry.unconfirmed or not self._context.settings.learn:
            return []
        outcomes = list(_outcomes(self._judgeable(entry, known), known))
        handed_over = Counter(held.relay for held, _ in outcomes)
        for held, true in outcomes:
            ticket, relay = held.ticket, held.relay
            self._context.store.hold(replace(held, judged=True))
            # A relay can pick out an honest author's slips, and liars can speak through an honest relay.
            picked = relay not in (None, ticket.author) and not true
            note = self._credibility.note_short_of_refusal if picked else self._credibility.note
            note(ticket.author, "true_authored" if true else "false_authored", ticket)
            if relay is not None and relay != ticket.author:
                share = (1.0 if true else RELAY_BLAME) / handed_over[relay]
                note(relay, "true_relayed" if true else "false_relayed", ticket, share)
        return [held for held, true in outcomes if not true]

    def may_pass_on(self, held: HeldTicket) -> bool:
        return (
            held.ticket.public and min(held.ticket.issued, held.seen) + TICKET_LIFETIME > self._context.now()
        )

    def _judgeable(self, entry: LvrEntry, known: Summary) -> Iterable[HeldTicket]:
        """Not what strangers sent unasked, if their standing would then tell them what we keep back."""
        said = ticket_body_of(entry.confirmed)
        if self._context.settings.share == "everyone" and said is not None and said.summary == known:
            return entry.unconfirmed.values()
        tnl = self._context.tables.tnl
        return [
            held
            for author, held in entry.unconfirmed.items()
            if held.origin is None or held.relay is not None or author in tnl
        ]

    def _admit(self, by_author: dict[NodeId, HeldTicket], held: HeldTicket) -> bool:
        """Hold a ticket, in the store and in `held`, and say whether its ticket is news."""
        ticket = held.ticket
        old = by_author.get(ticket.author)
        if old is None:
            if len(by_author) >= MAX_TICKETS_PER_SUBJECT and not self._make_room(by_author, held):
                return False
        elif ticket.sequence <= old.ticket.sequence:
            if ticket.digest != old.ticket.digest:
                self._credibility.convict(old.ticket, ticket)
            elif (better := _with_better_papers(old, held)) is not old:
                self._context.store.hold(better)
                by_author[ticket.author] = better
            return False
        else:
            # Signing the same view again earns no second credit, and no second blame.
            judged = old.judged and (ticket.summary is None or _side(ticket) == _side(old.ticket))
            held = replace(held, judged=judged, origin=held.origin or old.origin)
        self._context.store.hold(held)
        by_author[ticket.author] = held
        return True

    def _make_room(self, by_author: dict[NodeId, HeldTicket], held: HeldTicket) -> bool:
        """Drop a stranger from the most crowded source, if the newcomer has a better claim."""
        crowd = Counter(each.origin or each.relay for each in (*by_author.values(), held))
        web, tnl = self._vouches.web(), self._context.tables.tnl

        def place(each: HeldTicket) -> tuple[bool, int]:
            return each.seen + TICKET_LIFETIME > held.seen, -crowd[each.origin or each.relay]

        def claim(each: HeldTicket) -> tuple[float, bool, int]:
            voice = web.voice(each.ticket.author)
            trust = (voice.share if voice else 0.0) + (each.ticket.author in tnl)
            return trust, *place(each)

        # Finding a voice is slow. In this order, the first stranger has the weakest claim of all.
        ranked = sorted(by_author.values(), key=place)
        weakest = next((each for each in ranked if not claim(each)[0]), None) or min(ranked, key=claim)
        if claim(weakest) >= claim(held):
            return False
        self._context.store.drop(weakest.ticket.subject, weakest.ticket.author)
        del by_author[weakest.ticket.author]
        return True


def _outcomes(about: Iterable[HeldTicket], known: Summary) -> Iterable[tuple[HeldTicket, bool]]:
    for held in about:
        claimed = held.ticket.summary
        if not held.judged and claimed is not None and (true := frep.agrees(claimed, known)) is not None:
            yield held, true


def _side(ticket: Ticket) -> str | None:
    return lean(ticket.summary.recent) if ticket.summary else None


def _with_better_papers(old: HeldTicket, again: HeldTicket) -> HeldTicket:
    """Feedback needs a recent proof, and only what was published here is served to look-ups."""
    if again.proof is not None and not old.judged and (old.proof is None or again.seen - old.seen > DAY):
        return replace(old, relay=again.relay, proof=again.proof)
    if again.origin and not old.origin:
        return replace(old, origin=again.origin)
    return old
