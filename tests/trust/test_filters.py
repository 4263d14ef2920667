from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trust.histories import units
from trustd.trust import filters
from trustd.trust.filters import SCREENS, dense

# Histogram, classes removed, and SF by centre: first the true median, then the paper's centre.
REFERENCE = {
    "worked example": (
        {0.1: 2, 0.2: 1, 0.4: 3, 0.6: 2, 0.8: 1, 1.0: 1},
        {0.8, 1.0},
        {0.4: [3.24, 4.16, 3.39, 3.025, 1.875], 0.1: [7.29, 10.4, 8.55, 4.365, 2.93]},
    ),
    "bad-mouthing 10%": (
        {0.1: 1, 0.2: 1, 0.3: 1, 0.8: 9, 0.9: 11, 1.0: 7},
        {0.1, 0.2, 0.3},
        {0.9: [18.56, 31.64, 40.23, 29.8286, 16.4179], 1.0: [23.49, 40.6, 52.38, 35.0, 13.6175]},
    ),
    "ballot stuffing 40%": (
        {0.1: 6, 0.2: 6, 0.3: 6, 0.8: 3, 0.9: 5, 1.0: 4},
        {0.8, 0.9, 1.0},
        {0.3: [3.185, 4.7342, 5.001, 3.414, 1.717], 0.1: [5.265, 8.4142, 8.889, 6.006, 3.013]},
    ),
    "random opinion 10%": (
        {0.1: 1, 0.2: 1, 0.3: 11, 0.4: 5, 0.6: 5, 0.7: 6, 1.0: 1},
        {0.1, 0.2, 1.0},
        {0.4: [10.44, 12.6, 13.23, 10.605, 8.208, 2.5695], 0.6: [7.25, 11.48, 15.39, 9.2509, 6.448, 2.9392]},
    ),
}
HONEST = [0.82, 0.85, 0.88, 0.9, 0.9, 0.93, 0.96, 1.0]


def dropped(screen, values, weights=None):
    return [value for value, kept in zip(values, SCREENS[screen](values, weights), strict=True) if not kept]


@pytest.mark.parametrize("case", REFERENCE)
def test_smoothing_factor_reference_values(case):
    histogram, removed, factors_by_centre = REFERENCE[case]
    for centre, expected in factors_by_centre.items():
        classes, factors = zip(*filters.smoothing_factors(histogram, centre), strict=True)
        assert factors == pytest.approx(expected, abs=1e-4)
        assert set(classes[: factors.index(max(factors)) + 1]) == removed
    ratings = [rated for rated, count in histogram.items() for _ in range(count)]
    assert set(dropped("smoothing-factor", ratings)) == removed


@pytest.mark.parametrize(
    ("value", "expected"), [(0, 0.1), (0.1, 0.1), (0.101, 0.2), (0.1 + 0.2, 0.3), (0.7, 0.7), (1, 1)]
)
def test_a_class_includes_its_upper_end(value, expected):
    assert filters.rating_class(value) == expected


def test_smoothing_factor_drops_a_class_whenever_there_are_two():
    assert dropped("smoothing-factor", [0.9, 0.9, 0.91]) == [0.91]


def test_the_baselines_on_small_examples():
    assert dropped("quartile", [0.1, 0.2, 0.3, 0.4, 0.5]) == [0.1, 0.5]
    assert dropped("control-chart", [0.1, 0.4, 0.5, 0.6, 0.9]) == [0.1, 0.9]
    # 0.55 is near the first mean, and falls only in the second round.
    assert dropped("iterative", [0, 0.55, 1, 1, 1, 1]) == [0, 0.55]


@pytest.mark.parametrize("screen", SCREENS)
@pytest.mark.parametrize("values", [[], [0.3], [0.1] * 30, [0.0, 0.0], [1.0] * 3])
def test_no_one_or_identical_ratings_are_all_kept(screen, values):
    assert dropped(screen, values) == []


@pytest.mark.parametrize("screen", SCREENS)
@given(st.lists(st.tuples(units, st.floats(0, 1e300)), min_size=1, max_size=30))
def test_something_is_kept_whatever_the_order(screen, ratings):
    values, weights = zip(*ratings, strict=True)
    kept = SCREENS[screen](values, weights)
    assert len(kept) == len(values)
    assert any(kept)
    assert SCREENS[screen](values[::-1], weights[::-1]) == kept[::-1]


@given(st.lists(st.tuples(units, st.floats(0.001, 1)), min_size=1, max_size=30))
def test_dense_keeps_most_of_the_weight(ratings):
    values, weights = zip(*ratings, strict=True)
    kept = sum(weight for weight, keep in zip(weights, dense(values, weights), strict=True) if keep)
    assert kept > sum(weights) / 2


def test_dense_follows_a_majority_of_0_or_1_but_takes_no_side_in_a_tie():
    assert dropped("dense", [1] * 6 + [0] * 5) == [0] * 5
    assert dropped("dense", [1] * 5 + [0] * 5) == []


@pytest.mark.parametrize(("usual", "next_step"), [(1, 8 / 9), (7 / 9, 8 / 9), (1, 0.75), (0.25, 0.5)])
def test_dense_keeps_the_next_step_on_a_scale_of_ten_or_five(usual, next_step):
    assert dropped("dense", [usual] * 99 + [next_step]) == []


@pytest.mark.parametrize("weight", [0, 1e-6])
def test_a_swarm_of_weightless_fakes_is_the_outlier(weight):
    values = HONEST + [0.1] * 1000
    assert dropped("dense", values) == HONEST
    assert dropped("dense", values, [1] * len(HONEST) + [weight] * 1000) == [0.1] * 1000


@pytest.mark.parametrize("weight", [0, 1e-6])
def test_weightless_fakes_cannot_bridge_the_gap_to_a_liar(weight):
    stair = [step / 100 for step in range(1, 80)]
    kept = dense([0.0, *HONEST, *stair], [1] * (1 + len(HONEST)) + [weight] * len(stair))
    assert kept[: 1 + len(HONEST)] == [False] + [True] * len(HONEST)


def test_one_heavy_voice_or_none_outvotes_nobody():
    assert dropped("dense", [1, 0, 0.1], [10, 1, 1]) == []
    assert dropped("dense", [*HONEST, 0], [0] * 9) == []


def test_only_the_ratios_of_weights_matter():
    rng = Random(1)
    for _ in range(50):
        values = [rng.choice(HONEST) if rng.random() < 0.7 else rng.random() for _ in range(12)]
        assert dense(values, [1e-200] * 12) == dense(values, [1e200] * 12) == dense(values)
