"""Installs our action in fail2ban's files, and in its running server without a restart."""

import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib.resources import files
from pathlib import Path

from trustd.integrations.bridges.firewalls.fail2ban_config import ACTION, EARLY, LATE, plan
from trustd.integrations.bridges.firewalls.programs import RefusedError, printed_value, run
from trustd.integrations.bridges.frame import BridgeError
from trustd.store.files import drafting

DELIVERY_PAUSE = 0.3
_READABLE = 0o644


class Fail2ban:
    def __init__(self, folder: Path) -> None:
        self._folder = folder.absolute()
        self.action_file = self._folder / "action.d" / f"{ACTION}.py"

    def min_lasts(self, given: float | None) -> float:
        """With none given, that of the installed action stays."""
        if given is None:
            with suppress(OSError, ValueError, IndexError):
                return float(re.findall(r"(?m)^MIN_LASTS = ([\d.]+)$", self.action_file.read_text())[0])
        return given or 0.0

    def action_text(self, home: Path, min_lasts: float) -> str:
        source = files(__package__).joinpath("fail2ban_action.py").read_text("utf-8")
        settings = f"HOME = {str(home)!a}\nMIN_LASTS = {min_lasts:.1f}"
        return re.sub(r"(?m)^HOME = .*\nMIN_LASTS = .*", lambda _: settings, source)

    def install(self, action_text: str) -> list[str]:
        """Returns the jails that the files could not give the action."""
        with self._changing_files():
            planned = plan(self._folder)
            self._write(self.action_file, action_text)
            for name in (EARLY, LATE):
                self._write(self._folder / "jail.d" / name, planned.files.get(name))
        return planned.left_out

    def running_jails(self) -> list[str]:
        try:
            self._ask("ping")
        except RefusedError:
            return []
        return [jail for each in printed_value("fail2ban-client", self._ask("banned")) for jail in each]

    def bring_over(self, jail: str) -> int:
        """Gives a running jail the installed action, and counts its present bans."""
        self._detach(jail)
        self._ask("set", jail, "addaction", ACTION, str(self.action_file), "{}")
        self._call(jail, "start")
        return int(self._call(jail, "bring_over"))

    def waiting(self, jail: str, patience: float) -> int:
        """The reports that the daemon has not taken, once it has all or has taken none for so long."""
        least, deadline = float("inf"), 0.0
        while waiting := int(self._call(jail, "waiting")):
            if waiting < least:
                least, deadline = waiting, time.monotonic() + patience
            if time.monotonic() >= deadline:
                break
            time.sleep(DELIVERY_PAUSE)
        return waiting

    def lift(self) -> None:
        """The ledger stays, so that a later install does not bring back a report that was withdrawn."""
        with self._changing_files():
            for name in (EARLY, LATE):
                self._write(self._folder / "jail.d" / name, None)
            for jail in self.running_jails():
                self._detach(jail)
            if by_hand := plan(self._folder).by_hand:
                raise BridgeError(f"first take {ACTION}.py out of the action of {', '.join(by_hand)}")
            self._write(self.action_file, None)

    def _detach(self, jail: str) -> None:
        if ACTION in self._ask("get", jail, "actions").splitlines()[-1].split(", "):
            with suppress(RefusedError):  # With a damaged ledger it stops all the same.
                self._call(jail, "stop")
            self._ask("set", jail, "delaction", ACTION)

    def _call(self, jail: str, method: str) -> str:
        return self._ask("set", jail, "action", ACTION, method)

    def _ask(self, *words: str) -> str:
        return run("fail2ban-client", "-c", str(self._folder), *words)

    def _write(self, path: Path, text: str | None) -> None:
        # Python would take a new action of the same size and second for the one that it has compiled.
        for compiled in path.parent.glob(f"__pycache__/{path.stem}.*.pyc"):
            compiled.unlink()
        if text is None:
            path.unlink(missing_ok=True)
            return
        path.parent.mkdir(exist_ok=True)
        with drafting(path, replace=True) as draft:
            draft.write_text(text, "utf-8", "surrogateescape")
            draft.chmod(_READABLE)

    @contextmanager
    def _changing_files(self) -> Iterator[None]:
        try:
            if not (self._folder / "jail.conf").exists():
                raise BridgeError(f"{self._folder} has no jail.conf: install fail2ban, or name its --config")
            yield
        except PermissionError:
            raise BridgeError(f"changing {self._folder} needs root") from None
        except OSError as error:
            raise BridgeError(f"cannot change {self._folder}: {error.strerror}") from None
