import json
import sys

import pytest
from click.testing import CliRunner

from trustd.cli.experiment import experiment
from trustd.testnet.experiments import catalog

TOY = """
from functools import partial
from trustd.testnet.experiments.report import *
from trustd.testnet.graphs import read_graph

def run(options, spread):
    if options.rounds:
        raise ExperimentError("drop --rounds")
    if options.graph:
        read_graph(options.graph)
    ys = spread([partial(pow, options.seed, x) for x in (-1, 2)])
    table = Table("Powers", ["name", "y"], [["a|b", ys[0]], ["c", ys[1]], ["d", None]], "A note.")
    plot = Plot("Cost in $ / ^ $", "x", "y", [Line("power", [-1, 2], ys)])
    return Report([table], [plot, plot])

EXPERIMENT = Experiment("Powers of the seed", run)
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    (tmp_path / "toy_powers.py").write_text(TOY)
    monkeypatch.setattr(catalog, "__path__", [str(tmp_path)])
    monkeypatch.chdir(tmp_path)
    yield lambda *args: CliRunner().invoke(experiment, [*args, "--jobs=1"], catch_exceptions=False)
    sys.modules.pop(f"{catalog.__name__}.toy_powers", None)


def test_no_name_or_a_wrong_one_lists_the_experiments(run):
    assert "toy-powers  Powers of the seed" in run().stdout
    assert json.loads(run("--json").stdout) == [{"name": "toy-powers", "summary": "Powers of the seed"}]
    wrong = run("../toy")
    assert wrong.exit_code == 2
    assert "toy-powers: Powers of the seed" in wrong.stderr


def test_it_prints_tables_and_writes_files(run, tmp_path):
    assert run("toy-powers", "--seed=3").stdout == (
        "Powers\nname      y\na|b   0.333\nc         9\nd         -\nA note.\n\n"
    )
    results = tmp_path / "results"
    assert (results / "toy-powers.md").read_text() == (
        "### Powers\n\n| name | y |\n| --- | ---: |\n| a\\|b | 0.333 |\n| c | 9 |\n| d | - |\n\nA note.\n"
    )
    for name in ("toy-powers-cost-in.png", "toy-powers-cost-in-2.png"):
        assert (results / name).read_bytes().startswith(b"\x89PNG")


def test_without_matplotlib_the_rest_is_written_and_holds_no_folder(run, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    (tmp_path / "edges.txt").write_text("1 2")
    result = run("toy-powers", "--json", f"--graph={tmp_path / 'edges.txt'}", "--out=a/b")
    assert "trustd[plot]" in result.stderr
    assert sorted(path.name for path in (tmp_path / "a/b").iterdir()) == ["toy-powers.json", "toy-powers.md"]
    record = json.loads((tmp_path / "a/b/toy-powers.json").read_text())
    assert record == json.loads(result.stdout)
    assert record["options"]["graph"] == "edges.txt"
    assert record["report"]["tables"][0]["rows"][1] == ["c", 1]


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--rounds=3", "drop --rounds"),
        ("--graph=empty", "empty: no edges"),
        ("--scale=1:5", "needs --ratings"),
        ("--out=empty/x", "another folder with --out"),
    ],
)
def test_errors_are_messages(run, tmp_path, flag, message):
    (tmp_path / "empty").touch()
    result = run("toy-powers", flag)
    assert result.exit_code != 0
    assert message in result.stderr
