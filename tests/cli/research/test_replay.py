import csv
import io

import pytest
from click.testing import CliRunner

from trustd.cli.main import main

RATINGS = 'rater,subject,rating,time\ncy,shop,1,30\nann,shop,10,10\nbob,shop,-5,20\n=evil(),"a,b",1,30\n'


@pytest.fixture
def run(tmp_path):
    path = tmp_path / "ratings.csv"
    path.write_text(RATINGS)
    return lambda *flags: CliRunner().invoke(main, ["replay", str(path), *flags])


def rows(result):
    assert result.exit_code == 0, result.output
    return list(csv.reader(io.StringIO(result.stdout)))


def test_prints_a_line_a_row_in_file_order_with_names_as_text(run):
    assert rows(run("--scale=-10:10", "--model", "mean")) == [
        ["rater", "subject", "score"],
        ["cy", "shop", "0.625"],
        ["ann", "shop", "0.5"],
        ["bob", "shop", "1.0"],
        ["'=evil()", "a,b", "0.5"],
    ]


def test_risk_is_a_further_column_that_no_baseline_has(run):
    header, *lines = rows(run("--scale=-10:10", "--risk"))
    assert header == ["rater", "subject", "score", "risk"]
    assert [line[:3] for line in lines] == rows(run("--scale=-10:10"))[1:]
    assert float(lines[2][3]) < float(lines[1][3]) == 0.2
    assert "drop --risk" in run("--scale=-10:10", "--risk", "--model=mean").stderr


def test_skipped_rows_still_count_as_history(run):
    _, bob, _ = rows(run("--scale=-10:10", "--skip", "2"))
    assert float(bob[2]) > 0.5
    assert rows(run("--scale=-10:10", "--skip", "9")) == [["rater", "subject", "score"]]


@pytest.mark.parametrize(
    ("flags", "named"), [((), "--scale"), (("--skip=-1",), "--skip"), (("--model=best",), "eigentrust")]
)
def test_bad_input_names_its_cure(run, flags, named):
    result = run(*flags)
    assert result.exit_code != 0
    assert named in result.stderr


def test_composed_and_decomposed_accents_make_one_person(tmp_path):
    def replay(first, second):
        path = tmp_path / "accents.csv"
        path.write_text(f"{first},shop,0,1\n{second},shop,1,2\nann,{first},0,3\nbob,{second},1,4\n", "utf-8")
        return rows(CliRunner().invoke(main, ["replay", str(path)]))

    composed, decomposed = "Jos\u00e9", "Jose\u0301"
    assert replay(decomposed, composed) == replay(composed, decomposed) == replay(composed, composed)
    assert replay(decomposed, decomposed)[1][0] == decomposed
