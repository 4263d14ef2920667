import json
import os
import sys

import pytest
from click.testing import CliRunner

from trustd.cli.research.experiment import experiment
from trustd.testnet.experiments import catalog, fingerprints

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
STAGES = """
from functools import partial
from pathlib import Path
from trustd.testnet.experiments.report import *

def job(number):
    with open("log", "a") as log:
        print(number, file=log)
    if number == 2 and Path("fail").exists():
        Path("fail").unlink()
        raise KeyboardInterrupt
    return Line("tenfold", [number], [10 * number])

def run(options, spread):
    lines = spread([partial(job, 1), partial(job, 2)])
    [last] = spread([partial(job, sum(line.y[0] for line in lines))])
    return Report([Table("Stages", ["y"], [last.y])])

EXPERIMENT = Experiment("Two stages", run)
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


def test_several_seeds_give_the_mean_and_spread(run, tmp_path):
    printed = run("toy-powers", "--seed=2", "--seeds=2").stdout
    assert "c     502004.0 ± 709935.2\nd     -\n" in printed
    assert "over the seeds 2, 1002." in printed
    record = json.loads((tmp_path / "results/toy-powers.json").read_text())
    assert record["seeds"]["1002"]["tables"][0]["rows"][1] == ["c", 1002**2]
    assert record["report"]["plots"][0]["lines"][0]["y"][1] == 502004


@pytest.fixture
def ran(tmp_path, run):
    """Runs an experiment in two stages, whose second job fails once. Gives the jobs that began."""
    (tmp_path / "toy_powers.py").write_text(STAGES)
    (tmp_path / "edges.txt").write_text("1 2")
    (tmp_path / "fail").touch()

    def ran(*flags):
        (tmp_path / "log").write_text("")
        result = run("toy-powers", "--graph=edges.txt", *flags)
        return result, (tmp_path / "log").read_text().split()

    result, jobs = ran()
    assert (result.exit_code, jobs) == (1, ["1", "2"])
    assert "The same command resumes" in result.stderr
    return ran


def test_an_interrupted_run_resumes_and_leaves_nothing_behind(ran, tmp_path):
    resumed, jobs = ran()
    assert jobs == ["2", "30"]
    assert not list(tmp_path.glob("results/*.unfinished"))
    afresh, jobs = ran()
    assert jobs == ["1", "2", "30"]
    assert resumed.stdout == afresh.stdout


@pytest.mark.parametrize("change", ["option", "seed", "file", "code", "damage", "trap"])
def test_a_kept_result_counts_only_if_it_is_sound_and_of_the_same_run(ran, tmp_path, monkeypatch, change):
    [kept] = tmp_path.glob("results/*.unfinished/*")
    if change == "file":
        (tmp_path / "edges.txt").write_text("1 3")
    elif change == "code":
        monkeypatch.setattr(fingerprints, "code_fingerprint", lambda: "another")
    elif change == "damage":
        kept.write_bytes(kept.read_bytes()[:-2])
    elif change == "trap":
        kept.write_bytes(b"cos\nmkdir\n(Vsprung\ntR.")
    _, jobs = ran(*{"option": ["--quick"], "seed": ["--seed=2"]}.get(change, []))
    assert jobs == ["1", "2", "30"]
    assert not (tmp_path / "sprung").exists()


def test_an_input_may_be_a_pipe(run):
    source, sink = os.pipe()
    os.write(sink, b"1 2")
    os.close(sink)
    assert run("toy-powers", f"--graph=/dev/fd/{source}", "--seeds=2").exit_code == 0
    os.close(source)


def test_a_scheduler_needs_dask(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = CliRunner().invoke(experiment, ["fcadm", "--scheduler=tcp://127.0.0.1:1", f"--out={tmp_path}"])
    assert "pip install 'trustd[dask]'" in result.stderr


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--rounds=3", "drop --rounds"),
        ("--graph=empty", "empty: no edges"),
        ("--scheduler=tcp://127.0.0.1:1", "start more workers instead"),
        ("--scale=1:5", "needs --ratings"),
        ("--out=empty/x", "another folder with --out"),
    ],
)
def test_errors_are_messages(run, tmp_path, flag, message):
    (tmp_path / "empty").touch()
    result = run("toy-powers", flag)
    assert result.exit_code != 0
    assert message in result.stderr
