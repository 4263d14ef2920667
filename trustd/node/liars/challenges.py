"""Covert challenges (FRep, eq. 2): ask a node about subjects whose truth we know.

A challenge is a run of ordinary queries, each shaped like one that we really sent. The truth comes from
our own tickets, those that friends confirm first, and from tickets on which several proven friends agree.
The last kind can cost a node one strike at most, so that friends in league cannot frame it.
"""

import asyncio
from collections import deque
from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import TicketsArrived
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldTickets, ticket_body_of
from trustd.node.queries import TravellingQueries
from trustd.node.quotas import Allowance
from trustd.node.witnesses import Witnesses
from trustd.protocol.messages import Query
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import kind_of
from trustd.store.lvr import LvrEntry
from trustd.trust import frep
from trustd.trust.agreement import disagreement
from trustd.trust.evidence import Summary, lean

QUESTIONS = 3
MAX_QUESTIONS = 6
"""A node that has a ticket on all that it is asked is asked on, for it may be making them up."""
CONFIRMING_FRIENDS = 2
PROVEN_CREDIBILITY = 0.65
CHALLENGES_PER_UPKEEP = 1
CHALLENGE_BURST = 6
MAX_CANDIDATES = 128
_EXAMINED = 24
_LONGEST_PAUSE = 0.5


class _Reference(Struct, frozen=True):
    subject: str
    truth: Summary
    first_hand: bool
    confirmed_by_friends: bool


