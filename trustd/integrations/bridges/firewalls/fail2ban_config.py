"""Gives fail2ban's jails our action, through files of our own. The user's files are only read.

fail2ban has no way to add an action to every jail, and a wrong one keeps it from starting. So an addition is
tried on a stand-in for the folder, and kept only if fail2ban reads there what it did before, and our action.
"""

import tempfile
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from trustd.integrations.bridges.firewalls.programs import RefusedError, printed_value, run
from trustd.integrations.bridges.frame import BridgeError

ACTION = "trustd"
EARLY, LATE = "00-trustd.conf", "zz-trustd.local"
_BUILDS_ON = {EARLY: "default/action", LATE: "known/action"}
"""The early file yields to whatever the user sets, now or later. The late one adds to a jail's own action."""
_HEADER = "# Written by `trustd bridge fail2ban`. Run that again after you change a jail.\n"

Commands = dict[str, list[list[object]]]
"""What fail2ban would tell its server about each enabled jail."""


class Plan(NamedTuple):
    files: dict[str, str]
    """Those for jail.d."""
    by_hand: list[str]
    """Jails to which the user has given the action."""
    left_out: list[str]


def plan(folder: Path) -> Plan:
    with _stand_in(folder) as trial:
        try:
            before = _read(trial, {})
        except RefusedError as error:
            raise BridgeError(f"fail2ban cannot read {folder}: {error}") from None
        by_hand = [jail for jail, commands in before.items() if any(map(_is_ours, commands))]
        rest = [jail for jail in before if jail not in by_hand]
        chosen = {EARLY: _gaining(trial, before, EARLY, rest)}
        rest = [jail for jail in rest if jail not in chosen[EARLY]]
        chosen[LATE] = _gaining(trial, before, LATE, rest)
        files = {name: _text(name, jails) for name, jails in chosen.items() if jails}
        if len(files) > 1 and _without_ours(_read(trial, files)) != _without_ours(before):
            raise BridgeError(f"the jails in {folder} depend on each other: add the action from --print")
    return Plan(files, by_hand, [jail for jail in rest if jail not in chosen[LATE]])


def _gaining(trial: Path, before: Commands, file: str, jails: Sequence[str]) -> list[str]:
    """Those of the jails that gain the action through this file, with no other effect."""
    if not jails:
        return []
    try:
        after = _read(trial, {file: _text(file, jails)})
    except RefusedError:
        after = {}
    good = [jail for jail in jails if sum(map(_is_ours, after.get(jail, []))) == 1]
    if len(good) == len(jails) and _without_ours(after) == _without_ours(before):
        return good
    if len(jails) == 1:
        return []
    if 0 < len(good) < len(jails):
        return _gaining(trial, before, file, good)
    half = len(jails) // 2
    return _gaining(trial, before, file, jails[:half]) + _gaining(trial, before, file, jails[half:])


def _text(file: str, jails: Sequence[str]) -> str:
    action = f"action = %({_BUILDS_ON[file]})s\n         {ACTION}.py\n"
    return _HEADER + "".join(f"\n[{jail}]\n{action}" for jail in jails)


def _is_ours(command: Sequence[object]) -> bool:
    return command[2:4] == ["addaction", ACTION]


def _without_ours(jails: Commands) -> Commands:
    return {jail: [each for each in commands if not _is_ours(each)] for jail, commands in jails.items()}


def _read(trial: Path, files: Mapping[str, str]) -> Commands:
    for name in _BUILDS_ON:
        (trial / "jail.d" / name).write_text(files.get(name, ""), "utf-8", "surrogateescape")
    jails: Commands = defaultdict(list)
    for line in run("fail2ban-client", "-c", str(trial), "-d").splitlines():
        if line.startswith(("['add',", "['set',", "['multi-set',")):
            command = printed_value("fail2ban-client", line)
            if command[0] == "add" or command[1] in jails:
                jails[command[1]].append(command)
    return dict(jails)


@contextmanager
def _stand_in(folder: Path) -> Iterator[Path]:
    """Links to all that the folder holds, but for our own jail files."""
    with tempfile.TemporaryDirectory() as temporary:
        trial = Path(temporary)
        (trial / "jail.d").mkdir()
        for each in [*folder.iterdir(), *folder.glob("jail.d/*")]:
            if each.name not in ("jail.d", *_BUILDS_ON):
                (trial / each.relative_to(folder)).symlink_to(each)
        yield trial
