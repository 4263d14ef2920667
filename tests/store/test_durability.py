"""Real processes that are killed, or run out of room."""

import subprocess
import sys
import time
from pathlib import Path
from random import Random

import pytest

from tests.store.children import BATCH
from tests.store.samples import event
from trustd.store import schema
from trustd.store.home import Home
from trustd.store.interface import StoreError, Totals

CHILD = [sys.executable, "-m", "tests.store.children"]
ROOT = Path(__file__).parents[2]


async def test_kill_9_loses_nothing_acknowledged_and_frees_the_home(open_store, path):
    home, rng = Home(path.parent), Random(9)
    for _ in range(4):
        with subprocess.Popen([*CHILD, "write", home.path], stdout=subprocess.PIPE, cwd=ROOT) as child:
            try:
                acknowledged = [child.stdout.readline() for _ in range(rng.randrange(5, 30))]
                with pytest.raises(StoreError, match=f"in use by process {child.pid}:"), home.lock():
                    pass
                time.sleep(rng.random() / 100)  # To land anywhere in a commit.
            finally:
                child.kill()
            acknowledged += child.stdout.readlines()
        assert not home.in_use()
        schema.check(path, depth="integrity")
        store = await open_store()
        assert store.revision >= int(acknowledged[-1])
        expected = [f"user:{revision + 1}" for revision in range(store.revision) for _ in range(BATCH)]
        assert [each.subject for _, each in await store.observations(0, 10**9)] == expected
        assert await store.totals() == Totals(
            len(expected), store.revision, len(await store.newest_tickets(99))
        )
        await store.close()


async def assert_writing_resumed(store):
    assert [each.subject for _, each in await store.observations(0, 9)] == ["user:a", "user:c"]
    assert dict(store.tables.state) == {"kept": "for later"}
    assert await store.events(0, 9) == [event(1)]
    assert await store.totals() == Totals(2, 2, 1)


async def test_writing_resumes_after_a_file_size_limit(open_store, path):
    run([*CHILD, "limit", path.parent])
    await assert_writing_resumed(await open_store())


@pytest.mark.integration
async def test_writing_resumes_after_a_full_disk(open_store, path):
    disk = path.parent / "disk"
    disk.mkdir()
    script = 'mount -t tmpfs -o size=1m tmpfs "$0" && "$@" "$0" && cp "$0/trustd.db" "$0/.."'
    run(["unshare", "--map-root-user", "--mount", "sh", "-c", script, disk, *CHILD, "fill"])
    await assert_writing_resumed(await open_store())


def run(command):
    # Through pipes, because a size limit also applies to the files that pytest captures output in.
    child = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert child.returncode == 0, child.stderr
