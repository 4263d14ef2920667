"""Running a system's own commands, never through a shell."""

import ast
import os
import shutil
import subprocess
from typing import Any

from trustd.integrations.bridges.frame import BridgeError

TIMEOUT = 600.0
MAX_COMPLAINT = 300


class RefusedError(BridgeError):
    """The program ran, and failed."""


def run(program: str, *arguments: str, stdin: int = subprocess.DEVNULL) -> str:
    """Its output."""
    path = shutil.which(program) or shutil.which(program, path="/usr/sbin:/sbin")
    if path is None:
        raise BridgeError(f"{program} is not installed, or not on the PATH")
    try:
        done = subprocess.run(
            [path, *arguments],
            stdin=stdin,
            capture_output=True,
            encoding="utf-8",
            errors="surrogateescape",
            timeout=TIMEOUT,
            # So that its words, and the order of fail2ban's, are the same each time.
            env=os.environ | {"LC_ALL": "C.UTF-8", "PYTHONHASHSEED": "0"},
        )
    except subprocess.TimeoutExpired:
        raise BridgeError(f"{program} did not finish in {TIMEOUT:.0f} s") from None
    except OSError as error:
        raise BridgeError(f"cannot run {path}: {error.strerror}") from None
    if done.returncode:
        lines = (done.stderr.strip() or done.stdout.strip() or f"status {done.returncode}").splitlines()
        complaint = next((each for each in lines if "error" in each.lower()), lines[0])
        raise RefusedError(f"{program} failed: {' '.join(complaint.split())[:MAX_COMPLAINT]}")
    return done.stdout


def printed_value(program: str, text: str) -> Any:
    """Read a Python value that the program has printed."""
    try:
        return ast.literal_eval(text)
    except (
        SyntaxError,
        ValueError,
        TypeError,
        RecursionError,
        MemoryError,
    ):  # The last two mean deep nesting.
        raise BridgeError(f"cannot understand what {program} printed: {text[:MAX_COMPLAINT]!r}") from None
