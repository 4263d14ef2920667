"""Starts nodes as processes, joins them up, and gives them their TNLs and their observations."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from trustd.client import endpoints, requests
from trustd.client.blocking import Client
from trustd.client.calls import DaemonUnavailableError, TrustdError
from trustd.client.replies import Status
from trustd.node.settings import load_settings
from trustd.node.witnesses.tnl import MAX_NAME
from trustd.store.errors import trying_to
from trustd.store.home import Home
from trustd.testnet.attackers import Plot
from trustd.testnet.processes import group
from trustd.testnet.processes.folder import Folder, LaunchError, Member
from trustd.testnet.processes.group import PATIENCE
from trustd.testnet.processes.nursery import POLL
from trustd.testnet.processes.plans import HONEST, SYBIL, Plan

LOG = "trustd.log"
PLOT = "plot.json"
AT_ONCE = (os.cpu_count() or 1) + 1
"""Nodes that start, or publish, at one time. All together, they would starve each other into timeouts."""
DEFAULTS = {"upkeep_interval": 30.0}
PEERS_ONCE_JOINED = 3
_ADDRESSES = ("listen", "api", "advertise", "bootstrap")
_FREE_PORT = "127.0.0.1:0"
_GANGS = ("colluder", SYBIL)

Item = TypeVar("Item")
Progress = Callable[[str, int], AbstractContextManager[Callable[[], None]]]


def _quietly(_description: str, _total: int) -> AbstractContextManager[Callable[[], None]]:
    return nullcontext(lambda: None)


def checked(settings: Mapping[str, object]) -> dict[str, object]:
    """The settings with their proper types, fit for trustd.toml."""
    if fixed := [name for name in _ADDRESSES if name in settings]:
        raise LaunchError(f"a testnet chooses `{fixed[0]}` itself: its nodes stay on free loopback ports")
    loaded = load_settings(Path(os.devnull), {}, settings)
    return {name: getattr(loaded, name) for name in settings}


class Launcher:
    """A context manager: unless `detach` was called, every process ends with the block."""

    def __init__(
        self, folder: Folder, settings: Mapping[str, object] | None = None, progress: Progress = _quietly
    ) -> None:
        self.folder = folder
        self.members: dict[str, Member] = {}
        self.pids: dict[str, int] = {}
        self._settings = checked({**DEFAULTS, **(settings or {})})
        if self._settings.get("profile") == "edge":
            raise LaunchError("edge nodes alone make no network: they need standard nodes to join through")
        self._progress = progress
        self._homes: dict[str, Home] = {}

    def __enter__(self) -> "Launcher":
        with self.folder.alone():
            if group.is_running(self.folder.group_file):
                raise LaunchError(
                    f"a testnet is running in {self.folder.path}: stop it with `trustd testnet down`, "
                    "or choose another --dir"
                )
            self.moved_aside = self.folder.make_room()
            self.group = group.Group(self.folder.group_file)
        return self

    def __exit__(self, *_: Any) -> None:
        self.group.close()

    def client(self, name: str) -> Client:
        return Client(self._homes[name].path, timeout=PATIENCE)

    def exit_code(self, name: str) -> int | None:
        return self.group.exit_code(self.pids[name])

    def add(self, plans: Sequence[Plan]) -> None:
        """Return once these nodes have joined, and their tickets can be found in every way."""
        self._start(plans)
        others = len(self._living()) - 1
        joined = partial(self._await, "join", lambda status: _has_joined(status, others))
        self._each("joining", [plan.name for plan in plans], joined)
        # TNLs first: a node copies a new friend's tickets at once, and later ones at its leisure.
        self._wire(plans)
        self._load([plan for plan in plans if plan.outcomes])
        self._each("publishing tickets", [plan.name for plan in plans], self._await_publishing)
        self.folder.record([self.members[plan.name] for plan in plans])

    def befriend(self, name: str, friend: str, weight: float = 1.0) -> None:
        with self._blaming(name):
            self._add_friends(name, {friend: weight})

    def detach(self) -> None:
        self.group.release()

    def _start(self, plans: Sequence[Plan]) -> None:
        for plan in plans:
            self._homes[plan.name] = Home(self.folder.homes / f"node-{len(self._homes) + 1:02}")
        ids = {plan.name: self._homes[plan.name].identity().id for plan in plans}
        waiting = list(plans)

        def start(plan: Plan) -> None:
            # The first starts alone, since the others need its address.
            room = AT_ONCE if self.members else 1
            while waiting and len(self.pids) - len(self.members) < room:
                due = waiting.pop(0)
                gang = [ids[each.name] for each in plans if each.role == due.role and due.role in _GANGS]
                self._spawn(due, Plot(tuple(gang), truths=dict(due.truths)))
            home, status = self._homes[plan.name], self._await("start", lambda _: True, plan.name)
            self.members[plan.name] = Member(
                plan.name,
                status.id,
                plan.role,
                str(home.path),
                status.net.listen,
                home.read_endpoint() or "",
                self.pids[plan.name],
            )

        self._each("starting nodes", plans, start)

    def _load(self, plans: Sequence[Plan]) -> None:
        publishing: deque[str] = deque()

        def load(plan: Plan) -> None:
            if len(publishing) >= AT_ONCE:
                self._await_publishing(publishing.popleft())
            with self._blaming(plan.name):
                self.client(plan.name).call(endpoints.OBSERVE, list(plan.outcomes))
            publishing.append(plan.name)

        self._each("loading ratings", plans, load)

    def _await_publishing(self, name: str) -> None:
        if len(self._living()) > 1:
            self._await("publish its tickets", lambda status: not status.unpublished, name)

    def _wire(self, plans: Sequence[Plan]) -> None:
        """Several nodes at once, since each entry waits for its node's turn and for the disk."""
        pool = ThreadPoolExecutor(AT_ONCE)
        try:
            wired = {plan.name: pool.submit(self._add_friends, plan.name, plan.friends) for plan in plans}

            def await_wiring(name: str) -> None:
                with self._blaming(name):
                    wired[name].result()

            self._each("wiring TNLs", list(wired), await_wiring)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    def _add_friends(self, name: str, friends: Mapping[str, float]) -> None:
        for friend, weight in friends.items():
            entry = requests.Befriend(self.members[friend].id, weight, friend[:MAX_NAME])
            try:
                self.client(name).call(endpoints.TNL_ADD, entry)
            except TrustdError as error:
                # A colluder may drop an outsider before it has replied.
                if error.status != HTTPStatus.CONFLICT or self.members[name].role == HONEST:
                    raise

    def _spawn(self, plan: Plan, plot: Plot) -> None:
        home, living = self._homes[plan.name], [member.listen for member in self._living()]
        addresses = {"listen": _FREE_PORT, "api": _FREE_PORT, "bootstrap": living[:1] + living[1:][-1:]}
        settings = self._settings | checked(plan.settings) | addresses
        with trying_to(f"write in {home.path}"):
            # These JSON values are TOML values too.
            lines = [
                b"%s = %s\n" % (name.encode(), msgspec.json.encode(each)) for name, each in settings.items()
            ]
            home.settings_file.write_bytes(b"".join(lines))
            if plan.role != HONEST:
                (home.path / PLOT).write_bytes(msgspec.json.encode(plot))
        words, title = [plan.role, str(home.path), str(self.folder.path)], f"trustd {plan.role} {home.path}"
        self.pids[plan.name] = self.group.spawn(f"{__package__}.node", words, home.path / LOG, title)

    def _living(self) -> list[Member]:
        return [member for name, member in self.members.items() if self.exit_code(name) is None]

    def _each(self, description: str, items: Sequence[Item], step: Callable[[Item], object]) -> None:
        with self._progress(description, len(items)) as advance:
            for item in items:
                step(item)
                advance()

    def _await(self, task: str, is_done: Callable[[Status], bool], name: str) -> Status:
        deadline, backlog = time.monotonic() + PATIENCE, None
        while time.monotonic() < deadline:
            with self._blaming(name), suppress(DaemonUnavailableError):
                self._require_alive(name)
                status = self.client(name).call(endpoints.STATUS)
                if is_done(status):
                    return status
                if status.unpublished != backlog:
                    deadline, backlog = time.monotonic() + PATIENCE, status.unpublished
            time.sleep(POLL)
        raise LaunchError(f"{name} did not {task} in {PATIENCE:.0f} s; see {self._homes[name].path / LOG}")

    def _require_alive(self, name: str) -> None:
        if self.group.is_stopping():
            raise LaunchError("the testnet was stopped while it started")
        if (code := self.exit_code(name)) is not None:
            log = self._homes[name].path / LOG
            last_words = log.read_text(errors="replace").strip().rpartition("\n")[2][:300]
            cause = f"was ended by signal {-code}" if code < 0 else f"ended: {last_words}"
            raise LaunchError(f"{name} {cause}; see {log}")

    @contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        try:
            yield
        except TrustdError as error:
            self._require_alive(name)
            raise LaunchError(f"{name}: {error}") from None


def _has_joined(status: Status, others: int) -> bool:
    return not others or (
        status.online and (status.profile == "edge" or status.peers >= min(others, PEERS_ONCE_JOINED))
    )
