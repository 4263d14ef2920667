"""Random histories, in which the log on disk must answer as the log in memory does."""

from math import inf
from random import Random

import pytest

from tests.store.samples import IDS, entry
from trustd.store import sqlite
from trustd.store.log import ANY_REACH, MAX_KEY, OWN, MemoryLog, Scope, least_key_at, slots_of

SUBJECTS = [f"user:{number}" for number in range(6)]
SLOTS = [slot for each in SUBJECTS for author in (OWN, *IDS[:2]) for slot in slots_of(each, author)]


def some(rng, choices):
    return tuple(each for each in choices if rng.random() < 0.75)


def random_changes(rng, head, now):
    changes = {}
    for subject, author, withdraws in rng.sample(SLOTS, rng.randint(1, 4)):
        ends = rng.choice((inf, now + 100 * rng.randint(1, 20)))
        signer = IDS.index(author) if author else None
        filled = entry(subject, signer, head := head + 1, withdraws, rng.choice(ANY_REACH), ends)
        changes[filled.slot] = filled if rng.random() < 0.75 else None
    return changes


def random_scope(rng, head, now):
    return Scope(
        now,
        some(rng, ANY_REACH),
        frozenset(some(rng, IDS[:3])),
        some(rng, ANY_REACH),
        rng.choice((0, least_key_at(now + 1000))),
        rng.random() < 0.2,
        rng.choice((inf, inf, head - 5)),
    )


@pytest.mark.parametrize("seed", range(4))
async def test_both_logs_answer_alike(seed, open_store, monkeypatch):
    monkeypatch.setattr(sqlite, "FLUSH_DELAY", 3600)
    rng, model, store = Random(seed), MemoryLog(), await open_store()
    for now in range(0, 15_000, 50):
        changes, chance = random_changes(rng, model.head, now), rng.random()
        for log in (model, store.log):
            log.change(changes)
            if chance > 0.95:
                await log.prune(now)
        if chance < 0.02:
            store = await open_store()
        elif chance < 0.1:
            await store.sync()
        log, scope, limit = store.log, random_scope(rng, model.head, now), rng.choice((1, 3, 100))
        number = max(0, model.head - rng.randrange(60))

        assert log.head == model.head
        # What has ended leaves the disk only with a later write.
        stored, expected = [(await each.at(SLOTS)).values() for each in (log, model)]
        assert {each for each in stored if each.ends > now} == {each for each in expected if each.ends > now}
        count = await model.count(scope, number)
        assert count <= await log.count(scope, number) <= count + len(log.unwritten)
        newest, expected = [await each.after(scope, number, limit, True) for each in (log, model)]
        assert newest == expected[max(len(expected) - len(newest), 0) :]
        assert len(newest) >= len(expected) - len(log.unwritten)
        assert await log.after(scope, number, limit) == await model.after(scope, number, limit)

        if rng.random() < 0.1:  # These write all that waits.
            assert await log.checksums(scope) == await model.checksums(scope)
        elif rng.random() < 0.1:
            bounds = [0, MAX_KEY, *(each.key for each in stored)]
            least, below = sorted(rng.sample(bounds, 2))
            assert await log.keys(scope, least, below, limit) == await model.keys(scope, least, below, limit)
            assert await log.with_keys(scope, bounds[::2]) == await model.with_keys(scope, bounds[::2])


async def test_pruning_frees_the_disk_and_reuses_no_number(open_store):
    store = await open_store()
    live, ended = entry("user:a", 0, 1, ends=101.0), entry("user:b", 0, 2, ends=100.0)
    store.log.change({each.slot: each for each in (live, ended)})
    await store.sync()
    await store.log.prune(100.0)
    store = await open_store()
    assert (await store.log.at([live.slot, ended.slot]), store.log.head) == ({live.slot: live}, 2)
