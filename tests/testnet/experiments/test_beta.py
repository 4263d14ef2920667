import pytest
from msgspec.structs import replace

from trustd.testnet.experiments.catalog.beta import run
from trustd.testnet.experiments.report import ExperimentError, Options
from trustd.testnet.experiments.trading import (
    BETA,
    METHODS,
    TRAD,
    Market,
    flood_errors,
    omtf,
    plain_average,
    rce,
)
from trustd.trust.summary import extend

GOOD, BAD = extend(None, 1.0, 0), extend(None, 0.0, 0)
SMALL = Market(nodes=12, trades=12, askers=1)


def test_rce_is_a_root_mean_square_over_the_scored():
    assert rce({"a": 0.7, "b": 0.4}, {"a": 1, "b": 0, "asker": 1}) == pytest.approx(0.125**0.5)


def test_the_plain_average_counts_every_rating():
    assert plain_average([replace(GOOD, count=3), BAD]) == 0.75
    assert plain_average([]) == 0.5


def test_omtf_believes_whoever_served_well():
    reports = {"fair": GOOD, "cheat": BAD}
    assert omtf(None, reports, {}) == 0.5
    assert omtf(None, reports, {"node:fair": GOOD, "node:cheat": BAD}) > 0.5


def test_a_flood_finds_every_node_and_depth_0_only_own_partners():
    honest = replace(SMALL, malicious=0)
    assert flood_errors(honest)[TRAD].against_role == [0]
    assert flood_errors(replace(honest, depth=0))[TRAD].against_role[0] > 0.1


def test_a_seed_gives_one_result():
    market = replace(SMALL, malicious=0.5, rate=0.5)
    assert flood_errors(market) == flood_errors(market) != flood_errors(replace(market, seed=2))


def test_with_half_malicious_the_default_meets_the_target_and_the_others_do_not():
    report = run(Options(quick=True), lambda jobs: [job() for job in jobs])
    target, by_share = report.tables[:2]
    assert target.rows[0][1] <= 0.10
    few, half = (dict(zip(METHODS, row[1:], strict=True)) for row in by_share.rows)
    assert half[TRAD] > half[BETA] > 0.10
    assert half[TRAD] > few[TRAD]
    assert len(report.plots) == len(report.tables) - 1


@pytest.mark.parametrize("options", [Options(nodes=3), Options(rounds=5)])
def test_unfit_options_are_refused(options):
    with pytest.raises(ExperimentError):
        run(options, list)
