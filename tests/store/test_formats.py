"""`homes/N` is a home as format N wrote it. It is never made anew: every later version must open it."""

import shutil
from pathlib import Path

import pytest

from tests.store.samples import IDS, entry, event, experience, observe, proof, vote
from trustd.store.home import Home
from trustd.store.interface import Totals
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Friend, Observation, Rule, Watched
from trustd.store.schema import MIGRATIONS
from trustd.trust.bans import Ban, Cause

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
