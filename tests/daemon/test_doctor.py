import asyncio
import json
import shutil
import socket
from types import SimpleNamespace

import pytest
from click.testing import CliRunner

from tests.daemons import TRUSTD, daemon_in_process, eventually, wait_until
from tests.netns import loopback_only
from trustd.cli.main import main
from trustd.store.home import Home
from trustd.store.sqlite import SqliteStore


def levels(home):
    result = CliRunner().invoke(main, ["doctor", "--json", "--home", str(home)], catch_exceptions=False)
    report = json.loads(result.output)
    assert report["healthy"] == (result.exit_code == 0)
    assert all(each["advice"] for each in report["findings"] if each["level"] != "ok")
    return {each["check"]: each["level"] for each in report["findings"]}


def problems(home):
    return {check for check, level in levels(home).items() if level == "problem"}


@pytest.fixture
async def stopped(tmp_path):
    async with daemon_in_process(tmp_path / "home"):
        return Home(tmp_path / "home")


def test_a_home_that_does_not_exist_is_not_created(tmp_path):
    assert problems(tmp_path / "home") == {"daemon"} and not (tmp_path / "home").exists()


@pytest.mark.parametrize(
    ("check", "spoil"),
    [
        ("daemon", lambda home: None),
        ("settings", lambda home: home.settings_file.write_text("listen = ")),
        ("settings", lambda home: home.settings_file.write_text("lsten = 'a:1'")),
        ("settings", lambda home: home.settings_file.write_text("bootstrap = ['no-port']")),
        ("key", lambda home: home.key_file.unlink()),
        ("key", lambda home: home.token_file.write_text("")),
        ("permissions", lambda home: home.key_file.chmod(0o644)),
        ("permissions", lambda home: home.token_file.chmod(0o640)),
        ("storage", lambda home: home.database_file.write_bytes(home.database_file.read_bytes()[:5000])),
    ],
)
def test_faults_of_a_stopped_home(stopped, check, spoil):
    spoil(stopped)
    assert problems(stopped.path) == {"daemon", check}


def test_a_full_disk(stopped, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=4096))
    assert problems(stopped.path) == {"daemon", "disk"}


async def test_a_running_node_whose_writes_fail(tmp_path, monkeypatch):
    async with daemon_in_process(tmp_path):
        monkeypatch.setattr(SqliteStore, "trouble", "the disk is full")
        assert "storage" in await asyncio.to_thread(problems, tmp_path)


async def test_each_bootstrap_fault_is_named_and_is_a_hint_once_there_are_peers(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        async with daemon_in_process(tmp_path / "other", network="other") as other:
            assert await asyncio.to_thread(problems, tmp_path / "other") == {"no-bootstrap", "loopback"}
            addresses = (other.runtime.peering.address, f"127.0.0.1:{closed.getsockname()[1]}", "[::1]:1")
            async with daemon_in_process(tmp_path / "node", bootstrap=addresses) as node:
                faults = {"bootstrap-network", "bootstrap-silent", "bootstrap-route"}
                assert await asyncio.to_thread(problems, tmp_path / "node") == {"peers", *faults}

                async with daemon_in_process(tmp_path / "friend", bootstrap=(node.runtime.peering.address,)):
                    await eventually(node.runtime.peering.neighbours)
                    found = await asyncio.to_thread(levels, tmp_path / "node")
                    assert "problem" not in found.values()
                    assert {found[check] for check in (*faults, "tnl", "loopback")} == {"hint"}


@pytest.mark.integration
def test_a_name_that_does_not_resolve(launch):
    with loopback_only() as space:
        node = launch("node", "--bootstrap", "nowhere.invalid:7411", prefix=space.command())
        doctor = [*TRUSTD, "doctor", "--json", "--home", node.home]
        assert wait_until(lambda: '"bootstrap-name"' in space.run(*doctor, check=False).stdout)
