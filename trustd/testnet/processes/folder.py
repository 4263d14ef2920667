"""A testnet's folder. It may hold the user's own files too, and nothing in it is ever deleted."""

import fcntl
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import msgspec
from msgspec import Struct

from trustd.store.errors import trying_to
from trustd.store.files import write_private
from trustd.store.home import Home


class LaunchError(Exception):
    """The testnet cannot be started, read or stopped; the message says why."""


class Member(Struct, frozen=True):
    """One entry of testnet.json."""

    name: str
    id: str
    role: str
    home: str
    listen: str
    api: str
    pid: int


class _Manifest(Struct, frozen=True):
    nodes: Sequence[Member]


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.manifest_file = self.path / "testnet.json"
        self.homes = self.path / "nodes"
        self.group_file = self.path / ".trustd-testnet"
        """Names the process group, and marks the folder as a testnet's."""

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Keep other processes from changing the folder meanwhile."""
        with trying_to(f"use the folder {self.path}"):
            self.path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(self.path, os.O_RDONLY)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                yield
            finally:
                os.close(descriptor)

    def make_room(self) -> Path | None:
        """Move a stopped testnet aside, and return where it went."""
        found = [path for path in (self.manifest_file, self.homes) if os.path.lexists(path)]
        if not found:
            return None
        if not self.group_file.exists():
            raise LaunchError(f"{found[0]} is not a testnet's: move it away, or choose another --dir")
        if busy := self.homes_in_use():
            raise LaunchError(f"a daemon is running in {busy[0]}: stop it, or choose another --dir")
        names = (self.path / f"earlier-{number}" for number in count(1))
        aside = next(path for path in names if not os.path.lexists(path))
        aside.mkdir()
        for path in found:
            path.rename(aside / path.name)
        return aside

    def homes_in_use(self) -> list[Path]:
        return [home for home in sorted(self.homes.glob("*")) if Home(home).in_use()]

    def require_testnet(self) -> None:
        with trying_to(f"read {self.path}"):
            if not self.group_file.exists():
                raise LaunchError(f"there is no testnet in {self.path}: start one with `trustd testnet up`")

    def members(self) -> Sequence[Member]:
        """None are listed until the testnet is up."""
        with trying_to(f"read {self.manifest_file}"):
            try:
                return msgspec.json.decode(self.manifest_file.read_bytes(), type=_Manifest).nodes
            except FileNotFoundError:
                return []
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                raise LaunchError(f"{self.manifest_file} is damaged: {error}") from None

    def record(self, members: Sequence[Member]) -> None:
        """Add these to testnet.json, each in place of any entry with its home."""
        with self.alone():
            by_home = {member.home: member for member in (*self.members(), *members)}
            text = msgspec.json.format(msgspec.json.encode(_Manifest(list(by_home.values()))))
            write_private(self.manifest_file, text + b"\n", replace=True)
