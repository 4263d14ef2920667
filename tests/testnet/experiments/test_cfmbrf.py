import pytest

from trustd.testnet.experiments.catalog.cfmbrf import run
from trustd.testnet.experiments.report import ExperimentError, Options
from trustd.testnet.experiments.terminals import GULLIBLE, PARANOID, deal


@pytest.fixture(scope="module")
def tables():
    return run(Options(quick=True), lambda jobs: [job() for job in jobs]).tables


def test_importance_saves_about_half_of_the_queries(tables):
    everyone, _, saved = (row[1] for row in tables[0].rows)
    assert everyone == 9
    assert 0.4 < saved < 0.65


def test_fewer_peers_are_asked_as_ta_grows(tables):
    never_cached, briefly, long = (row[1] for row in tables[2].rows)
    assert never_cached > briefly > long > 0


def test_liars_lift_a_reputation_and_own_dealings_hold_it_down(tables):
    before, after = ([row[column] for row in tables[3].rows] for column in (1, 2))
    assert before == sorted(before)
    assert before[-1] > 2.5 > after[4]
    assert after[0] < 1


def test_minimum_intervals_match_the_papers_tables(tables):
    for _, _, _, at_45_percent, table_v, asking_all, table_vi in tables[4].rows:
        assert at_45_percent == pytest.approx(table_v, rel=0.04, abs=0.015)
        assert asking_all == pytest.approx(table_vi, rel=0.04, abs=0.015)


def test_a_network_of_strangers_starts_to_deal_and_character_matters():
    dealings = deal("all", 1000, 1000, seed=1)
    assert dealings.rate(True, (GULLIBLE,)) > dealings.rate(True, (PARANOID,)) > 0.4
    assert dealings.rate(False, (PARANOID,)) < dealings.rate(False, (GULLIBLE,)) < 0.4


def test_the_size_is_fixed():
    with pytest.raises(ExperimentError, match="--nodes"):
        run(Options(nodes=20), list)