class Challenges:
    def __init__(
        self,
        context: Context,
        queries: TravellingQueries,
        held_tickets: HeldTickets,
        witnesses: Witnesses,
        disclosure: Disclosure,
    ) -> None:
        self._context = context
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._tnl = witnesses.tnl
        self._queries = queries
        self._held_tickets = held_tickets
        self._disclosure = disclosure
        interval = context.settings.upkeep_interval
        # Peers can provoke challenges, so both their number and their targets are rationed.
        self._allowance = Allowance(CHALLENGES_PER_UPKEEP / interval, CHALLENGE_BURST)
        self._turns = Allowance(1 / interval, 1)
        self._observed: deque[str] = deque(maxlen=MAX_CANDIDATES)
        self._heard_of: deque[str] = deque(maxlen=MAX_CANDIDATES)
        context.changes.subscribe(TicketsArrived, self._consider_heard)

    @property
    def has_references(self) -> bool:
        return bool(self._observed or self._heard_of)

    async def recall_observed(self) -> None:
        """After a start, consider the subjects that were observed last."""
        store = self._context.store
        latest = await store.experiences(max(0, store.revision - MAX_CANDIDATES), MAX_CANDIDATES)
        self._observed.extend(each.subject for each in latest if each.statement is not None)

    def consider_observed(self, subject: str) -> None:
        self._observed.append(subject)

    def may_challenge(self, target: NodeId) -> bool:
        """A challenge shows its target some subjects that we have dealt with."""
        return self._disclosure.confides_in(target)

    def provoke(self, target: NodeId, cause: str) -> None:
        """Challenge in the background, if the rations allow."""
        if (
            not self._context.settings.learn
            or target == self._context.id
            or not self.may_challenge(target)
            or self._weights.refuses(target)
        ):
            return
        if self._turns.take(target) and self._allowance.take(""):
            self._context.chores.spawn("challenge", self.challenge(target, cause))

    def on_conflict(self, entry: LvrEntry) -> None:
        """When the witnesses of a subject disagree, test the one among our friends that we know least."""
        sides = {
            author: lean(each.ticket.summary.recent)
            for author, each in entry.unconfirmed.items()
            if each.ticket.summary
        }
        if {"trust", "distrust"} <= set(sides.values()):
            friends = [author for author in sides if self._weights.is_asked(author)]
            if friends and (target := self._least_known(friends)) is not None:
                self.provoke(target, "conflicting answers")

    async def upkeep(self) -> None:
        """Challenge a friend unprovoked. Even a proven one has its turn, for it may have changed."""
        friends = [
            node
            for node in self._weights.to_ask()
            if self.may_challenge(node) and not self._credibility.suspensions(node)
        ]
        if friends:
            target = self._context.rng.choice(friends)
            if not self._tnl.is_resting(target) and self._turns.take(target):
                await self.challenge(target, "unprovoked")

    async def challenge(self, target: NodeId, cause: str, hurried: bool = False) -> float | None:
        """θ, the share of the target's own tickets that were right; None if it cast none.

        A hurried one makes no pauses, and ends at the first subject on which the target has no ticket.
        """
        references = await self._references(target) if self.may_challenge(target) else []
        if not references:
            return None
        tickets = await self._put_to(target, [reference.subject for reference in references], hurried)
        marks = [
            (reference, ticket, right)
            for reference in references
            if (ticket := tickets.get(reference.subject)) is not None
            and (right := _is_right(ticket, reference)) is not None
        ]
        if not marks:
            return None
        accuracy = sum(right for _, _, right in marks) / len(marks)
        wrong = [(reference, ticket) for reference, ticket, right in marks if not right]
        passed = accuracy >= frep.PASS_MARK
        # Tickets that contradict our own were counted as they were kept.
        if not passed:
            self._strike(target, *wrong[0])
        self._context.events.emit(
            "challenge-passed" if passed else "challenge-failed",
            f"node:{target}",
            f"{len(marks) - len(wrong)} of {len(marks)} right ({cause})",
            accuracy=accuracy,
            wrong_about=" ".join(reference.subject for reference, _ in wrong),
            credibility=self._weights.credibility(target),
        )
        return accuracy

    async def ask_again(self, target: NodeId) -> None:
        """Put to a witness the subjects on which it agreed with us, for as long as it recants."""
        left = MAX_QUESTIONS
        for subject in self._context.rng.sample(self._observed, min(len(self._observed), _EXAMINED)):
            entry = await self._context.store.read(subject)
            reference, held = self._reference(subject, entry, ()), entry.unconfirmed.get(target)
            if reference is not None and held is not None and _is_right(held.ticket, reference):
                ticket = (await self._put_to(target, [subject], hurried=True)).get(subject)
                left -= 1
                if not left or ticket is None or _is_right(ticket, reference) is not False:
                    return

    def _strike(self, target: NodeId, reference: _Reference, ticket: Ticket) -> None:
        """Failing costs one disagreement in all."""
        credibility, kind = self._credibility, kind_of(ticket.subject)
        if (strike := 1 - credibility.conduct(target).false_authored) > 0 and ticket.summary is not None:
            credibility.note(target, "false_authored", ticket, strike)
            weight = strike * disagreement(kind, ticket.summary, reference.truth)
            credibility.note(
                target, "false_authored", ticket, weight, ticket.topics[0].name if ticket.topics else kind
            )

    async def _put_to(self, target: NodeId, subjects: Sequence[str], hurried: bool) -> dict[str, Ticket]:
        rng, total = self._context.rng, len(subjects)
        tickets: dict[str, Ticket] = {}
        # A stranger can provoke this, and would pick other nodes' tickets that contradict what we know.
        speaks_for_others = self._weights.is_member(target)
        plain = Query(b"", tuple(subjects[:1]), "tnl", 0, 0, 0.0)
        while subjects:
            if not hurried and (self._queries.sent or not speaks_for_others):
                model = rng.choice(self._queries.sent or [plain])
                asked, subjects = subjects[: len(model.subjects)], subjects[len(model.subjects) :]
                query = self._disclosure.challenge(
                    replace(model, id=self._queries.new_id(), subjects=tuple(asked))
                )
                delivery = await self._queries.send(target, query, self._context.settings.query_timeout)
                if delivery is not None:
                    kept = [each for each in delivery.tickets if speaks_for_others or each.author == target]
                    await self._held_tickets.keep(kept, target, delivery.proof)
            else:
                asked, subjects = subjects[:1], subjects[1:]
                delivery = next(iter(await self._queries.ask([target], asked)), None)
            if delivery is None:
                break
            tickets |= {ticket.subject: ticket for ticket in delivery.tickets if ticket.author == target}
            put = total - len(subjects)
            if len(tickets) < put and (hurried or put >= QUESTIONS):
                break
            if put >= QUESTIONS and self._weights.refuses(target):
                break
            if subjects and not hurried:
                await asyncio.sleep(rng.uniform(0, _LONGEST_PAUSE))
        return tickets

    async def _references(self, target: NodeId) -> list[_Reference]:
        rng, references = self._context.rng, {}
        proven = [node for node in self._weights.to_ask() if node != target and self._is_proven(node)]
        for pool in (self._observed, self._heard_of):
            for subject in rng.sample(pool, min(len(pool), _EXAMINED // 2)):
                entry = await self._context.store.read(subject)
                answered = target in entry.unconfirmed and entry.unconfirmed[target].judged
                if not answered and (reference := self._reference(subject, entry, proven)):
                    references[subject] = reference
        ranked = sorted(references.values(), key=lambda each: not each.confirmed_by_friends)
        own = [each for each in ranked if each.first_hand]
        # Friends know more subjects than we do, so one of theirs is always among the questions.
        borrowed = [each for each in ranked if not each.first_hand]
        return [*borrowed[:1], *own, *borrowed[1:]][:MAX_QUESTIONS]

    def _reference(self, subject: str, entry: LvrEntry, proven: Sequence[NodeId]) -> _Reference | None:
        if entry.confirmed is None and len(entry.unconfirmed) < CONFIRMING_FRIENDS:
            return None
        friends = [
            each.ticket.summary
            for author in proven
            if (each := entry.unconfirmed.get(author))
            and each.ticket.summary is not None
            and each.ticket.public
        ]
        # Only a ticket's summary: even the choice of a subject must not hint at a private observation.
        said = ticket_body_of(entry.confirmed)
        own = said.summary if said else None
        truth = own or (friends[0] if friends else None)
        if truth is None or not all(frep.agrees(each, truth) for each in (truth, *friends)):
            return None
        confirmed = len(friends) >= CONFIRMING_FRIENDS
        return _Reference(subject, truth, own is not None, confirmed) if own or confirmed else None

    def _is_proven(self, node: NodeId) -> bool:
        return self._weights.credibility(node) >= PROVEN_CREDIBILITY

    def _least_known(self, nodes: Sequence[NodeId]) -> NodeId | None:
        unproven = [node for node in nodes if self._credibility.conduct(node).true_authored < QUESTIONS]
        return min(unproven, key=self._weights.credibility, default=None)

    def _consider_heard(self, change: TicketsArrived) -> None:
        for ticket in change.tickets:
            if self._weights.is_member(ticket.author):
                self._heard_of.append(change.subject)


def _is_right(ticket: Ticket, reference: _Reference) -> bool | None:
    return None if ticket.summary is None else frep.agrees(ticket.summary, reference.truth)
