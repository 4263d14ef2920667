"""Feedback (FRep, algorithms 3 and 4): word of a false ticket travels back along the path that it came by.

Feedback is never believed: against the ticket's author, all that it can bring about is a challenge.
"""

from collections.abc import Sequence

from trustd.crypto.identity import NodeId, node_id
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure, may_pass_on
from trustd.node.evidence import UNASKED, HeldTickets
from trustd.node.liars.challenges import Challenges
from trustd.node.queries import TravellingQueries
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import MalformedError
from trustd.protocol.lifetimes import has_expired
from trustd.protocol.limits import MAX_HOPS, PROOF_LIFETIME
from trustd.protocol.messages import Done, Feedback, Message, Refusal
from trustd.protocol.records import Handover, Ticket
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket
from trustd.trust import frep

MAX_SENT_PER_SUBJECT = 3
MAX_REMEMBERED = 4096
_FLOOR = "feedback-floor"


class FeedbackPath:
    def __init__(
        self,
        context: Context,
        disclosure: Disclosure,
        held_tickets: HeldTickets,
        queries: TravellingQueries,
        challenges: Challenges,
        witnesses: Witnesses,
    ) -> None:
        self._context = context
        self._weights = witnesses.weights
        self._disclosure = disclosure
        self._held_tickets = held_tickets
        self._queries = queries
        self._challenges = challenges
        self._heard = context.tables.feedback_heard

    def report(self, entry: LvrEntry, false_tickets: Sequence[HeldTicket]) -> None:
        """Tell the relays of tickets that we have just found false, each relay once."""
        by_relay = {held.relay: held for held in false_tickets if held.relay is not None}
        for relay, held in list(by_relay.items())[:MAX_SENT_PER_SUBJECT]:
            observed = self._disclosure.ticket_for(relay, entry.confirmed)
            if observed is not None and held.proof is not None and _contradicts(observed, held.ticket):
                feedback = Feedback(held.ticket.signed, held.proof, observed.signed, MAX_HOPS)
                self._context.chores.spawn("feedback", self._context.call(relay, feedback, Done))
        for held in false_tickets:
            if self._weights.is_member(held.ticket.author):
                self._challenges.provoke(held.ticket.author, "a false vote")

    async def receive(self, sender: NodeId, feedback: Feedback) -> Message:
        if not self._context.quotas.allows_feedback(sender):
            return Refusal("busy", "your address has sent too much feedback")
        try:
            ticket, observed, handover = self._verify(sender, feedback)
        except MalformedError as error:
            return Refusal("invalid", str(error)[:200])
        if not self._context.settings.learn or not self._is_new(sender, ticket, handover):
            return Done()

        # The sender sees what we do next, so that may rest only on what we would tell it.
        told = self._disclosure.ticket_for(sender, (await self._context.store.read(ticket.subject)).confirmed)
        known = told.summary if told else None
        disputed = known is not None and ticket.summary is not None and frep.agrees(ticket.summary, known)
        self._context.events.emit(
            "false-feedback" if disputed else "feedback",
            f"node:{sender if disputed else ticket.author}",
            f"disputes a vote on {ticket.subject} that we confirm"
            if disputed
            else f"its vote on {ticket.subject} is disputed by {observed.author}",
            ticket=ticket.digest.hex(),
            observed=observed.digest.hex(),
        )
        # Else anyone could pick the few tickets of a third node that contradict ours, and get it refused.
        if observed.author == sender or not (disputed or has_expired(observed, self._context.now())):
            await self._held_tickets.keep([observed], origin=UNASKED)
        if disputed:
            self._challenges.provoke(sender, "false feedback")
            return Done()
        if self._weights.is_member(ticket.author):
            self._challenges.provoke(ticket.author, "feedback")
        if feedback.hops and may_pass_on(observed, self._context.now()):
            self._pass_back(feedback, ticket, handover)
        return Done()

    def _verify(self, sender: NodeId, feedback: Feedback) -> tuple[Ticket, Ticket, Handover]:
        notary = self._context.notary
        if feedback.proof.key != notary.public_key:
            raise MalformedError("the proof is not ours")
        handover = notary.open(Handover, feedback.proof)
        if handover.asker != sender or not handover.covers(feedback.ticket.digest()):
            raise MalformedError("the proof does not show that we handed you this ticket")
        if handover.time + PROOF_LIFETIME < self._context.now():
            raise MalformedError("the proof has expired")
        ticket, observed = notary.open_ticket(feedback.ticket), notary.open_ticket(feedback.observed)
        if not _contradicts(observed, ticket):
            raise MalformedError("the observed ticket does not contradict the vote")
        return ticket, observed, handover

    def _is_new(self, sender: NodeId, ticket: Ticket, handover: Handover) -> bool:
        """Past the table's bound, proofs as old as the forgotten ones stop counting, so none counts twice."""
        key, state = f"{sender}:{ticket.digest.hex()}", self._context.tables.state
        # A floor in the future was set while the clock was wrong.
        if key in self._heard or handover.time <= float(state.get(_FLOOR, 0)) <= self._context.now():
            return False
        self._heard[key] = handover.time
        if len(self._heard) > MAX_REMEMBERED:
            for old in sorted(self._heard, key=self._heard.__getitem__)[: MAX_REMEMBERED // 4]:
                state[_FLOOR] = repr(min(self._heard.pop(old), self._context.now()))
        return True

    def _pass_back(self, feedback: Feedback, ticket: Ticket, handover: Handover) -> None:
        if (proof := self._queries.relay_proofs.proof_of(handover.query, ticket.digest)) is not None:
            onward = Feedback(feedback.ticket, proof, feedback.observed, feedback.hops - 1)
            self._context.chores.spawn("feedback", self._context.call(node_id(proof.key), onward, Done))


def _contradicts(observed: Ticket, held: Ticket) -> bool:
    if observed.subject != held.subject or observed.summary is None or held.summary is None:
        return False
    return frep.agrees(held.summary, observed.summary) is False
