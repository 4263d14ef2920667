import pytest

from trustd.testnet.experiments.catalog.ratings import run
from trustd.testnet.experiments.report import ExperimentError, Options


def in_turn(jobs):
    return [job() for job in jobs]


def test_fakes_reverse_the_mean_but_not_the_default():
    (table,) = run(Options(quick=True), in_turn).tables
    figures = {row[0]: dict(zip(table.columns, row, strict=True)) for row in table.rows}
    assert figures["default"]["foresight"] > 0.75
    assert figures["default"]["sybil 50"] > 0.9
    assert figures["mean"]["sybil 50"] < 0.1


def test_a_small_file_leaves_figures_out(tmp_path):
    path = tmp_path / "few.csv"
    path.write_text("rater,subject,value,time\na,b,1,1\nb,c,1,2\nc,a,1,3\n")
    for table in run(Options(ratings=path), in_turn).tables:
        assert {cell for row in table.rows for cell in row[1:]} == {None}


@pytest.mark.parametrize(("rows", "cause"), [("a,b,1,5\nb,a,1,5\n", "span"), ("a,b,7,5\n", "--scale")])
def test_an_unfit_file_is_refused(tmp_path, rows, cause):
    path = tmp_path / "unfit.csv"
    path.write_text(f"rater,subject,value,time\n{rows}")
    with pytest.raises(ExperimentError, match=cause):
        run(Options(ratings=path), in_turn)
