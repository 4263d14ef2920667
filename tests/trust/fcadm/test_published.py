"""The paper's equations. The first values are its worked example, with the slips put right."""

from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from trustd.trust.fcadm import Judgment, find_rings, find_rings_as_published
from trustd.trust.fcadm.factors import (
    MALICIOUS_DEVIATION,
    Factors,
    item_attack_probabilities,
    item_judgment_factor,
    node_malicious_factor,
    overlap_rate,
)
from trustd.trust.fcadm.schedule import (
    Schedule,
    mean_and_spread,
    reputation,
    trimmed_mean,
    trust_degrees,
    trust_intervals,
)
from trustd.trust.fcadm.values import Interval, Pace
from trustd.trust.fcadm.walks import forward_probability, reputation_difference, step_probabilities

JUDGED = {"u2": [0.3, 0.4, 0.5, 0.7, 0.4, 0.3], "u3": [0.8, 0.7, 0.3, 0.9, 0.8], "u6": [0.3, 0.2, 0.1, 0.3]}
MEANS = {subject: trimmed_mean(values) for subject, values in JUDGED.items()}
ITEMS = [[0.3, 0.4, 0.3], [0.6, 0.7, 0.8], [0.4, 0.5, 0.4, 0.5]]

names = st.sampled_from("abcdefgh")
units = st.sampled_from([0.0, 0.5, 1.0]) | st.floats(0, 1)
any_judgments = st.lists(
    st.builds(Judgment, names, names, units, st.floats(0, 9), st.sampled_from([None, "x", "y"])), max_size=60
)


def close(expected):
    return pytest.approx(expected, abs=5e-5)


def test_trimmed_means():
    assert close({"u2": 0.4, "u3": 0.7667, "u6": 0.25}) == MEANS
    assert trimmed_mean([0.2, 0.6]) == close(0.4)


def test_mean_and_spread():
    assert mean_and_spread(list(MEANS.values())) == close((0.4722, 0.217))


def test_trust_is_clamped():
    assert trust_degrees(MEANS) == close({"u2": 0.4, "u3": 1, "u6": 0})


def test_two_subjects_lie_exactly_at_the_spread_and_stay_put():
    assert trust_degrees({"a": 0.55, "b": 0.6}) == {"a": 0.55, "b": 0.6}


def test_reputation():
    assert reputation([Interval(0.2, 0.6), Interval(0.4, 0.5)]) == close((0.3, 0.55))
    assert reputation([]) == (0.5, 0.5)


def test_item_attack_probabilities():
    found = item_attack_probabilities([sum(each) / len(each) for each in ITEMS], Interval(0.3, 0.55))
    assert found == [close((0.0286, 0.2321)), close((0.1607, 0.3429)), close((0.1071, 0.1286))]


def test_a_trust_interval_spans_the_history_in_time_order():
    history = [Judgment("a", "b", 0.2, 2), Judgment("a", "b", 0.8, 1)]
    assert trust_intervals(history, Pace())["b"] == close((0.5, 0.8))


def test_a_summary_brings_its_own_interval():
    assert trust_intervals([Judgment("a", "b", 0.6, 0, low=0.3, high=0.9)], Pace())["b"] == (0.3, 0.9)


def test_item_judgment_factor_weighs_items_by_deviation():
    items = [(0.3, Interval(0.1, 0.2)), (0.1, Interval(0.3, 0.4))]
    assert item_judgment_factor(items) == close((0.15, 0.25))
    assert item_judgment_factor([(0.0, Interval(0.1, 0.2))]) == (0, 0)


def test_node_malicious_factor_is_a_root_mean_square_with_sorted_ends():
    assert node_malicious_factor([(1.0, Interval(0.2, 0.7)), (0.8, Interval(0.2, 0.4))]) == close(
        (0.3536, 0.7071)
    )


