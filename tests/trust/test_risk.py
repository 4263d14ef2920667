from random import Random
from statistics import fmean

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import json

from trustd.trust.default import assess
from trustd.trust.evidence import Evidence, Opinion, Voice
from trustd.trust.risk import UNKNOWN_RISK, Calibration, prior_risk
from trustd.trust.summary import extend

units = st.floats(0, 1)


def prior(*values, friend=None):
    own = None
    for value in values:
        own = extend(own, value, 0.0)
    opinions = [] if friend is None else [Opinion("ann", extend(None, friend, 0.0), voice=Voice(1, "ann", 1))]
    evidence = Evidence(0.0, own, opinions)
    return prior_risk(evidence, assess(evidence))


def taught(outcomes):
    calibration = Calibration()
    for expected, bad in outcomes:
        calibration = calibration.after(expected, bad)
    return calibration


def test_the_prior_follows_the_evidence():
    assert prior() == pytest.approx(UNKNOWN_RISK)
    assert prior(*[1] * 20) < prior(1) < prior() < prior(0) < prior(*[0] * 20)
    assert prior(friend=1) < 0.05 and prior(friend=0) > 0.7
    assert 0.3 < prior(*[0, 1] * 20) < prior(*[1, 0] * 20) < 0.6


@pytest.mark.parametrize("rate", [0.05, 0.3, 0.7])
def test_the_risk_approaches_the_share_that_goes_badly(rate):
    rng, calibration, risks = Random(1), Calibration(), []
    for _ in range(2000):
        risks.append(calibration.risk(UNKNOWN_RISK))
        calibration = calibration.after(UNKNOWN_RISK, rng.random() < rate)
    assert fmean(risks) == pytest.approx(rate, abs=0.03)


@pytest.mark.parametrize("bad", [True, False])
def test_a_node_that_reports_one_outcome_still_tells_good_from_bad_and_can_relearn(bad):
    outcomes = [(UNKNOWN_RISK, bad)] * 10_000
    calibration = taught(outcomes)
    assert calibration.risk(prior(*[1] * 20)) < 0.2 and calibration.risk(prior(*[0] * 20)) > 0.5
    assert (taught(outcomes + [(UNKNOWN_RISK, not bad)] * 20).risk(UNKNOWN_RISK) > 0.5) != bad


@given(st.lists(st.tuples(units, st.booleans()), max_size=30), units, units)
def test_risk_is_a_chance_that_rises_with_the_prior_and_with_bad_outcomes(outcomes, one, other):
    calibration, (low, high) = taught(outcomes), sorted([one, other])
    assert 0 <= calibration.risk(low) <= calibration.risk(high) + 1e-12 <= 1 + 1e-12
    assert calibration.after(one, False).shift <= calibration.shift <= calibration.after(one, True).shift
    assert json.decode(json.encode(calibration), type=Calibration) == calibration
