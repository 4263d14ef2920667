import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [
    pytest.mark.integration,
    pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze"),
]

UNIT = Path(__file__).parents[1] / "deploy/trustd.service"
MAX_EXPOSURE = 1.5


def analyze(*words):
    return subprocess.run(["systemd-analyze", *words], capture_output=True, text=True)


def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    installed = tmp_path / UNIT.name
    installed.write_text(UNIT.read_text().replace("/opt/trustd/bin", str(Path(sys.executable).parent)))
    done = analyze("verify", installed)
    # A misspelt directive is only a warning.
    assert done.returncode == 0 and UNIT.name not in done.stdout + done.stderr, done.stderr


def test_the_unit_is_hardened():
    report = analyze("security", "--offline=true", UNIT).stdout
    assert float(re.search(r"Overall exposure level for \S+ ([\d.]+)", report)[1]) <= MAX_EXPOSURE
