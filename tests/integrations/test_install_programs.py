"""The script sees a PATH with none of the programs, and a `sudo` that only takes notes."""

import shutil
import subprocess

from tests.integrations.manual import ROOT


def install(folder, *present):
    fakes = {
        "id": "echo 1000",
        "sudo": f'echo "$*" >> {folder}/log; [ "$1" != tee ] || while read -r _; do :; done',
    }
    for name in ("id", *present):
        (folder / name).write_text(f"#!/bin/sh\n{fakes.get(name, '')}\n")
        (folder / name).chmod(0o755)
    (folder / "tests").mkdir()
    (folder / ".programs").mkdir()
    command = [shutil.which("bash"), shutil.copy(ROOT / "tests/install-programs.sh", folder / "tests")]
    return subprocess.run(command, env={"PATH": str(folder)}, capture_output=True, text=True)


def test_only_what_is_missing_is_installed_and_no_service_may_start(tmp_path):
    assert install(tmp_path, "apt-get", "dpkg", "mkdir", "rm", "sudo", "chromium").returncode == 0
    before, _, after = (tmp_path / "log").read_text().partition("apt-get install")
    assert "tee /usr/sbin/policy-rc.d" in before
    assert "rm -f /usr/sbin/policy-rc.d" in after
    assert "qbittorrent-nox" in after
    assert "chromium" not in after


def test_without_apt_it_says_what_to_install(tmp_path):
    done = install(tmp_path)
    assert done.returncode == 1
    assert "qbittorrent-nox" in done.stderr
    assert "install them yourself" in done.stderr
