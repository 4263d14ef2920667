"""Sets other nodes' tickets against our own dealings, and takes that back when the dealings are forgotten.

Each ticket is entered twice. FRep's counters take it once, as the paper has it. Its author's record on each
topic takes a disagreement at its weight, which grows as we come to know the subject better.
"""

from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.witnesses import FORGIVEN, Witnesses
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import kind_of
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket, Mark
from trustd.trust import frep
from trustd.trust.agreement import disagreement
from trustd.trust.evidence import NEUTRAL, Summary
from trustd.trust.topics import Topic, narrowed, overlap, topics_of

# An honest relay cannot know that a ticket is false. Blamed like authors, honest nodes cut each other off.
RELAY_BLAME = 0.1
OTHER_TOPIC = 0.25
"""What a check counts for when we dealt with the subject only on other topics than the witness."""
MAX_MARKS = 32
_NOTABLE = 0.01


class Judging:
    def __init__(self, context: Context, witnesses: Witnesses, disclosure: Disclosure) -> None:
        self._context = context
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._disclosure = disclosure

    def judge(self, entry: LvrEntry, news: Sequence[Ticket] | None = None) -> list[HeldTicket]:
        """Returns the tickets that are found false for the first time.

        With `news`, our own dealings are as they were, so the other tickets that are booked stay as they are.
        """
        own = entry.confirmed
        if own is None or own.summary is None or not entry.unconfirmed or not self._context.settings.learn:
            return []
        candidates = self._disclosure.judgeable(entry)
        if news is not None:
            authors = {ticket.author for ticket in news}
            candidates = [
                each for each in candidates if each.ticket.author in authors or not _is_booked(each)
            ]
        candidates = [held for held in candidates if held.ticket.summary]
        outcomes = [
            None if held.judged or not held.ticket.summary else frep.agrees(held.ticket.summary, own.summary)
            for held in candidates
        ]
        relays = [held.relay for held, true in zip(candidates, outcomes, strict=True) if true is not None]
        for held, true in zip(candidates, outcomes, strict=True):
            marks = list(held.marks)
            if true is not None:
                marks += self._as_frep(held, true, relays.count(held.relay))
            self._by_topic(held, own.summary, own.topics, marks)
            if tuple(marks) != held.marks or true is not None:
                judged = held.judged or true is not None
                self._context.store.hold(replace(held, judged=judged, marks=tuple(marks[-MAX_MARKS:])))
        return [held for held, true in zip(candidates, outcomes, strict=True) if true is False]

    def take_back(self, entry: LvrEntry) -> None:
        for held in list(entry.unconfirmed.values()):
            for mark in held.marks:
                self._credibility.take_back(mark)
            if held.marks:
                self._context.store.hold(replace(held, judged=False, marks=()))

    def _as_frep(self, held: HeldTicket, true: bool, handed_over: int) -> Iterator[Mark]:
        ticket, relay = held.ticket, held.relay
        deeds: list[tuple[str, frep.Deed, float]] = [
            (ticket.author, "true_authored" if true else "false_authored", 1.0)
        ]
        if relay is not None and relay != ticket.author:
            share = (1.0 if true else RELAY_BLAME) / handed_over
            deeds.append((relay, "true_relayed" if true else "false_relayed", share))
        for node, deed, amount in deeds:
            if true or not _is_picked(held) or not self._credibility.would_tip(node, deed, amount):
                yield self._credibility.note(node, deed, ticket, amount)

    def _by_topic(
        self, held: HeldTicket, own: Summary, own_topics: Sequence[Topic], marks: list[Mark]
    ) -> None:
        """An agreement lasts unless recanted. A disagreement may come to weigh more, or prove right."""
        ticket, credibility = held.ticket, self._credibility
        # The exchange brings all of a friend's tickets, so nobody picks among them.
        picked = _is_picked(held) and not self._weights.is_followed(ticket.author, even_if_refused=True)
        for topic, true, amount in _checks(ticket, own, own_topics):
            side = topic.name, topic.recent < NEUTRAL
            booked = [mark for mark in marks if (mark.topic, mark.complaint) == side]
            if any(mark.deed == "true_authored" for mark in booked):
                continue
            if true:
                for mark in booked:
                    credibility.take_back(mark)
                    marks.remove(mark)
            else:
                if amount > FORGIVEN and not picked and self._context.model.uses_trust_paths:
                    self._recant(topic.name, marks)
                amount -= sum(mark.amount for mark in booked)
            deed: frep.Deed = "true_authored" if true else "false_authored"
            tips = picked and not true and credibility.would_tip(ticket.author, deed, amount, topic.name)
            if amount >= _NOTABLE and not tips:
                marks.append(
                    replace(
                        credibility.note(ticket.author, deed, ticket, amount, topic.name), complaint=side[1]
                    )
                )

    def _recant(self, topic: str, marks: list[Mark]) -> None:
        """The author has changed sides, so it keeps no credit for what it no longer says."""
        for mark in [each for each in marks if (each.topic, each.deed) == (topic, "true_authored")]:
            self._credibility.take_back(mark)
            marks.remove(mark)


def _is_booked(held: HeldTicket) -> bool:
    """Of several topics, one may have been left out."""
    marks = held.marks
    return held.judged and marks != () and marks[-1].topic is not None and len(held.ticket.topics) <= 1


def _is_picked(held: HeldTicket) -> bool:
    """A relay can pick out an honest author's slips, and liars can speak through an honest relay."""
    return held.relay not in (None, held.ticket.author)


def _checks(ticket: Ticket, own: Summary, own_topics: Sequence[Topic]) -> Iterator[tuple[Topic, bool, float]]:
    """Each topic of a ticket that our dealings bear out or contradict, and what that counts for."""
    if ticket.summary is None:
        return
    kind = kind_of(ticket.subject)
    mine = topics_of(kind, own, own_topics)
    for topic in topics_of(kind, ticket.summary, ticket.topics):
        alike = [each for each in mine if overlap(kind, topic.name, each.name)]
        known = own if len(alike) in (0, len(mine)) else narrowed(own, alike)
        claimed = narrowed(ticket.summary, [topic]) if ticket.topics else ticket.summary
        if (true := frep.agrees(claimed, known)) is not None:
            weight = 1.0 if true else disagreement(kind, claimed, known)
            yield topic, true, weight if alike else weight * OTHER_TOPIC
