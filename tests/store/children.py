"""Scenarios that need a process of their own: `python -m tests.store.children NAME FOLDER`."""

import asyncio
import resource
import sys
from contextlib import contextmanager, suppress
from pathlib import Path

from tests.store.samples import IDS, event, experience, observe, proof, vote
from trustd.store import sqlite
from trustd.store.home import Home
from trustd.store.interface import DiskFullError
from trustd.store.rows import Observation
from trustd.store.sqlite import SqliteStore

BATCH = 3
MAX_BATCHES = 100_000


async def write_until_killed(home):
    """Prints each revision once it is acknowledged."""
    sqlite.FLUSH_DELAY = 0
    store = await SqliteStore.open(home.database_file, max_tickets=20)
    for revision in range(store.revision + 1, MAX_BATCHES):
        subject = f"user:{revision}"
        store.hold(vote(subject, seen=revision, proof=proof(revision)))
        await store.record([Observation(subject, 1.0, 1.0)] * BATCH, [experience(subject, revision)])
        print(revision, flush=True)


@contextmanager
def file_size_limit(_folder):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1024, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_FSIZE, before)


@contextmanager
def filled(folder):
    with suppress(OSError), (folder / "ballast").open("wb", buffering=0) as ballast:
        for _ in range(4096):
            ballast.write(bytes(4096))
    yield
    (folder / "ballast").unlink()


async def is_refused(write):
    try:
        await write
    except DiskFullError as error:
        return "disk is full" in str(error)
    return False


async def run_out_of_room(home, no_room):
    sqlite.RETRY_DELAY = 0.01
    store = await SqliteStore.open(home.database_file)
    await observe(store, "user:a")
    store.tables.state["stale"] = "x"
    await store.close()
    store = await SqliteStore.open(home.database_file)
    with no_room(home.path):
        assert await is_refused(observe(store, "user:b"))
        assert await is_refused(store.forget(experience("user:a", 2, count=0)))
        store.tables.state["kept"] = "for later"
        del store.tables.state["stale"]
        store.hold(vote("user:a"))
        store.add_event(event(1))
        assert await is_refused(store.sync())
        assert "disk is full" in store.trouble
        record = await store.read("user:a")
        assert (record.confirmed, list(record.unconfirmed)) == (experience("user:a", 1), [IDS[0]])
        assert ((await store.read("user:b")).confirmed, store.revision) == (None, 1)
    while store.trouble:
        await asyncio.sleep(0.01)
    await observe(store, "user:c")
    await store.close()


if __name__ == "__main__":
    scenarios = {
        "write": write_until_killed,
        "limit": lambda home: run_out_of_room(home, file_size_limit),
        "fill": lambda home: run_out_of_room(home, filled),
    }
    chosen = Home(Path(sys.argv[2]))
    with chosen.lock():
        asyncio.run(scenarios[sys.argv[1]](chosen))
