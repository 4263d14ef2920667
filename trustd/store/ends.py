"""When a stored row stops being live. Walks through the store and its eviction go by this."""

from math import inf

from msgspec import DecodeError

from trustd.protocol.errors import MalformedError
from trustd.protocol.lifetimes import end_of_report, end_of_ticket
from trustd.protocol.notary import read_statement, read_ticket
from trustd.store.codec import EXPERIENCE, SIGNED
from trustd.store.rows import Experience
from trustd.trust.bans import has_dealt_well


def end_of_experience(experience: Experience) -> float:
    """Good dealings with an address spare it for good, and its ticket may outlast the dealings."""
    summary = experience.summary
    if summary is not None and (not experience.subject.startswith("ip:") or has_dealt_well(summary)):
        return inf
    end = 0.0 if summary is None else end_of_report(summary, experience.topics)
    for statement in filter(None, (experience.statement, experience.withdrawal)):
        try:
            end = max(end, end_of_ticket(read_statement(statement)))
        except MalformedError:
            return inf
    return end


def end_of_stored(table: str, body: bytes) -> float:
    """A migration calls this. A row that cannot be read stays live, so that it is noticed as before."""
    try:
        if table == "experiences":
            return end_of_experience(EXPERIENCE.decode(body))
        return end_of_ticket(read_ticket(SIGNED.decode(body)))
    except (DecodeError, MalformedError):
        return inf
