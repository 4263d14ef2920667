"""`trustd backup` and `trustd restore`, as a user runs them."""

import asyncio
import io
import json
import os
import subprocess
import sys
import tarfile

import pytest
from click.testing import CliRunner

from tests.store.samples import observe, proof, vote
from trustd.cli.main import main
from trustd.integrations.bridges.frame import StateFile
from trustd.store.home import Home
from trustd.store.sqlite import SqliteStore


def trustd(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def assert_refused(result, message):
    assert result.exit_code == 1
    assert message in result.stderr
    assert len(result.stderr.splitlines()) == 1
    assert ".draft" not in result.stderr


def tree(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
async def home(tmp_path):
    home = Home(tmp_path / "old")
    home.identity()
    home.api_token()
    home.settings_file.write_text('network = "test"\n')
    store = await SqliteStore.open(home.database_file)
    await observe(store, "user:a")
    store.hold(vote("user:a", proof=proof()))
    await store.close()
    return home


@pytest.fixture
def archive(home, tmp_path):
    assert trustd("backup", tmp_path / "node.tar.gz", "--home", home.path).exit_code == 0
    return tmp_path / "node.tar.gz"


async def test_a_node_that_is_writing_comes_back_whole(home, tmp_path):
    archive, new = tmp_path / "live.tar.gz", Home(tmp_path / "deep" / "new")
    with home.lock():
        store = await SqliteStore.open(home.database_file)
        await observe(store, "user:b")
        saving = asyncio.create_task(asyncio.to_thread(trustd, "backup", archive, "--home", home.path))
        while not saving.done():
            await observe(store, "user:b")
        assert home.identity().id in saving.result().stdout
        record = await store.read("user:a")
        await store.close()
    restored = json.loads(trustd("restore", archive, "--home", new.path, "--json").stdout)
    assert restored == {"node": home.identity().id, "home": str(new.path), "kept": []}
    assert {file.stat().st_mode & 0o777 for file in [archive, *new.path.iterdir()]} == {0o600}
    assert (new.identity().id, new.api_token()) == (home.identity().id, home.api_token())
    assert new.settings_file.read_text() == home.settings_file.read_text()
    store = await SqliteStore.open(new.database_file)
    assert await store.read("user:a") == record
    assert len(await store.observations(0, 10**9)) == store.revision >= 2
    await store.close()
    assert not list(tmp_path.rglob("*.draft"))


CRASH = """
import asyncio, os, pathlib, sys
from tests.store.samples import observe
from trustd.store.sqlite import SqliteStore

async def main():
    await observe(await SqliteStore.open(pathlib.Path(sys.argv[1])), "user:b")
    os._exit(0)

asyncio.run(main())
"""


@pytest.mark.integration
@pytest.mark.parametrize("left", [[], ["-wal"], ["-shm", "-wal"]], ids=["nothing", "log", "log and index"])
async def test_a_home_on_a_read_only_file_system_is_saved_whole(home, tmp_path, left):
    if subprocess.run(["unshare", "--mount", "true"]).returncode:
        pytest.skip("cannot make a mount namespace")
    if left:
        subprocess.run([sys.executable, "-c", CRASH, home.database_file], check=True)
    if "-shm" not in left:
        (home.path / "trustd.db-shm").unlink(missing_ok=True)
    assert sorted(path.name.removeprefix("trustd.db") for path in home.path.glob("trustd.db-*")) == left
    archive, new = tmp_path / "saved.tar.gz", Home(tmp_path / "new")
    script = 'mount --bind -o ro "$1" "$1" && test ! -w "$1" && "$2" -m trustd backup "$3" --home "$1"'
    subprocess.run(
        ["unshare", "--mount", "sh", "-c", script, "-", home.path, sys.executable, archive], check=True
    )
    assert trustd("restore", archive, "--home", new.path).exit_code == 0
    store = await SqliteStore.open(new.database_file)
    assert len(await store.observations(0, 10**9)) == (2 if left else 1)
    await store.close()
    assert new.identity().id == home.identity().id


def test_a_restored_node_knows_which_bans_are_its_bridges(home, tmp_path):
    def state_file(folder, kind):
        return StateFile(folder, "qbittorrent", "http://127.0.0.1:8080", kind, str)

    for kind in ("bans", "seen"):
        state_file(home.path, kind).write(["192.0.2.7"])
    trustd("backup", tmp_path / "node.tgz", "--home", home.path)
    trustd("restore", tmp_path / "node.tgz", "--home", tmp_path / "new")
    assert [state_file(tmp_path / "new", kind).read() for kind in ("bans", "seen")] == [{"192.0.2.7"}, set()]


def test_a_file_is_overwritten_only_by_force(home, archive):
    archive.write_text("precious")
    assert_refused(trustd("backup", archive, "--home", home.path), "--force")
    assert archive.read_text() == "precious"
    assert trustd("backup", archive, "--home", home.path, "--force").exit_code == 0
    assert tarfile.is_tarfile(archive)


def test_not_even_force_replaces_the_nodes_own_files_or_a_pipe(home, tmp_path):
    (tmp_path / "link").symlink_to(home.key_file)
    os.mkfifo(tmp_path / "pipe")
    before = tree(tmp_path)
    for target in (home.database_file, home.path / "trustd.db-wal", tmp_path / "link", tmp_path / "pipe"):
        assert_refused(trustd("backup", target, "--home", home.path, "--force"), "name another")
    assert tree(tmp_path) == before


def test_a_damaged_node_does_not_replace_a_good_backup(home, archive):
    good = archive.read_bytes()
    home.database_file.write_bytes(home.database_file.read_bytes()[:-4096] + b"\xff" * 4096)
    result = trustd("backup", archive, "--home", home.path, "--force")
    assert_refused(result, f"{home.database_file} is damaged")
    assert archive.read_bytes() == good


def test_a_missing_node_or_folder_is_named(home, tmp_path):
    assert_refused(trustd("backup", tmp_path / "file", "--home", tmp_path / "none"), "no node has run")
    assert_refused(trustd("backup", tmp_path / "none" / "file", "--home", home.path), "No such file")
    assert trustd("backup", tmp_path / "file", "--home", "").exit_code == 2


def test_restore_refuses_a_home_in_use_or_with_a_node(home, archive, tmp_path):
    before = tree(home.path)
    assert_refused(trustd("restore", archive, "--home", home.path), "already holds a node")
    assert tree(home.path) == before
    with Home(tmp_path / "busy").lock():
        assert_refused(trustd("restore", archive, "--home", tmp_path / "busy"), "in use by process")
    assert [path.name for path in (tmp_path / "busy").iterdir()] == ["lock"]


def test_restore_keeps_settings_that_await_it(archive, tmp_path, monkeypatch):
    monkeypatch.setenv("TRUSTD_HOME", str(tmp_path))
    (tmp_path / "trustd.toml").write_text("# mine")
    assert "Kept the trustd.toml" in trustd("restore", archive).stdout
    assert (tmp_path / "trustd.toml").read_text() == "# mine"


def assert_not_restored(archive, message):
    before = tree(archive.parent)
    assert_refused(trustd("restore", archive, "--home", archive.parent / "new"), message)
    assert tree(archive.parent) == before


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: b"",
        lambda data: b"not an archive",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-4],
        lambda data: data[:-8] + bytes([data[-8] ^ 1]) + data[-7:],
    ],
)
def test_a_damaged_archive_writes_nothing(archive, spoil):
    archive.write_bytes(spoil(archive.read_bytes()))
    assert_not_restored(archive, "damaged, or not a trustd backup")


