"""What all bridges share: rounds that outlast failures, a heartbeat, a state file, and lifting their bans."""

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from hashlib import sha256
from pathlib import Path
from typing import Generic, Protocol, TypeVar

from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.client.calls import DaemonUnavailableError, TrustdError
from trustd.integrations.liaison import Outage, log
from trustd.store.files import write_private

MIN_PAUSE_AFTER_FAILURE = 1.0
HEARTBEAT_EVERY = 30.0
HEARTBEAT_PATIENCE = 5.0

Entry = TypeVar("Entry")


class BridgeError(Exception):
    """Why the bridge cannot work for now."""


class SupersededError(Exception):
    """Another bridge has taken over, so this one must end."""


class Bridge(Protocol):
    @property
    def title(self) -> str:
        """The other program, as the log and the status name it."""

    def step(self) -> None:
        """One round. Raises BridgeError or TrustdError, and then leaves the bans as they are."""

    def lift(self) -> int:
        """Lift the bridge's own bans, and count them. It needs no daemon."""


class Heartbeat:
    """Tells the daemon how a bridge is doing: now and then, and at once when that changes."""

    def __init__(self, client: Client, title: str, interval: float) -> None:
        self._client = client
        self._name = _fitted(title)
        self._every = max(interval, HEARTBEAT_EVERY)
        self._told: requests.Heartbeat | None = None
        self._due = 0.0

    def beat(self, error: Exception | None = None, stopped: bool = False) -> None:
        cause = None if error is None else _fitted(str(error))
        word = requests.Heartbeat(self._name, self._every, error=cause, stopped=stopped)
        if word == self._told and time.monotonic() < self._due:
            return
        try:
            self._client.call(endpoints.HEARTBEAT, word, HEARTBEAT_PATIENCE)
        except DaemonUnavailableError:
            self._told = None
            return
        except TrustdError:
            pass  # The first release has no such route.
        self._told, self._due = word, time.monotonic() + self._every


def forget(client: Client, title: str) -> None:
    """Take a bridge off the status, if the daemon is there to hear it."""
    with suppress(TrustdError):
        client.call(endpoints.BRIDGE_FORGET, requests.AboutBridge(_fitted(title)), HEARTBEAT_PATIENCE)


def _fitted(text: str) -> str:
    return text.encode(errors="replace").decode()[: requests.MAX_BRIDGE_TEXT]


class Rounds:
    def __init__(self, bridge: Bridge, client: Client, interval: float = 0.0) -> None:
        self.bridge = bridge
        self._interval = interval
        self._heartbeat = Heartbeat(client, bridge.title, interval)
        self._outage = Outage()
        self._announced = False

    def step(self) -> bool:
        """False if the round failed."""
        try:
            self.bridge.step()
        except (BridgeError, TrustdError) as error:
            self._outage.failed(error)
            self._heartbeat.beat(error)
            return False
        self._outage.over()
        self._heartbeat.beat()
        if not self._announced:
            self._announced = True
            log.info("keeping the bans of %s in step", self.bridge.title)
        return True

    def run(self) -> None:
        """Until Ctrl-C."""
        try:
            while True:
                time.sleep(self._interval if self.step() else max(self._interval, MIN_PAUSE_AFTER_FAILURE))
        except KeyboardInterrupt:
            self._heartbeat.beat(stopped=True)


class StateFile(Generic[Entry]):
    """What a bridge must remember across its restarts: a file in the home, with a line for each entry."""

    def __init__(
        self, home: Path, program: str, where: str, kind: str, parse: Callable[[str], Entry]
    ) -> None:
        """`where` tells two instances of a program apart. `parse` undoes `str`, or raises ValueError."""
        self.path = home / f"{program}-{sha256(where.encode()).hexdigest()[:12]}.{kind}"
        self._parse = parse

    def read(self) -> set[Entry]:
        try:
            return {self._parse(line.strip()) for line in self.path.read_text().splitlines() if line.strip()}
        except FileNotFoundError:
            return set()
        except OSError as error:
            raise BridgeError(f"cannot read {self.path}: {error.strerror}") from None
        except ValueError:
            raise BridgeError(
                f"{self.path} is damaged: delete it, and the present bans will count as your own"
            ) from None

    def write(self, entries: Iterable[Entry]) -> None:
        try:
            write_private(self.path, "".join(sorted(f"{each}\n" for each in entries)).encode(), replace=True)
        except OSError as error:
            raise BridgeError(f"cannot write {self.path}: {error.strerror}") from None
