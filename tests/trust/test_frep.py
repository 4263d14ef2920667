from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trust import histories
from tests.trust.histories import summary_of
from trustd.trust import frep
from trustd.trust.evidence import Evidence, Opinion
from trustd.trust.frep import Conduct


def vote(*votes, own=None):
    opinions = [
        Opinion(f"w{index}", summary_of(value), credibility=credibility)
        for index, (value, credibility) in enumerate(votes)
    ]
    return frep.assess(Evidence(0, own, opinions))


@pytest.mark.parametrize(
    ("counters", "recommended", "expected"),
    [
        ((8, 2, 0, 0), 0.5, (10, 0, 1.0, 0.8333)),
        ((8, 2, 2, 1), 0.8, (10, 3, 0.625, 0.6833)),
        ((8, 2, 5, 1), 0.8, (10, 14, 0.2632, 0.4421)),
        ((8, 2, 0, 3), 0.2, (10, 9, 0.3571, 0.3048)),
    ],
)
def test_reference_values(counters, recommended, expected):
    conduct = Conduct(*counters)
    assert (
        conduct.service_points,
        conduct.malice_points,
        frep.local_credibility(conduct),
        frep.credibility(conduct, recommended),
    ) == pytest.approx(expected, abs=1e-4)


def test_with_no_history_the_recommendation_stands_alone():
    assert frep.credibility(Conduct(), 0.8) == 0.8
    assert frep.credibility(Conduct(), frep.recommended_credibility([])) == 0.5


def test_recommenders_count_by_similarity():
    assert frep.recommended_credibility([(0.6, 1), (0.2, 0), (0, 0)]) == pytest.approx(0.75)
    assert Conduct().similarity == 0
    assert Conduct(1).similarity < Conduct(10, false_authored=5).similarity < Conduct(10).similarity < 1


def test_counters_fade_back_to_the_recommendation():
    liar = Conduct(false_authored=8)
    assert liar.faded(frep.HALF_LIFE).false_authored == pytest.approx(4)
    assert frep.credibility(liar) < frep.REFUSAL_THRESHOLD
    assert frep.credibility(liar.faded(20 * frep.HALF_LIFE)) == pytest.approx(0.5, abs=1e-3)


def test_an_honest_node_that_errs_at_times_is_never_refused():
    conduct = Conduct()
    for number in range(1, 2000):
        conduct = conduct.after("true_authored" if number % 10 else "false_authored", 0)
        assert frep.credibility(conduct) > 0.5


def test_relaying_does_not_wash_out_lies():
    conduct = Conduct(false_authored=5)
    for _ in range(100):
        conduct = conduct.after("true_relayed", 0)
    assert conduct.false_authored == 5


@given(st.lists(st.tuples(st.sampled_from(get_args(frep.Deed)), histories.times)), histories.units)
def test_credibility_stays_in_range(deeds, recommended):
    conduct = Conduct()
    for deed, time in deeds:
        conduct = conduct.after(deed, time)
    assert 0 <= frep.credibility(conduct, recommended) <= 1


@pytest.mark.parametrize(
    ("claimed", "known", "expected"),
    [(0.9, 0.6, True), (0.1, 0.9, False), (0.45, 0.55, None), (0.5, 1, None)],
)
def test_agreement(claimed, known, expected):
    assert frep.agrees(summary_of(claimed), summary_of(known)) is expected


def test_credibility_outweighs_numbers():
    assessment = vote((1, 0.9), (0, 0.3), (0, 0.3))
    assert (assessment.score, assessment.verdict) == (pytest.approx(0.6), "trust")


def test_discredited_voters_are_not_heard_however_many():
    assert vote((1, 0.5), *[(0, 0.29)] * 20).score == 1


def test_a_tie_or_no_usable_vote_is_unknown():
    assert (vote().verdict, vote().confidence) == ("unknown", 0)
    assert vote((1, 0.5), (0, 0.5)).verdict == "unknown"
    assert vote((1, 0), (0.5, 1)).verdict == "unknown"


def test_one_vote_and_identical_votes_decide():
    one, many = vote((0, 0.5)), vote(*[(0, 0.5)] * 20)
    assert one.verdict == many.verdict == "distrust"
    assert 0 < one.confidence < many.confidence


def test_an_own_confirmed_vote_stands():
    assert vote(*[(1, 1)] * 20, own=summary_of(0)).verdict == "distrust"


@given(histories.evidence)
def test_any_evidence_gives_an_answer_in_range(evidence):
    histories.assert_well_formed(frep.assess(evidence), evidence)