@pytest.mark.parametrize(
    ("name", "kind", "size", "message"),
    [
        ("../escaped", tarfile.REGTYPE, 1, "not a file of a trustd backup"),
        ("{folder}/escaped", tarfile.REGTYPE, 1, "not a file of a trustd backup"),
        ("\x1b[2J\n", tarfile.REGTYPE, 1, "not a file of a trustd backup"),
        ("trustd.toml", tarfile.SYMTYPE, 0, "not a file of a trustd backup"),
        ("trustd.toml", tarfile.LNKTYPE, 0, "not a file of a trustd backup"),
        ("trustd.toml", tarfile.FIFOTYPE, 0, "not a file of a trustd backup"),
        ("trustd.toml", tarfile.REGTYPE, 2**21, "longer than"),
        ("node.key", tarfile.REGTYPE, 1, "twice"),
        ("trustd.db", tarfile.REGTYPE, 4096, "trustd.db is damaged"),
    ],
)
def test_an_odd_member_writes_nothing(home, tmp_path, name, kind, size, message):
    member = tarfile.TarInfo(name.format(folder=tmp_path))
    member.type, member.size, member.linkname = kind, size, "node.key"
    with tarfile.open(tmp_path / "odd.tar.gz", "w:gz") as tar:
        tar.add(home.key_file, "node.key")
        tar.addfile(member, io.BytesIO(bytes(size)))
    assert_not_restored(tmp_path / "odd.tar.gz", message)
