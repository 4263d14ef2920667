"""Each release and today's code as installed programs, driven only by their commands and over HTTP.

To guard a later release, add its commit to `releases.txt`.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from ipaddress import ip_address, ip_network
from pathlib import Path
from urllib.parse import urlencode, urlsplit

import pytest

from tests.daemons import FREE_PORT, PATIENCE, wait_until

HERE = Path(__file__).parent
AMPLE = 12
"""So many like outcomes give a clear verdict, whatever the scoring constants."""
BRISK = {"upkeep_interval": 0.5}
"""The first release neither sends nor takes pushes, so its news waits for an upkeep."""

needs_node = pytest.mark.skipif(not shutil.which("node"), reason="the JavaScript client needs Node.js")


@dataclass(frozen=True)
class Version:
    name: str
    python: Path

    def start(self, *words, **options):
        """-I keeps the working folder off the path, where it would give a release today's code."""
        environment = {name: value for name, value in os.environ.items() if not name.startswith("TRUSTD_")}
        return subprocess.Popen([self.python, "-I", *map(str, words)], env=environment, text=True, **options)

    def run(self, *words, status=0):
        with self.start(*words, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                output, errors = process.communicate(timeout=PATIENCE)
            finally:
                process.kill()
        assert process.returncode == status, output + errors
        assert "Traceback" not in errors, errors
        return output + errors if status else output

    def trustd(self, home, *words, status=0):
        return self.run("-m", "trustd", *words, "--home", home, status=status)


TODAY = Version("today", Path(sys.executable))
RELEASES = [
    Version(commit[:7], HERE.parent.parent / f".venv-release-{commit}" / "bin" / "python")
    for commit in (HERE / "releases.txt").read_text().split()
]
FIRST, *RECENT = RELEASES
"""The recent ones know topics, lengths, lists, friends' invitations, closed networks and changes of key."""


class Commands:
    """One version's commands on a home, whichever version runs there."""

    def __init__(self, version, home):
        self._version, self._home = version, home

    def text(self, *words, status=0):
        return self._version.trustd(self._home, *words, status=status)

    def json(self, *words):
        return json.loads(self.text(*words, "--json"))


def run_javascript(program, client, daemon):
    """Run a program beside this file with the client in that folder, and return what it prints."""
    command = ["node", HERE / program, (client / "index.js").as_uri(), daemon.url, daemon.token]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Daemon:
    """`trustd run` of one version, on free loopback ports."""

    def __init__(self, version, home, listen, *flags, **settings):
        self.version, self.home = version, home
        self.log = home.with_name(home.name + ".log")
        given = [f"--set={name}={value}" for name, value in settings.items()]
        command = ["run", "--home", home, "--listen", listen, "--api", FREE_PORT, *flags, *given]
        with self.log.open("a") as log:
            self.process = version.start("-m", "trustd", *command, stdout=log, stderr=log)

    def ready(self):
        status = wait_until(self._status_once_up)
        self.id, self.listen = status["id"], status["net"]["listen"]
        return self

    def request(self, method, path, body=None, token=None, **query):
        """The status and the text of the reply."""
        headers = {"Authorization": f"Bearer {token or self.token}", "Content-Type": "application/json"}
        target = f"{path}?{urlencode(query)}" if query else path
        connection = HTTPConnection(urlsplit(self.url).netloc, timeout=PATIENCE)
        try:
            connection.request(method, target, None if body is None else json.dumps(body), headers)
            response = connection.getresponse()
            return response.status, response.read().decode()
        finally:
            connection.close()

    def call(self, method, path, body=None, **query):
        status, text = self.request(method, path, body, **query)
        assert status < 300, f"{self.version.name}: {method} {path}: {text}"
        return json.loads(text)

    def get(self, path, **query):
        return self.call("GET", path, **query)

    def observe(self, subject, value, **details):
        self.call("POST", "/v1/observations", [{"subject": subject, "value": value, **details}] * AMPLE)

    def complain(self, *subjects, **details):
        """Report one bad dealing with each."""
        outcomes = [{"subject": each, "value": "bad", **details} for each in subjects]
        self.call("POST", "/v1/observations", outcomes)

    def forget(self, subject, **query):
        self.call("DELETE", "/v1/observations", subject=subject, **query)

    def ask(self, subject, via="local", **manner):
        return self.get("/v1/trust", subject=subject, via=via, **manner)

    def witnesses(self, subject, via="local"):
        return {each["node"]: each for each in self.ask(subject, via)["witnesses"]}

    def vouch_for(self, other, **details):
        self.call("POST", "/v1/tnl", {"node": other.id, **details})

    def invite(self, guest):
        wanted = {"friend": guest, "own_name": self.home.name, "address": self.listen}
        return self.call("POST", "/v1/invitations", wanted)["invitation"]

    def befriend(self, guest):
        """By an invitation, after which each knows the other by the name of its home."""
        guest.call("POST", "/v1/join", {"invitation": self.invite(guest.home.name)})

    def friends(self):
        return {each["name"]: each["node"] for each in self.get("/v1/tnl")["entries"] if each["name"]}

    def members(self):
        """Who invited each."""
        return {each["node"]: each["invited_by"] for each in self.get("/v1/members")["members"]}

    def replace_key(self, stolen=False):
        self.id = self.call("POST", "/v1/key", {"stolen": stolen})["id"]

    def causes(self, subject):
        """The topic, author and reason of each complaint that bans it."""
        bans = self.ask(subject)["bans"]
        return {(ban["topic"], each["node"], each["reason"]) for ban in bans for each in ban["causes"]}

    def ticket(self, author, subject):
        """The one that it holds, or None. Unlike a question, this does not make it watch the subject."""
        held = {(each["author"], each["subject"]): each for each in self.get("/v1/tickets")["tickets"]}
        return held.get((author.id, subject))

    def peer(self, other):
        return next((each for each in self.get("/v1/peers")["peers"] if each["node"] == other.id), {})

    def voice(self, other):
        return sum(each["voice"] for each in self.get("/v1/web")["nodes"] if each["node"] == other.id)

    def event_kinds(self):
        return {each["kind"] for each in self.get("/v1/events", limit=1000)["events"]}

    def blocklist(self, **query):
        status, text = self.request("GET", "/v1/blocklist", format="cidr", **query)
        assert status == 200, text
        return {address for line in text.split() for address in ip_network(line)}

    def bans(self, subject, **query):
        return ip_address(subject.removeprefix("ip:")) in self.blocklist(**query)

    def freeze(self):
        """It says nothing more, but keeps its ports."""
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE) == 0, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait(PATIENCE)

    def _status_once_up(self):
        assert self.process.poll() is None, self.log.read_text()
        with suppress(FileNotFoundError):
            self.url = (self.home / "api.url").read_text().strip()
            self.token = (self.home / "api.token").read_text().strip()
            return self.get("/v1/status")
        return None


class Network:
    """Daemons with their homes in one folder. They end with the `with` block."""

    def __init__(self, folder):
        self.folder = folder
        self._daemons = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for daemon in self._daemons:
            daemon.kill()
        for daemon in self._daemons:
            assert "Traceback" not in (log := daemon.log.read_text()), log

    def start(self, version, name, through=None, listen=FREE_PORT, **settings):
        flags = () if through is None else ("--bootstrap", through.listen)
        self._daemons.append(daemon := Daemon(version, self.folder / name, listen, *flags, **settings))
        daemon.ready()
        if through is not None:
            wait_until(lambda: daemon.peer(through).get("linked") and through.peer(daemon).get("linked"))
        return daemon
