import json
import os
import signal
import subprocess
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.daemons import PATIENCE, TRUSTD, wait_until
from tests.testnet.real_daemons.testnets import faults
from trustd import Client
from trustd.cli.main import main
from trustd.client import endpoints
from trustd.store.home import Home
from trustd.testnet.attackers import ROLES
from trustd.testnet.processes import group
from trustd.testnet.processes.folder import Folder, LaunchError
from trustd.testnet.processes.launcher import Launcher
from trustd.testnet.processes.plans import Plan


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "my net")
    yield folder
    group.stop(folder.group_file)


def run(folder, words, ok=True):
    result = CliRunner().invoke(
        main, ["testnet", *words.split(), "--dir", str(folder.path)], catch_exceptions=False
    )
    assert (result.exit_code == 0) == ok, result.output
    return result.output


def up(folder, words, **environment):
    command = [*TRUSTD, "testnet", "up", "--dir", folder.path, *words.split()]
    return subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    )


def is_alive(pid):
    state = subprocess.run(
        ["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True
    ).stdout.strip()
    return bool(state) and not state.startswith("Z")


def test_up_status_and_down_with_every_role(folder):
    attackers = " ".join(f"--attackers {role}=1" for role in ROLES)
    words = f"--nodes {len(ROLES) + 2} --liars 1 {attackers} --traffic --set character=0.9 --detach"
    with up(folder, words, TRUSTD_SHARE="none", TRUSTD_LISTEN="nonsense") as launcher:
        output = launcher.communicate()[0]
    assert launcher.returncode == 0, output

    nodes = json.loads(folder.manifest_file.read_text())["nodes"]
    assert all(list(node) == ["name", "id", "role", "home", "listen", "api", "pid"] for node in nodes)
    assert sorted(node["role"] for node in nodes) == sorted(["honest", "liar", *ROLES])
    assert all(node["listen"].startswith("127.0.0.1:") and is_alive(node["pid"]) for node in nodes)
    honest = Client(nodes[0]["home"])
    status = honest.call(endpoints.STATUS)
    assert (status.id, status.share, status.online) == (nodes[0]["id"], "everyone", True)
    assert all(entry.name for entry in honest.call(endpoints.TNL).entries if entry.source == "hand")
    assert "character = 0.9" in Home(Path(nodes[0]["home"])).settings_file.read_text()

    def observers():
        return [
            node["role"] for node in json.loads(run(folder, "status --json"))["nodes"] if node["observations"]
        ]

    wait_until(lambda: set(observers()) - {"sybil", "colluder"})
    assert "a testnet is running" in run(folder, "up --nodes 1 --detach", ok=False)

    os.kill(nodes[0]["pid"], signal.SIGSTOP)
    assert "has stopped" in run(folder, "down")
    assert not any(is_alive(node["pid"]) for node in nodes)
    assert f"0 of {len(nodes)} nodes are running" in run(folder, "status")
    assert "was not running" in run(folder, "down")
    assert not faults(folder)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL, "down"])
def test_no_process_outlives_a_foreground_testnet(folder, how):
    with up(folder, "--nodes 1 --traffic") as launcher:
        assert any(b"The testnet is up" in line for line in launcher.stdout)
        (node,) = folder.members()
        if how == "down":
            run(folder, "down")
        else:
            launcher.send_signal(how)
        assert launcher.wait(PATIENCE) == (-how if how == signal.SIGKILL else 0)
    wait_until(lambda: not is_alive(node.pid) and not group.is_running(folder.group_file))


def test_no_process_outlives_a_launcher_killed_while_it_starts(folder):
    with up(folder, "--nodes 30 --detach") as launcher:
        wait_until(folder.homes_in_use)
        launcher.kill()
    wait_until(lambda: not group.is_running(folder.group_file))
    assert not folder.homes_in_use()
    assert "never came up" in run(folder, "status")


def test_a_failed_start_names_the_cause_and_leaves_no_process(folder):
    with pytest.raises(LaunchError, match=r"broken ended: .*trustd\.db"), Launcher(folder) as launcher:
        broken = Home(folder.homes / "node-02")
        broken.identity()
        broken.database_file.write_bytes(b"no database" * 100)
        launcher.add([Plan("sound"), Plan("broken")])
    assert [launcher.exit_code(name) for name in launcher.pids] == [0, 1]
    assert not group.is_running(folder.group_file)


def test_down_spares_a_stranger_that_has_the_recorded_numbers(folder):
    with subprocess.Popen(
        ["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, process_group=0
    ) as stranger:
        folder.path.mkdir()
        folder.group_file.write_text(f"{stranger.pid}\n")
        node = dict.fromkeys(["name", "id", "role", "home", "listen", "api"], "x") | {"pid": stranger.pid}
        folder.manifest_file.write_text(json.dumps({"nodes": [node]}))
        assert "was not running" in run(folder, "down")
        assert stranger.communicate(b"alive")[0] == b"alive"


def test_a_stopped_testnet_is_moved_aside_and_other_files_stay(folder):
    folder.path.mkdir()
    (folder.path / "notes.txt").write_text("mine")
    for number in range(3):
        with Launcher(folder):
            Home(folder.homes / "node-01").api_token()
            (folder.homes / "mark").write_text(str(number))
    marks = [(folder.path / place / "nodes/mark").read_text() for place in ("earlier-1", "earlier-2", ".")]
    assert marks == ["0", "1", "2"] and (folder.path / "notes.txt").read_text() == "mine"
    with Home(folder.homes / "node-01").lock():
        assert "a daemon is running in" in run(folder, "up --nodes 1", ok=False)
        assert "did not start still runs" in run(folder, "down")


@pytest.mark.parametrize("name", ["nodes", "testnet.json"])
def test_a_file_that_is_not_a_testnets_is_left_alone(folder, name):
    folder.path.mkdir()
    (folder.path / name).write_text("mine")
    assert "is not a testnet's" in run(folder, "up --nodes 1", ok=False)
    assert {path.name: path.read_text() for path in folder.path.iterdir()} == {name: "mine"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("up --nodes 0", "--nodes"),
        ("up --nodes 2 --liars 3", "more than the 2 nodes"),
        ("up --nodes 2 --attackers pirate=1", "a role from liar"),
        ("up --nodes 2 --attackers liar=-1", "ROLE=N"),
        ("up --nodes 2 --set share", "NAME=VALUE"),
        ("up --nodes 2 --set colour=red", "colour"),
        ("up --nodes 2 --set listen=127.0.0.1:1", "chooses `listen` itself"),
        ("up --nodes 2 --set profile=edge", "edge nodes alone"),
        ("up --nodes 2 --scale=1:5", "needs --ratings"),
        ("status", "there is no testnet"),
        ("down", "there is no testnet"),
    ],
)
def test_bad_input_is_named_and_creates_nothing(folder, words, cause):
    assert cause in run(folder, words, ok=False)
    assert not folder.path.exists()
