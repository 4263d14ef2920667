"""The index of verdicts on disk answers as the one in memory does, whatever has been written yet."""

from random import Random

import pytest

from tests.store.samples import IDS, vote
from trustd.store import memory, reader, writer
from trustd.store.memory import MemoryStore
from trustd.store.rows import Watched
from trustd.store.selection import Selection

SUBJECTS = [f"ip:192.0.2.{host}" for host in range(30)]


async def reported(store, authors):
    return {subject async for page in store.reported(authors, 0.0) for subject in page}


@pytest.mark.parametrize("seed", range(4))
async def test_both_stores_agree(open_store, monkeypatch, seed):
    monkeypatch.setattr(reader, "_ROWS_PER_PAGE", 4)
    rng, disk, model = Random(seed), await open_store(), MemoryStore()
    for _ in range(60):
        row = Watched(
            rng.choice(("trust", "distrust")),
            rng.random(),
            0.5,
            known_good=rng.random() < 0.5,
            review=rng.choice((None, rng.random())),
            group=rng.choice((None, "a", "b")),
        )
        subject, held = (
            rng.choice(SUBJECTS),
            vote(rng.choice([*SUBJECTS, "user:a", "file:a"]), rng.randrange(4)),
        )
        for store in (disk, model):
            await store.watch({subject: row})
            store.hold(held)
        if rng.random() < 0.3:
            await disk.sync()
        selection = Selection(
            rng.choice(("subject", "latest", "review")),
            rng.choice((1, 5, 99)),
            rng.choice(("", *SUBJECTS[:3])),
            rng.random() < 0.3,
            rng.choice((None, None, "trust")),
            rng.choice((None, None, "a")),
        )
        assert await disk.select_watched(selection) == await model.select_watched(selection)
        assert await disk.watched(SUBJECTS) == await model.watched(SUBJECTS)
        assert await reported(disk, set(IDS[:2])) == await reported(model, set(IDS[:2]))


async def test_only_rows_without_evidence_make_way(open_store, monkeypatch):
    for module in (memory, writer):
        monkeypatch.setattr(module, "MAX_BARE_ROWS", 2)
    for store in (await open_store(), MemoryStore()):
        await store.watch(
            {each: Watched("unknown", 0.5, 0, bare=at >= 5) for at, each in enumerate(SUBJECTS)}
        )
        await store.sync()
        assert set(await store.watched(SUBJECTS)) == {*SUBJECTS[:5], *SUBJECTS[-2:]}
