"""A testnet's processes form one process group, which nothing outlives and nobody mistakes for another.

- Each process inherits a lock on the file that names the group. While the lock is held, one of them is
  alive, so the system cannot have given the group's number to anyone else. Only then is it signalled.
- The group's leader is a warden that waits on a pipe from the launcher. If the pipe closes without a
  word, however the launcher ended, the warden kills the group.
"""

import fcntl
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from trustd.node.settings import ENVIRONMENT_PREFIX
from trustd.store.errors import trying_to
from trustd.testnet.processes.folder import LaunchError

GRACE = 20.0
POLL = 0.05
_REAPING = 3.0
_WARDEN = ["/bin/sh", "-c", "read released || kill -s KILL 0"]


class _Child(subprocess.Popen[bytes]):
    def poll(self) -> int | None:
        """A Ctrl-C in the midst of it can leave Popen's lock held, and then `wait` never returns."""
        before = signal.pthread_sigmask(signal.SIG_BLOCK, ())
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, (signal.SIGINT, signal.SIGTERM, signal.SIGHUP))
            return super().poll()
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


class Group:
    def __init__(self, file: Path) -> None:
        # Emptied before it is locked, so that a held lock never vouches for an old number.
        self._lock = file.open("wb", buffering=0)
        fcntl.flock(self._lock, fcntl.LOCK_EX)
        lifeline, self._lifeline = os.pipe()
        self._pulse, pulse = os.pipe()
        self._warden = subprocess.Popen(
            _WARDEN,
            stdin=lifeline,
            stdout=pulse,
            stderr=subprocess.DEVNULL,
            process_group=0,
            pass_fds=[self._lock.fileno()],
        )
        os.close(lifeline)
        os.close(pulse)
        self._lock.write(b"%d\n" % self._warden.pid)
        self._children: list[subprocess.Popen[bytes]] = []

    def spawn(self, module: str, words: Sequence[str | Path], log: Path) -> subprocess.Popen[bytes]:
        """Run `python -m module`, without the settings in our own environment."""
        environment = {
            name: text for name, text in os.environ.items() if not name.startswith(ENVIRONMENT_PREFIX)
        }
        with trying_to("start a process"), log.open("ab") as output:
            child = _Child(
                [sys.executable, "-P", "-m", module, *words],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=environment,
                process_group=self._warden.pid,
                pass_fds=[self._lock.fileno()],
            )
        self._children.append(child)
        return child

    def is_stopping(self, wait: float = 0.0) -> bool:
        """Whether someone has signalled the group. The warden stays unreaped, and so keeps the number."""
        watch = select.poll()
        watch.register(self._pulse, select.POLLIN)
        return bool(watch.poll(wait * 1000))

    def living(self) -> int:
        return sum(child.poll() is None for child in self._children)

    def release(self) -> None:
        """Let the processes outlive this one."""
        with suppress(BrokenPipeError):
            os.write(self._lifeline, b"\n")
        self._children.clear()

    def close(self) -> None:
        """End every process that was not released."""
        try:
            for child in self._children:
                child.terminate()
            _wait_for(lambda: not self.living(), GRACE)
        finally:
            for child in self._children:
                child.kill()
                child.wait()
            os.close(self._lifeline)
            os.close(self._pulse)
            self._lock.close()
            self._warden.wait()


def is_running(file: Path) -> bool:
    with trying_to(f"read {file}"):
        try:
            with file.open("rb") as lock:
                fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except (FileNotFoundError, BlockingIOError) as error:
            return isinstance(error, BlockingIOError)
    return False


def stop(file: Path) -> bool:
    """End the group that the file names, and say whether it was running."""
    if not is_running(file):
        return False
    text = file.read_bytes().strip()
    if not text.isdigit() or not 1 < (group := int(text)) < 2**31:
        raise LaunchError(f"{file} is damaged: stop the processes that testnet.json lists yourself")
    # SIGCONT, because a suspended node cannot act on SIGTERM.
    for numbers in ((signal.SIGTERM, signal.SIGCONT), (signal.SIGKILL,)):
        for number in numbers:
            _signal(group, number)
        if _wait_for(lambda: not is_running(file), GRACE):
            _wait_for(lambda: not _signal(group, 0), _REAPING)
            return True
    raise LaunchError(f"the process group {group} does not end; is it another user's?")


def _signal(group: int, number: int) -> bool:
    try:
        os.killpg(group, number)
    except (ProcessLookupError, PermissionError):
        return False
    return True


def _wait_for(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not (met := condition()) and time.monotonic() < deadline:
        time.sleep(POLL)
    return met