@pytest.mark.parametrize(
    ("factor", "rate"),
    [((0.02, 0.1), 0), ((0.7, 0.9), 1), ((0.2, 0.4), 0.5), ((0.4, 0.4), 1), ((0.1, 0.1), 0)],
)
def test_overlap_is_the_true_one(factor, rate):
    assert overlap_rate(Interval(*factor), MALICIOUS_DEVIATION) == close(rate)


def test_similarity_is_half_subjects_and_half_items():
    judged = [("a", "s", "x"), ("a", "t", "x"), ("b", "s", "x"), ("b", "t", "y")]
    schedule = Schedule([Judgment(rater, subject, 1, 0, item) for rater, subject, item in judged], Pace())
    assert Factors(schedule, Pace()).similarity("a", "b") == close((1 + 1 / 3) / 2)


def test_a_walk_goes_on_near_its_source_and_among_many_neighbours():
    assert [forward_probability(3, distance) for distance in (0, 1, 2)] == close([1, 1, 0.866])


def test_steps_favour_trusted_and_similar_neighbours():
    assert step_probabilities([0.6, 0.2], [0.5, 0.5]) == close([0.7125, 0.2875])
    assert step_probabilities([0.6, 0.2], [0, 0.5]) == close([0, 1])
    assert step_probabilities([0, 0], [0, 0]) == close([0.5, 0.5])


def test_reputation_excludes_nobody_until_two_colluders_differ():
    assert reputation_difference(0.1, [0.9]) == reputation_difference(0.1, [0.9, 0.9]) == 0
    assert reputation_difference(0.4, [0.6, 0.8]) == close(4.5)


def test_walks_find_colluders_and_pass_over_a_lone_liar():
    ring = ["r0", "r1", "r2"]
    judgments = [Judgment(f"h{rater}", f"s{at}", 0.9, 0) for rater in range(12) for at in range(4)]
    judgments += [Judgment(liar, f"s{at}", 0.0, 0) for liar in [*ring, "loner"] for at in range(4)]
    judgments += [Judgment(one, other, 1.0, 1) for one in ring for other in ring]
    (found,) = find_rings_as_published(judgments, Random(1))
    assert found.members == tuple(ring)
    assert set(found.slandered) == {"s0", "s1", "s2", "s3"}


@given(any_judgments)
def test_everything_stays_in_range(judgments):
    schedule = Schedule(judgments, Pace())
    factors = Factors(schedule, Pace())
    for each in [*schedule.reputations.values(), *factors.deviation.values()]:
        assert 0 <= each.low <= each.high <= 1
    for each in [*factors.attack.values(), *factors.item_judgment.values()]:
        assert 0 <= each.low <= each.high <= 0.5 + 1e-9


@given(any_judgments, st.sampled_from([(), ("a",), ("nobody",)]))
def test_rings_are_disjoint_sets_of_raters(judgments, anchors):
    default = find_rings(judgments, Random(1), anchors=anchors)
    for rings in (default, find_rings_as_published(judgments, Random(1))):
        members = [member for ring in rings for member in ring.members]
        assert len(members) == len(set(members))
        assert set(members) <= {each.rater for each in judgments}
    assert not any(anchor in ring.members for ring in default for anchor in anchors)


@pytest.mark.parametrize("find", [find_rings, find_rings_as_published])
@pytest.mark.parametrize("raters", [0, 1, 9])
@pytest.mark.parametrize("value", [0.0, 0.5, 1.0])
def test_no_evidence_one_opinion_and_identical_opinions(find, raters, value):
    judgments = [
        Judgment(str(one), str(other), value, 0) for one in range(raters) for other in range(raters + 1)
    ]
    assert find(judgments, Random(1)) == []


@pytest.mark.parametrize("field", ["value", "low", "high", "time"])
def test_nan_is_refused(field):
    with pytest.raises(ValueError, match="a judgment"):
        Judgment(**{"rater": "a", "subject": "b", "value": 0.5, "time": 0, field: float("nan")})
