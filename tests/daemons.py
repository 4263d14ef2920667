"""Real daemons for tests, as processes or on the test's own loop, and waiting on conditions."""

import asyncio
import inspect
import json
import os
import subprocess
import sys
import time
from contextlib import asynccontextmanager

from click.testing import CliRunner

from trustd import Client, DaemonUnavailableError
from trustd.cli.main import main
from trustd.client import endpoints
from trustd.daemon.process import open_daemon
from trustd.node.settings import Settings
from trustd.store.home import Home

PATIENCE = 60.0
POLL = 0.05
FREE_PORT = "127.0.0.1:0"
TRUSTD = [sys.executable, "-m", "trustd"]


def wait_until(condition, patience=PATIENCE):
    """The condition's first true value."""
    deadline = time.monotonic() + patience
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false: {inspect.getsource(condition).strip()}"
        time.sleep(POLL)
    return value


async def eventually(condition, patience=PATIENCE):
    """`wait_until` on a running loop. The condition may return an awaitable."""
    deadline = time.monotonic() + patience
    while True:
        value = condition()
        if value := (await value if inspect.isawaitable(value) else value):
            return value
        assert time.monotonic() < deadline, f"still false: {inspect.getsource(condition).strip()}"
        await asyncio.sleep(POLL)


@asynccontextmanager
async def daemon_in_process(home, **settings):
    async with open_daemon(
        Home(home), Settings(**{"listen": FREE_PORT, "api": FREE_PORT} | settings)
    ) as daemon:
        yield daemon


def failed_start(home, *flags):
    command = [*TRUSTD, "run", "--home", home, "--listen", FREE_PORT, "--api", FREE_PORT, *flags]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert ended.returncode == 1
    assert "Traceback" not in ended.stderr
    return ended.stderr


class DaemonProcess:
    """`trustd run` on free loopback ports. `prefix` goes before the command, to enter a namespace."""

    def __init__(self, home, *flags, prefix=(), **settings):
        self.home = home
        self.client = Client(home)
        self.log = home.with_name(home.name + ".log")
        given = [f"--set={name}={value}" for name, value in settings.items()]
        self._command = [
            *prefix,
            *TRUSTD,
            "run",
            "--home",
            home,
            "--listen",
            FREE_PORT,
            "--api",
            FREE_PORT,
            *flags,
            *given,
        ]
        self.launch()

    def launch(self):
        environment = {name: value for name, value in os.environ.items() if not name.startswith("TRUSTD_")}
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(self._command, stdout=log, stderr=log, env=environment)
        return self

    def ready(self):
        status = wait_until(self._status_once_up)
        self.id, self.listen, self.url = status.id, status.net.listen, Home(self.home).read_endpoint()
        self.token = Home(self.home).read_api_token()
        return self

    def status(self):
        return self.client.call(endpoints.STATUS)

    def cli(self, *words, ok=True):
        result = CliRunner().invoke(
            main, [*map(str, words), "--home", str(self.home)], catch_exceptions=False
        )
        assert (result.exit_code == 0) == ok, result.output
        return result.output

    def json(self, *words):
        return json.loads(self.cli(*words, "--json"))

    def stop(self):
        self.process.terminate()
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE)

    def _status_once_up(self):
        assert self.process.poll() is None, self.log.read_text()
        try:
            return self.status()
        except DaemonUnavailableError:
            return None
