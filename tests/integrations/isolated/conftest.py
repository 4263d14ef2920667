"""Checks against real programs. test_programs.py runs each file in a network namespace of its own."""

import os
import subprocess

import pytest

from tests.daemons import PATIENCE


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    # A kernel with tunnel modules loaded adds their devices to every namespace, down.
    up = subprocess.check_output(["ip", "-o", "link", "show", "up"], text=True)
    assert [line.split(": ")[1] for line in up.splitlines()] == ["lo"], "run this through test_programs.py"
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture
def daemon(launch, monkeypatch):
    """At the address that the manual names, and found by `trustd.Client()`."""
    started = launch("home", "--api", "127.0.0.1:7412").ready()
    monkeypatch.setenv("TRUSTD_HOME", str(started.home))
    return started


@pytest.fixture
def spawn(tmp_path):
    """Starts programs, each with its output in the file `log`, and ends them with the test."""
    started = []

    def start(*command, **options):
        log = tmp_path / f"program-{len(started)}.log"
        with log.open("wb") as output:
            process = subprocess.Popen(command, stdout=output, stderr=output, cwd=tmp_path, **options)
        process.log = log
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.wait(PATIENCE)
        print(process.args, process.log.read_text(errors="replace")[-4000:])
