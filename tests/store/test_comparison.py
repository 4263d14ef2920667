"""Random histories, in which SqliteStore must answer exactly as MemoryStore does."""

import asyncio
from random import Random

import pytest
from msgspec import structs

from tests.store.samples import IDS, event, experience, proof, vote
from trustd.store import cache, sqlite, tables
from trustd.store.memory import MemoryStore
from trustd.store.rows import Friend, Observation

SUBJECTS = [f"user:{number}" for number in range(12)]
PROOFS = [None, proof(1), proof(2), proof(3, tickets=40)]


async def change(rng, step, stores):
    subject, author, kind = rng.choice(SUBJECTS), rng.randrange(4), rng.random()
    held = vote(subject, author, step, rng.random(), proof=rng.choice(PROOFS), judged=rng.random() < 0.5)
    seen = [Observation(subject, rng.random(), float(rng.randrange(3))) for _ in range(rng.randrange(1, 7))]
    for store in stores:
        if kind < 0.4:
            store.hold(held)
        elif kind < 0.55:
            store.drop(subject, IDS[author])
        elif kind < 0.65:
            store.add_event(event(step, subject))
        elif kind < 0.75:
            store.tables.tnl[IDS[author]] = Friend(kind, True, step)
        elif kind < 0.85:
            store.tables.tnl.pop(IDS[author], None)
        elif kind < 0.96:
            await store.record(seen, [experience(subject, step)])
        else:
            await store.forget(experience(subject, step, count=0))


async def answers(store, subject, after, limit):
    return [
        await store.read(subject),
        await store.totals(),
        await store.tickets((subject, IDS[after % 4]), limit),
        await store.newest_tickets(limit),
        await store.events(after, limit),
        await store.events(after, limit, subject),
        await store.observations_of(subject),
        await store.observations(after, limit),
        await store.experiences(after, limit),
        [list(table.items()) for table in structs.astuple(store.tables)],
        (store.revision, store.last_event),
    ]


@pytest.mark.parametrize("seed", range(4))
async def test_both_stores_answer_alike(seed, open_store, monkeypatch):
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 20_000)
    monkeypatch.setattr(sqlite, "FLUSH_BYTES", 8_000)
    monkeypatch.setattr(tables, "MAX_SPARE_CHANGES", seed)
    rng, model, store = Random(seed), MemoryStore(), await open_store()

    async def read_meanwhile(subject):
        assert await store.read(subject) == await model.read(subject)

    readers = []
    for step in range(1, 400):
        # The model changes right after the store does, with no wait between, unless the disk is awaited.
        state = rng.getstate()
        awaits_disk = (rng.choice(SUBJECTS), rng.randrange(4), rng.random())[2] >= 0.85
        rng.setstate(state)
        if awaits_disk:
            await asyncio.gather(*readers)
        await change(rng, step, [store, model])
        readers.append(asyncio.create_task(read_meanwhile(rng.choice(SUBJECTS))))
        await asyncio.sleep(0)
        if rng.random() < 0.03:
            await asyncio.gather(*readers)
            store = await open_store()
        if rng.random() < 0.15:
            question = rng.choice(SUBJECTS), rng.randrange(step), rng.choice([0, 1, 5, 1000])
            assert await answers(store, *question) == await answers(model, *question)
    await asyncio.gather(*readers)
