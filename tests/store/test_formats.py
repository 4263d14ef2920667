"""`homes/N` is a home as format N wrote it. It is never made anew: every later version must open it."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.store.samples import IDS, entry, event, experience, observe, proof, summary, vote
from trustd.store.codec import EXPERIENCE, encode, encode_notes
from trustd.store.home import Home
from trustd.store.interface import Totals
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Experience, Friend, Observation, Rule, Watched
from trustd.store.schema import MIGRATIONS
from trustd.trust.bans import USUAL_LENGTH, Ban, Cause

BAN = Ban("ssh", 0.5, 2000.0, False, (Cause(IDS[1], 1000.0, "guessed passwords"),))
INDEX = {"ip:192.0.2.7": Watched("distrust", 0.1, 0.5, ((1000.0, 0.1),), (BAN,), review=2000.0)}


@pytest.mark.parametrize("version", range(1, len(MIGRATIONS) + 1))
async def test_a_home_of_each_format_still_works(version, open_store, tmp_path):
    shutil.copytree(Path(__file__).parent / "homes" / str(version), tmp_path, dirs_exist_ok=True)
    assert Home(tmp_path).identity().id == IDS[0]
    store = await open_store()
    held = vote("user:a", 1, relay=IDS[2], proof=proof(), judged=True, origin="192.0.2.0/24")
    assert await store.read("user:a") == LvrEntry(experience("user:a", 1), {IDS[1]: held})
    assert await store.observations_of("user:a") == [Observation("user:a", 1.0, 1000.0)]
    assert await store.events(0, 9) == [event(1)]
    assert dict(store.tables.tnl) == {IDS[1]: Friend(1.0, True, 1000.0, "friend")}
    assert dict(store.tables.rules) == {"user:b": Rule("block", "spam", 1000.0)}
    assert await store.watched(list(INDEX)) == (INDEX if version > 1 else {})
    logged = entry("user:a", 1, 1)
    assert await store.log.at([logged.slot]) == ({logged.slot: logged} if version > 2 else {})
    await observe(store, "user:b")
    assert await store.totals() == Totals(2, 2, 1)


async def test_the_migration_from_format_2_finds_when_each_report_ends(open_store, path, tmp_path):
    shutil.copytree(Path(__file__).parent / "homes" / "2", tmp_path, dirs_exist_ok=True)
    bad, good = "ip:198.51.100.1", "ip:198.51.100.2"
    with closing(sqlite3.connect(path)) as database, database:
        for revision, (subject, value) in enumerate([(bad, 0.0), (good, 1.0)], 2):
            held = vote(subject, 1, value=value)
            own = EXPERIENCE.encode(Experience(subject, summary(value), held.ticket.signed.body, revision))
            database.execute("INSERT INTO experiences VALUES (?, ?, 1, ?)", [subject, revision, own])
            database.execute(
                "INSERT INTO votes (subject, author, seen, ticket, notes) VALUES (?, ?, 1, ?, ?)",
                [subject, IDS[1], encode(held.ticket.signed), encode_notes(held)],
            )
    store, end = await open_store(), summary().time + USUAL_LENGTH

    async def walked(walk):
        return {subject async for page in walk for subject in page}

    assert await walked(store.observed(end - 1)) == {"user:a", good, bad}
    assert await walked(store.observed(end)) == {"user:a", good}, "good dealings spare an address for good"
    assert await walked(store.reported({IDS[1]}, end - 1, unlogged=True)) == {"user:a", good, bad}
    assert await walked(store.reported({IDS[1]}, end, unlogged=True)) == {"user:a"}
