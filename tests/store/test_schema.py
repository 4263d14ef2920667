"""Versions, migrations, and files that must be reported and left alone."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from tests.store.samples import experience, observe, vote
from trustd.store import schema
from trustd.store.interface import StoreError
from trustd.store.sqlite import SqliteStore

NEWEST = len(schema.MIGRATIONS)


def run(path, statement):
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        return database.execute(statement).fetchall()


def overwrite(path, offset, content):
    with path.open("r+b") as file:
        file.seek(offset)
        file.write(content)


def make_foreign(path):
    path.unlink()
    run(path, "CREATE TABLE recipes (name)")


@pytest.fixture
async def stopped(open_store, path):
    store = await open_store()
    await observe(store, "user:a")
    for number in range(100):
        store.hold(vote(f"user:{number}"))
    store.tables.state["cluster"] = "north"
    await store.close()
    return path


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "is empty"),
        (lambda path: path.write_bytes(b"x"), "is damaged|not a trustd database"),
        (lambda path: path.write_text("a shopping list\n" * 100), "is damaged"),
        (make_foreign, "not a trustd database"),
        (lambda path: run(path, f"PRAGMA user_version = {NEWEST + 1}"), "from a newer trustd"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8192]), "is damaged"),
        (lambda path: overwrite(path, path.stat().st_size - 4096, b"\xff" * 4096), "is damaged"),
        (lambda path: run(path, "UPDATE entries SET body = x'c1'"), "a row cannot be read"),
        (lambda path: run(path, "UPDATE entries SET body = 7"), "is damaged"),
        (lambda path: run(path, "DELETE FROM counters"), "is damaged"),
    ],
)
async def test_an_unusable_file_is_reported_and_not_touched(stopped, spoil, message):
    spoil(stopped)
    before = stopped.read_bytes()
    with pytest.raises(StoreError, match=message) as refusal:
        await SqliteStore.open(stopped)
    assert str(stopped) in str(refusal.value)
    assert stopped.read_bytes() == before


async def test_a_newer_version_still_in_its_log_is_not_touched(stopped, tmp_path_factory):
    crashed = tmp_path_factory.mktemp("crashed")
    with closing(sqlite3.connect(stopped, isolation_level=None)) as database:
        database.execute(f"PRAGMA user_version = {NEWEST + 1}")
        files = [crashed / name for name in ("trustd.db", "trustd.db-wal")]
        for file in files:
            shutil.copy(stopped.parent / file.name, file)
    before = [file.read_bytes() for file in files]
    with pytest.raises(StoreError, match="newer"):
        await SqliteStore.open(files[0])
    assert [file.read_bytes() for file in files] == before

    files[0].unlink()
    with pytest.raises(StoreError, match="missing beside its log"):
        await SqliteStore.open(files[0])
    assert files[1].read_bytes() == before[1]


async def test_damage_found_while_running_stops_all_writing(stopped, open_store):
    run(stopped, "UPDATE votes SET ticket = x'00' WHERE subject = 'user:7'")
    before = stopped.read_bytes()
    store = await open_store()
    with pytest.raises(StoreError, match="is damaged"):
        await store.read("user:7")
    assert "is damaged" in store.trouble
    with pytest.raises(StoreError, match="is damaged"):
        await observe(store, "user:a")
    assert (await store.read("user:a")).confirmed == experience("user:a", 1)
    store.hold(vote("user:new"))
    await store.close()
    assert stopped.read_bytes() == before


async def test_migrations_run_in_order_and_once(stopped):
    later = [
        *schema.MIGRATIONS,
        ["CREATE TABLE added (x)"],
        ["INSERT INTO added SELECT subject FROM observations"],
    ]
    for _ in range(2):
        schema.open_for_writing(stopped, later).close()
    assert run(stopped, "SELECT * FROM added") == [("user:a",)]
    assert run(stopped, "PRAGMA user_version") == [(NEWEST + 2,)]


async def test_a_failed_migration_leaves_the_old_version_whole(stopped):
    before = stopped.read_bytes()
    with pytest.raises(StoreError, match="no such table"):
        schema.open_for_writing(stopped, [*schema.MIGRATIONS, ["DROP TABLE votes"], ["DELETE FROM absent"]])
    assert stopped.read_bytes() == before


def test_a_failed_creation_leaves_no_file(path):
    with pytest.raises(StoreError):
        schema.open_for_writing(path, [["CREATE TABLE one (x)", "nonsense"]])
    assert not list(path.parent.iterdir())


def test_each_commit_is_synced_whatever_the_folder_is_called(tmp_path):
    folder = tmp_path / "a b?mode=memory#%41"
    folder.mkdir()
    with closing(schema.open_for_writing(folder / "trustd.db")) as database:
        assert database.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        assert database.execute("PRAGMA synchronous").fetchone() == (2,)
    assert [file.name for file in folder.iterdir()] == ["trustd.db"]
