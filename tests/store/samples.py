"""Rows for the store's tests."""

from math import inf

from msgspec import msgpack

from trustd.crypto.ed25519 import Identity
from trustd.protocol.notary import Notary, read_ticket
from trustd.protocol.records import TicketBody
from trustd.store.log import OWN, LogEntry, Reach, digest_of, least_key_at
from trustd.store.rows import Event, Experience, HeldTicket, Observation
from trustd.trust.evidence import Summary

NOTARIES = [Notary(Identity(bytes([number]) * 32), "test") for number in range(8)]
IDS = [notary.id for notary in NOTARIES]


def summary(value=0.5, count=1):
    return Summary(count, 1000.0, value, value, value, value, 0.5, value, 5000.0)


def vote(subject, author=0, seen=1.0, value=0.5, **fields):
    body = msgpack.encode([subject, 1, 1000.0, summary(value), True])  # As the first release signs it.
    signed = NOTARIES[author].sign_bytes(TicketBody.KIND, body)
    return HeldTicket(read_ticket(signed), float(seen), **fields)


def entry(subject, author, number, withdraws=False, reach=Reach.RELAYED, ends=inf):
    """With no author, one of our own."""
    record = vote(subject, author or 0).ticket.signed
    key = least_key_at(ends) | digest_of(record.body)
    name = OWN if author is None else IDS[author]
    return LogEntry(number, subject, name, withdraws, 1, reach, key, ends, float(number), record)


def proof(number=0, tickets=1):
    return NOTARIES[7].prove(IDS[6], number.to_bytes(16), 1000.0, [bytes(16)] * tickets)


def experience(subject, revision, count=1):
    return Experience(subject, summary(count=count) if count else None, b"statement", revision)


def event(number, subject="user:a"):
    return Event(number, 1000.0, "verdict", subject, "now trusted", {"score": 0.9, "by": "x"})


async def observe(store, subject, value=1.0, time=1000.0):
    await store.record([Observation(subject, value, time)], [experience(subject, store.revision + 1)])
