"""Runs each file of isolated/ inside a network namespace that has only loopback."""

import os
import sys
from pathlib import Path

import pytest

from tests.integrations.manual import ROOT
from tests.netns import loopback_only

MAX_SECONDS = 600
CHECKS = sorted(Path(__file__).with_name("isolated").glob("check_*.py"))


@pytest.mark.integration
@pytest.mark.timeout(MAX_SECONDS + 30)
@pytest.mark.parametrize("check", CHECKS, ids=lambda path: path.stem.removeprefix("check_"))
def test_against_the_real_program(check, tmp_path):
    try:
        space = loopback_only()
    except pytest.skip.Exception as reason:
        pytest.fail(f"{reason}; run tests/install-programs.sh, and the tests as root")
    with space:
        done = space.run(
            *(
                sys.executable,
                "-m",
                "pytest",
                "-q",
                "-p",
                "no:cacheprovider",
                f"--basetemp={tmp_path}",
                check,
            ),
            cwd=ROOT,
            env={name: value for name, value in os.environ.items() if not name.startswith("PYTEST_")},
            check=False,
            timeout=MAX_SECONDS,
        )
    assert done.returncode == 0, done.stdout + done.stderr
