from itertools import chain, cycle, repeat
from math import nan
from random import Random

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trust.histories import units
from trustd.trust.probation import MAX_TESTS, Probation, begin


def served(probation, outcomes):
    for outcome in outcomes:
        probation = probation.after(outcome)
        if probation.first_impression is not None:
            break
    return probation


@pytest.mark.parametrize("value", [0, 0.5, 1])
def test_a_steady_newcomer_serves_the_secret_length(value):
    lengths = set()
    for seed in range(100):
        probation = served(begin(Random(seed)), repeat(value))
        assert probation.first_impression == pytest.approx(value)
        assert probation.tests == probation.secret_length
        lengths.add(probation.tests)
    assert lengths == set(range(5, 16))


def test_an_erratic_newcomer_serves_the_longest_probation():
    probation = served(Probation(5), cycle([0, 1]))
    assert (probation.tests, probation.first_impression) == (MAX_TESTS, pytest.approx(0.5))


def test_a_change_of_behaviour_prolongs_it_and_the_failures_are_remembered():
    probation = served(Probation(8), chain([0] * 7, repeat(1)))
    assert probation.tests > 8
    assert probation.first_impression < 0.5


def test_a_finished_probation_is_final():
    probation = served(Probation(5), repeat(1))
    assert probation.after(0) == probation


@given(st.integers(), st.lists(units, min_size=1, max_size=10))
def test_every_probation_ends_and_survives_storage(seed, outcomes):
    probation = served(begin(Random(seed)), cycle(outcomes))
    assert probation.secret_length <= probation.tests <= MAX_TESTS
    assert 0 <= probation.first_impression <= 1
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(probation), type=Probation) == probation


@pytest.mark.parametrize("value", [nan, -0.1, 1.1])
def test_an_outcome_out_of_range_is_refused(value):
    with pytest.raises(ValueError, match="from 0 to 1"):
        Probation(5).after(value)
