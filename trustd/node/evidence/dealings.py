"""Folds observations into what they add up to: all of them for ourselves, the shared ones for a ticket."""

from typing import NamedTuple

from trustd.protocol.notary import decode_body
from trustd.protocol.records import TicketBody
from trustd.protocol.subjects import kind_of
from trustd.store.rows import Experience, Observation
from trustd.trust.evidence import Summary
from trustd.trust.summary import extend
from trustd.trust.topics import Topic, after_dealing


class Dealings(NamedTuple):
    summary: Summary | None = None
    topics: tuple[Topic, ...] = ()

    def after(self, seen: Observation, decay_unit: float) -> "Dealings":
        kind = kind_of(seen.subject)
        return Dealings(
            extend(self.summary, seen.value, seen.time, seen.sensitivity, decay_unit),
            after_dealing(kind, *self, seen.topic or kind, seen.value, seen.time, seen.lasts, seen.reason),
        )


def ticket_body_of(experience: Experience | None) -> TicketBody | None:
    if experience is None or experience.statement is None:
        return None
    return decode_body(TicketBody, experience.statement)


def own_and_shared(experience: Experience | None) -> tuple[Dealings, Dealings]:
    if experience is None:
        return Dealings(), Dealings()
    own, body = Dealings(experience.summary, experience.topics), ticket_body_of(experience)
    if body is None or body.summary is None:
        return own, Dealings()
    return own, Dealings(
        body.summary, own.topics if experience.shared_topics is None else experience.shared_topics
    )
