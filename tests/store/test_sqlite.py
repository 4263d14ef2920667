"""What only a store on disk has to get right: restarts, slow commits, its cache and its bounds."""

import asyncio
import shutil
import sqlite3
import struct
import threading
import zlib
from contextlib import closing, contextmanager
from random import Random

import pytest
from msgspec.structs import replace

from tests.store.samples import IDS, event, experience, observe, proof, vote
from trustd.protocol.errors import InvalidInputError
from trustd.store import cache, sqlite
from trustd.store.interface import StoreError, Totals
from trustd.store.lvr import LvrEntry
from trustd.store.reader import Reader
from trustd.store.rows import Observation, Rule, Standing
from trustd.store.writer import Writer


@contextmanager
def stalled(monkeypatch, owner, method, *, after=False):
    """Holds up a method's thread, before or after its work. Yields a wait for it to get there."""
    reached, released, real = threading.Event(), threading.Event(), getattr(owner, method)

    def slow(*arguments):
        result = real(*arguments) if after else None
        reached.set()
        released.wait()
        return result if after else real(*arguments)

    monkeypatch.setattr(owner, method, slow)
    try:
        yield lambda: asyncio.to_thread(reached.wait, 60)
    finally:
        released.set()


def at_once(coroutine):
    with pytest.raises(StopIteration) as finished:
        coroutine.send(None)
    return finished.value.value


def count(path, table):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


async def test_a_restart_loses_nothing(open_store, path):
    store = await open_store()
    held = vote("user:a", relay=IDS[1], proof=proof(), judged=True, origin="192.0.2.0/24")
    seen = Observation("user:a", 0.25, 5.0, duration=2.0, cost=0.5, sensitivity=1.0, private=True)
    await store.record([seen], [experience("user:a", 7)])
    store.hold(held)
    store.add_event(event(41))
    store.tables.rules["ip:192.0.2.0/24"] = Rule("block", "spam", 1.0)
    store.tables.standings[IDS[0]] = Standing()
    tables = store.tables
    store = await open_store()
    assert await store.read("user:a") == LvrEntry(experience("user:a", 7), {IDS[0]: held})
    assert await store.observations_of("user:a") == [seen]
    assert await store.events(0, 9) == [event(41)]
    assert (store.tables, store.revision, store.last_event) == (tables, 7, 41)
    assert {file.stat().st_mode & 0o777 for file in path.parent.iterdir()} == {0o600}


async def test_changes_reach_the_disk_unasked_and_then_no_timer_runs(open_store, path, monkeypatch):
    monkeypatch.setattr(sqlite, "FLUSH_DELAY", 0.01)
    store = await open_store()
    store.hold(vote("user:a"))
    while not count(path, "votes") or len(asyncio.all_tasks()) > 1:
        await asyncio.sleep(0.01)
    assert all(timer.cancelled() for timer in asyncio.get_running_loop()._scheduled)


async def test_hits_misses_and_new_subjects_need_no_wait(open_store):
    store = await open_store()
    store.hold(vote("user:dropped"))
    store.drop("user:dropped", IDS[0])
    assert at_once(store.read("user:dropped")) == LvrEntry()
    await observe(store, "user:a")
    store = await open_store()
    loaded = await store.read("user:a")
    assert at_once(store.read("user:a")) == loaded
    assert at_once(store.read("user:never")) == LvrEntry()
    store.hold(vote("user:new"))
    assert at_once(store.read("user:new")).unconfirmed == {IDS[0]: vote("user:new")}


async def test_a_load_shows_changes_committed_after_it_read_the_disk(open_store, monkeypatch):
    (await open_store()).hold(vote("user:a"))
    with stalled(monkeypatch, Reader, "records", after=True) as reached:
        store = await open_store()
        cancelled, reading = (asyncio.create_task(store.read("user:a")) for _ in range(2))
        await reached()
        cancelled.cancel()
        store.drop("user:a", IDS[0])
        store.hold(vote("user:a", author=1))
        await observe(store, "user:a")
        await store.sync()
    expected = LvrEntry(experience("user:a", 1), {IDS[1]: vote("user:a", author=1)})
    assert await reading == at_once(store.read("user:a")) == expected


async def test_reads_go_on_while_a_commit_is_slow(open_store, monkeypatch):
    (await open_store()).hold(vote("user:a"))
    store = await open_store()
    store.hold(vote("user:a", author=1, seen=2))
    store.add_event(event(1))
    with stalled(monkeypatch, Writer, "flush") as reached:
        syncing = asyncio.create_task(store.sync())
        await reached()
        assert set((await store.read("user:a")).unconfirmed) == {IDS[0], IDS[1]}
        assert await store.totals() == Totals(0, 0, 2)
        assert len(await store.newest_tickets(9)) == 2
        assert await store.events(0, 9) == [event(1)]
        assert not syncing.done()
    await syncing


async def test_a_cancelled_record_ends_with_memory_and_disk_agreeing(open_store, monkeypatch):
    store = await open_store()
    await observe(store, "user:a")
    with stalled(monkeypatch, Writer, "record") as reached:
        recording = asyncio.create_task(observe(store, "user:a"))
        await reached()
        recording.cancel()
        assert (await store.read("user:a")).confirmed.revision == 1
    with pytest.raises(asyncio.CancelledError):
        await recording
    assert store.revision == (await store.read("user:a")).confirmed.revision == 2
    assert await store.experiences(0, 9) == [experience("user:a", 2)]


