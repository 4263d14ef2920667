import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trust import histories
from tests.trust.histories import summary_of
from trustd.trust import beta
from trustd.trust.beta import Belief
from trustd.trust.evidence import Evidence, Opinion, nobody_knows


def figures(belief):
    return (*belief, belief.score, belief.confidence, belief.trustworthiness)


@pytest.mark.parametrize(
    ("outcomes", "expected"),
    [
        ((), (1, 1, 0.5, 0, 0.3784)),
        ((1,), (1.7, 0.7, 0.7083, 0.1461, 0.5504)),
        ((1, 1), (2.19, 0.49, 0.8172, 0.302, 0.6595)),
        ((1, 1, 0), (1.533, 1.343, 0.533, 0.1222, 0.4356)),
        ((1, 1, 0, 1), (2.0731, 0.9401, 0.688, 0.1988, 0.5569)),
    ],
)
def test_first_hand_reference_values(outcomes, expected):
    assert figures(beta.belief(summary_of(*outcomes))) == pytest.approx(expected, abs=1e-4)


def test_combined_reference_values():
    first_hand = beta.belief(summary_of(1, 1, 0, 1))
    reports = [Belief(3.0, 0.4), Belief(2.0, 1.0), Belief(0.3, 3.0)]
    assert [beta.deviates(report, first_hand) for report in reports] == [False, False, True]
    expected = (3.0039, 1.0041, 0.7495, 0.3292, 0.6351)
    assert figures(beta.blend(first_hand, reports[:2])) == pytest.approx(expected, abs=1e-4)


def test_the_deviation_test_works_both_ways():
    assert beta.deviates(Belief(3, 0.3), Belief(0.3, 3))
    assert beta.deviates(Belief(0.3, 3), Belief(3, 0.3))


@given(st.lists(histories.units, max_size=40))
def test_the_closed_form_is_the_papers_recurrence(outcomes):
    good = bad = 1.0
    for outcome in outcomes:
        good, bad = 0.7 * good + outcome, 0.7 * bad + 1 - outcome
    assert beta.belief(summary_of(*outcomes)) == pytest.approx((good, bad), abs=1e-9)


def test_confidence_is_clamped_at_zero():
    assert Belief(0.5, 0.5).confidence == 0


def test_no_evidence_is_unknown():
    assert beta.assess(Evidence(0)) == nobody_knows()


def test_first_hand_evidence_stands_alone():
    assessment = beta.assess(Evidence(0, summary_of(1)))
    assert (assessment.score, assessment.confidence) == pytest.approx((0.7083, 0.1461), abs=1e-4)


@pytest.mark.parametrize("witnesses", [1, 20])
@pytest.mark.parametrize(("value", "verdict"), [(1, "trust"), (0, "distrust"), (0.5, "unknown")])
def test_identical_opinions_decide(witnesses, value, verdict):
    opinions = [Opinion(f"w{index}", summary_of(value)) for index in range(witnesses)]
    assert beta.assess(Evidence(0, None, opinions)).verdict == verdict


def test_the_newer_report_weighs_more():
    assessment = beta.assess(
        Evidence(9, None, [Opinion("old", summary_of(1)), Opinion("new", summary_of(0, time=9))])
    )
    weights = {witness.node: witness.weight for witness in assessment.witnesses}
    assert weights["old"] == pytest.approx(0.7 * weights["new"])
    assert assessment.verdict == "distrust"


@given(histories.evidence)
def test_any_evidence_gives_an_answer_in_range(evidence):
    histories.assert_well_formed(beta.assess(evidence), evidence)
