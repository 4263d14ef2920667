"""Makes the bodies of this node's tickets. Each says what its followers need to know of those before it."""

from collections.abc import Sequence
from math import ceil, floor

from msgspec.structs import replace

from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence.dealings import Dealings
from trustd.protocol.lifetimes import end_of_effect, end_of_report
from trustd.protocol.notary import decode_body, encode_body, read_statement
from trustd.protocol.records import NO_TOPICS, Ticket, TicketBody, next_sequence
from trustd.protocol.subjects import on_wire
from trustd.protocol.ticket_topics import encode_with_topics
from trustd.store.rows import Experience
from trustd.trust.evidence import DAY, MAX_TIME
from trustd.trust.topics import MAX_LASTS


def forgotten_by(said: TicketBody) -> float:
    """Return when its author last forgot dealings with the subject. Earlier releases only withdrew."""
    return said.issued * (said.summary is None) if said.forgotten is None else said.forgotten


def renewed(statement: bytes, now: float) -> bytes | None:
    """Return the same word under a later date, or None if that cannot be done.

    Its number rises by one a day, and not with the clock. So after a restore from a backup, a renewal does
    not outrank what was signed after that backup. Two renewals with one number must be the same bytes, in
    every release, or they would prove an equivocation.
    """
    said = decode_body(TicketBody, statement)
    days = int((now - said.issued) // DAY)
    body = encode_body(replace(said, sequence=said.sequence + days, issued=floor(said.issued) + days * DAY))
    return body if days > 0 and len(body) <= TicketBody.MAX_BYTES else None


class OwnTickets:
    def __init__(self, context: Context, disclosure: Disclosure) -> None:
        self._context = context
        self._disclosure = disclosure

    def stated(
        self, experience: Experience, told: Dealings, known: Experience | None, forgets: bool = False
    ) -> Experience:
        """Return the experience with a ticket that follows the `known` one, or withdraws it."""
        if known is None or known.statement is None:
            body = self._body(experience.subject, told, (), self._disclosure.is_public, False)
            return replace(experience, statement=body, since=experience.revision)
        anybody, everybody = self._disclosure.withdrawal_audience(known)
        if told.summary is None and not anybody:
            return replace(experience, statement=None, withdrawal=None)
        experience = replace(experience, withdrawal=known.withdrawal, since=known.since or known.revision)
        return self._following(experience, told, [known.statement], everybody, forgets)

    def overruling(self, experience: Experience, told: Dealings, held: Ticket) -> Experience:
        """Return the experience with a ticket that also replaces one of ours that somebody holds."""
        self._disclosure.note_held(held, experience.revision)
        experience = replace(experience, since=experience.since or experience.revision)
        everybody = self._disclosure.withdrawal_audience(experience)[1]
        earlier = [held.signed.body, *filter(None, [experience.statement])]
        return self._following(experience, told, earlier, everybody, False)

    def _following(
        self, experience: Experience, told: Dealings, earlier: Sequence[bytes], everybody: bool, forgets: bool
    ) -> Experience:
        subject, withdrawal = experience.subject, None
        public = everybody if told.summary is None else self._disclosure.is_public
        if told.summary is not None and not public:
            before, withdrawal = list(map(read_statement, earlier)), experience.withdrawal
            if everybody and any(each.public and each.summary for each in before):
                # Outsiders hold a ticket, and will not get this one.
                withdrawal = self._body(subject, Dealings(), earlier, True, forgets)
                earlier = [withdrawal]
            elif before[-1].summary is None:
                withdrawal = earlier[-1]
        body = self._body(subject, told, earlier, public, forgets)
        return replace(experience, statement=body, withdrawal=withdrawal)

    def _body(
        self, subject: str, told: Dealings, earlier: Sequence[bytes], public: bool, forgets: bool
    ) -> bytes:
        now, sequence, until = self._context.now(), 0, 0.0
        forgotten = now if forgets else 0.0
        for previous in earlier:
            before = read_statement(previous)
            sequence, until = max(sequence, before.sequence), max(until, end_of_effect(before))
            forgotten = max(forgotten, forgotten_by(decode_body(TicketBody, previous)))
        if (
            until
            and told.summary
            and subject.startswith("ip:")
            and until <= end_of_report(told.summary, told.topics)
        ):
            until = 0.0
        until = min(until, now + MAX_LASTS) * (until > now)
        sequence = next_sequence(sequence, now, self._context.rng)
        dates = (ceil(min(each, MAX_TIME)) for each in (until, forgotten * (forgotten + MAX_LASTS > now)))
        body = TicketBody(on_wire(subject), sequence, now, told.summary, public, NO_TOPICS, *dates)
        return encode_with_topics(body, told.topics)