async def test_a_full_backlog_sheds_the_oldest_votes_from_memory_and_disk_alike(open_store, monkeypatch):
    monkeypatch.setattr(sqlite, "MAX_BACKLOG_BYTES", 5 * cache.bytes_of(None))
    store = await open_store()
    for number in range(20):
        store.hold(vote(f"user:{number}", seen=number))
    for _ in ("before a restart", "after it"):
        kept = [number for number in range(20) if (await store.read(f"user:{number}")).unconfirmed]
        assert kept == [15, 16, 17, 18, 19]
        store = await open_store()


async def test_the_cache_is_bounded_by_votes_and_proofs(open_store, monkeypatch):
    monkeypatch.setattr(cache, "MAX_CACHE_BYTES", 100_000)
    store = await open_store()
    subjects, large = [f"user:{number}" for number in range(50)], proof(tickets=256)
    for subject in subjects:
        for author in range(4):
            store.hold(vote(subject, author, proof=large))
    for subject in subjects:
        assert len((await store.read(subject)).unconfirmed) == 4
    cached = sum(len(record.unconfirmed) for record in filter(None, map(store._cache.get, subjects)))
    assert 0 < cached * len(large.body) <= 100_000


async def test_a_shared_proof_is_stored_once_and_goes_with_its_last_vote(open_store, path):
    store = await open_store()
    held = [vote("user:a", author, proof=proof()) for author in range(3)]
    for each in [*held, replace(held[0], judged=True)]:
        store.hold(each)
        await store.sync()
    for remaining, author in [(1, IDS[0]), (1, IDS[1]), (0, IDS[2])]:
        assert count(path, "proofs") == 1
        store.drop("user:a", author)
        await store.sync()
        assert count(path, "proofs") == remaining


async def test_forgotten_observations_are_in_no_file(open_store, path):
    store, rng = await open_store(), Random(1)
    marks = {f"user:{number}" + "x" * rng.randrange(60): 1e9 + rng.random() for number in range(30)}
    subjects = rng.choices(list(marks), k=6000)
    await store.record([Observation(each, 1.0, marks[each]) for each in subjects], [])
    for revision, (subject, time) in enumerate(marks.items(), 1):
        mark = struct.pack(">d", time)
        assert mark in files_beside(path)
        await store.forget(experience(subject, revision, count=0))
        assert mark not in files_beside(path)


def files_beside(path):
    return b"".join(file.read_bytes() for file in path.parent.iterdir())


async def test_what_could_not_be_read_back_is_refused_whole(open_store):
    store = await open_store()
    with pytest.raises(InvalidInputError, match="Observation cannot be stored"):
        await store.record([Observation("user:a", 1.0, 1.0), Observation("user:a", 2.0, 1.0)], [])
    with pytest.raises(InvalidInputError, match="Rule cannot be stored"):
        store.tables.rules["user:a"] = Rule("maybe", "", 1.0)
    with pytest.raises(InvalidInputError, match="Event cannot be stored"):
        store.add_event(event(1, "user:\ud800"))
    await store.sync()
    assert (await store.totals(), dict(store.tables.rules), store.trouble) == (Totals(0, 0, 0), {}, None)


async def test_a_closed_store_refuses_writes(open_store):
    store = await open_store()
    await store.close()
    with pytest.raises(StoreError, match="closed"):
        await observe(store, "user:a")


async def hidden(store, subjects):
    return [each for each in subjects if await store.read(each) == LvrEntry()]


@pytest.mark.parametrize("seed", range(3))
async def test_the_saved_filter_hides_no_subject_after_a_crash_or_a_close(
    seed, open_store, path, monkeypatch
):
    monkeypatch.setattr(sqlite, "MAX_UNSAVED_SUBJECTS", 7)
    rng, store, subjects = Random(seed), await open_store(), []
    for step in range(60):
        subjects.append(subject := f"user:{step}")
        if rng.random() < 0.5:
            await observe(store, subject)
        else:
            store.hold(vote(subject))
        if rng.random() < 0.3:  # The newest vote goes, and SQLite would give its ID to the next.
            store.hold(vote("user:brief"))
            await store.sync()
            store.drop("user:brief", IDS[0])
        if rng.random() < 0.05:
            store = await open_store()
        elif rng.random() < 0.2:
            await store.sync()
            (crash := path.with_name(f"crash-{step}")).mkdir()
            for file in (path, path.with_name(f"{path.name}-wal")):
                shutil.copy(file, crash)
            crashed = await sqlite.SqliteStore.open(crash / path.name)
            lost = await hidden(crashed, subjects)
            await crashed.close()
            assert lost == []
    assert await hidden(await open_store(), subjects) == []
    assert count(path, "subject_filter") == 1


@pytest.mark.parametrize(
    "bits",
    [b"", b"junk", "text", zlib.compress(bytes(2**19))[:-9], zlib.compress(bytes(9))],
    ids=["empty", "junk", "text", "cut off", "another size"],
)
async def test_a_damaged_filter_is_made_anew(bits, open_store, path, monkeypatch):
    monkeypatch.setattr(sqlite, "MAX_UNSAVED_SUBJECTS", 1)
    store = await open_store()
    await observe(store, "user:a")
    store.hold(vote("user:b"))
    await store.close()
    with closing(sqlite3.connect(path)) as database, database:
        assert database.execute("UPDATE subject_filter SET bits = ?", [bits]).rowcount == 1
    store = await open_store()
    assert await hidden(store, ["user:a", "user:b"]) == []
    assert at_once(store.read("user:new")) == LvrEntry()
