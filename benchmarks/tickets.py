"""Fresh tickets verified and scored a second, in batches, against bare Ed25519 verification.

A batch is one answer with 64 witnesses' tickets about a subject. It is decoded, its proof and every ticket
are verified, the tickets are stored in SQLite, and the default model scores the subject.
"""

import time
from functools import partial
from random import Random
from statistics import median

from nacl.bindings import crypto_sign_open

from benchmarks.harness import Figures, cpu_seconds, node_in, run, scratch, show
from trustd.api.runtime import Runtime
from trustd.crypto.ed25519 import Identity
from trustd.protocol.limits import MAX_WITNESSES
from trustd.protocol.messages import Answer, decode, encode
from trustd.protocol.notary import Notary
from trustd.protocol.records import TicketBody
from trustd.protocol.reports import Question
from trustd.trust.summary import extend

BATCHES = 20
ROUNDS = 9
QUERY = bytes(16)


def _answer(authors: list[Notary], asker: str, subject: str, rng: Random) -> bytes:
    now = time.time()
    tickets = [
        author.sign(TicketBody(subject, 1, now, extend(None, rng.random(), now))) for author in authors
    ]
    proof = authors[0].prove(asker, QUERY, now, [ticket.digest() for ticket in tickets])
    return encode(Answer(tuple(tickets), proof))


async def _take_in(runtime: Runtime, relay: str, answers: dict[str, bytes]) -> None:
    held_tickets = runtime.node.evidence.tickets
    for subject, data in answers.items():
        answer = decode(data)
        assert isinstance(answer, Answer)
        delivery = held_tickets.receive(relay, QUERY, [subject], answer)
        await held_tickets.keep(delivery.tickets, relay, delivery.proof)
        assert len((await runtime.node.verdicts.scoring.report(Question(subject))).witnesses) == MAX_WITNESSES
    await runtime.store.sync()


async def _verify(signed: list[tuple[bytes, bytes]]) -> None:
    for _ in range(BATCHES):
        for message, key in signed:
            crypto_sign_open(message, key)


async def _measure() -> Figures:
    rng, pairs = Random(1), []
    keys = [Identity(rng.randbytes(32)) for _ in range(MAX_WITNESSES)]
    authors = [Notary(key, "trustd") for key in keys]
    bare = [(key.sign(bytes(128)) + bytes(128), key.public_key) for key in keys]
    with scratch() as folder:
        async with node_in(folder, detect_rings=False) as runtime:
            for friend in keys[:10]:
                await runtime.node.witnesses.tnl.add(friend.id)
            for number in range(ROUNDS):
                subjects = [f"service:{number}-{batch}" for batch in range(BATCHES)]
                answers = {subject: _answer(authors, runtime.node.id, subject, rng) for subject in subjects}
                ours = await cpu_seconds(partial(_take_in, runtime, authors[0].id, answers))
                pairs.append((ours, await cpu_seconds(partial(_verify, bare))))
    ours, baseline = (BATCHES * MAX_WITNESSES / median(column) for column in zip(*pairs, strict=True))
    return {"per_second": ours, "baseline_per_second": baseline, "ratio": ours / baseline}


if __name__ == "__main__":
    show(run(_measure()))
