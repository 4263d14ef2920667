"""A node's process, honest or not: `python -m trustd.testnet.processes.node ROLE HOME FOLDER`."""

import asyncio
import signal
import sys
from functools import partial
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from trustd.daemon.configuration import configure_home
from trustd.daemon.process import START_ERRORS, run_until_stopped
from trustd.node.context import Context
from trustd.node.settings import Settings, load_settings, parsing
from trustd.store.home import Home
from trustd.store.rows import Friend, Observation
from trustd.testnet.attackers import ROLES, Plot, Whitewasher, make_attacker
from trustd.testnet.processes.folder import Folder, Member
from trustd.testnet.processes.launcher import PLOT
from trustd.testnet.processes.plans import HONEST

_POLL = 0.2


class _Past(Struct, frozen=True):
    """What a whitewasher takes into its next life."""

    member: Member
    friends: dict[str, Friend]
    seen: list[Observation]


class _Life(Whitewasher):
    """One life of a whitewasher. When it is burnt, it leaves its past in `pasts` and stops the daemon."""

    def __init__(self, plot: Plot, folder: Folder, pasts: list[_Past], context: Context) -> None:
        super().__init__(context, plot, None)
        self._folder = folder
        self._pasts = pasts

    async def scheme(self) -> None:
        if self._pasts:
            await self._resume(self._pasts.pop())
        await super().scheme()
        while not (
            listed := [each for each in await asyncio.to_thread(self._folder.members) if each.id == self.id]
        ):
            await asyncio.sleep(_POLL)
        store = self.context.store
        seen = [
            Observation(each.subject, 1 - each.summary.recent, each.summary.time)
            for each in await store.experiences(0, store.revision)
            if each.summary is not None
        ]
        self._pasts.append(_Past(listed[0], dict(self.witnesses.tnl.entries), seen))
        signal.raise_signal(signal.SIGTERM)

    async def _resume(self, past: _Past) -> None:
        for node, friend in past.friends.items():
            await self.witnesses.tnl.add(node, friend.weight, friend.name)
        if past.seen:
            await self.observe(past.seen)
        await asyncio.to_thread(self._folder.record, [replace(past.member, id=self.id)])


def _whitewash(home: Home, settings: Settings, plot: Plot, folder: Folder) -> None:
    """Come back each time at the same addresses, with a new key and an empty database."""
    pasts: list[_Past] = []
    while True:
        run_until_stopped(home, settings, partial(_Life, plot, folder, pasts))
        if not pasts:
            return
        for file in (*home.path.glob(f"{home.database_file.name}*"), home.key_file):
            file.unlink()
        me = pasts[-1].member
        others = tuple(
            each.listen for each in folder.members() if each != me and Home(Path(each.home)).in_use()
        )
        settings = replace(
            settings, listen=me.listen, api=me.api.removeprefix("http://"), bootstrap=others[:2]
        )


def _attack(role: str, home: Home, folder: Folder) -> None:
    with parsing(home.path / PLOT):
        plot = msgspec.json.decode((home.path / PLOT).read_bytes(), type=Plot)
    settings = load_settings(home.settings_file, {}, {})
    if ROLES[role] is Whitewasher:
        _whitewash(home, settings, plot, folder)
    else:
        run_until_stopped(home, settings, partial(make_attacker, role, plot=plot))


def main() -> None:
    role, home, folder = sys.argv[1], Home(Path(sys.argv[2])), Folder(Path(sys.argv[3]))
    try:
        if role == HONEST:
            run_until_stopped(home, configure_home(home, {}, {}))
        else:
            _attack(role, home, folder)
    except START_ERRORS as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
