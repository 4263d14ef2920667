import json
import os
import subprocess
import sys

import pytest

from trustd.cli import output
from trustd.cli.output import print_json, print_table, printable, progress

HOSTILE = "a\x1b[2J\x9b\u202e\n\U000e0041[bold]é"


def test_printable():
    assert printable(HOSTILE) == r"a\x1b[2J\x9b\u202e\n\U000e0041[bold]é"


def test_json_keeps_the_value_and_hides_nothing(capsys):
    print_json({"name": HOSTILE})
    printed = capsys.readouterr().out
    assert json.loads(printed) == {"name": HOSTILE}
    assert printed.replace("\n", "").isprintable()


def test_a_piped_table_is_aligned(capsys):
    print_table(["name", "score"], [["日本", 0.12345], ["b", None], ["c", -0.0001]], "Title")
    assert capsys.readouterr().out == "Title\nname  score\n日本  0.123\nb         -\nc     0.000\n"


@pytest.mark.parametrize("terminal", [True, False])
@pytest.mark.parametrize("name", [HOSTILE, "f" * 300])
def test_a_cell_is_neither_cut_nor_interpreted(capsys, monkeypatch, terminal, name):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
    monkeypatch.setenv("COLUMNS", "80")
    print_table(["name"], [[name]])
    assert printable(name) in capsys.readouterr().out


def test_progress_without_a_terminal_is_plain_and_rare(capsys, monkeypatch):
    monkeypatch.setattr(output, "PLAIN_PROGRESS_SECONDS", float("inf"))
    with progress("work", 3) as advance:
        advance()
        monkeypatch.setattr(output, "PLAIN_PROGRESS_SECONDS", 0)
        advance(2)
    assert capsys.readouterr() == ("", "work: 3/3\n")


def test_progress_on_a_terminal_is_a_bar_on_stderr(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    with progress("[work]", 2) as advance:
        advance()
    printed = capsys.readouterr()
    assert not printed.out
    assert "[work]" in printed.err and "1/2" in printed.err


@pytest.mark.parametrize("call", ["print_table(['a'], [[1]])", "print_json([1])"])
def test_a_closed_pipe_is_quiet(call):
    script = f"from trustd.cli.output import *\n@click.command()\ndef main(): {call}\nmain()"
    reader, writer = os.pipe()
    os.close(reader)
    result = subprocess.run([sys.executable, "-c", script], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert result.stderr == b""
