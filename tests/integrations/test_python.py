import subprocess
import sys

from tests.integrations import manual


def test_the_manuals_code(launch, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("TRUSTD_HOME", str(launch("home").ready().home))
    monkeypatch.chdir(tmp_path)
    for code in manual.blocks("guides/application.md", "python"):
        exec(code, {})
    assert capsys.readouterr().out.splitlines() == ["distrust True", "user:alice", "True", "trust", "True"]


def test_in_the_file_sharing_example_friends_learn_from_the_first_user():
    printed = subprocess.check_output([sys.executable, manual.ROOT / "examples/file_sharing.py"], text=True)
    assert printed.splitlines() == [
        "the first user wasted 2 downloads",
        "the second user wasted 0 downloads",
        "the third user wasted 0 downloads",
    ]
