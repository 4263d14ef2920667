from math import inf, nan
from statistics import fmean

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.trust.histories import summary_of, times, units
from trustd.trust.evidence import HOUR, MAX_COUNT, Stakes, Summary
from trustd.trust.summary import extend


@given(st.lists(st.tuples(units, times, units), min_size=1, max_size=30))
def test_any_history_gives_a_summary_that_a_peer_accepts(history):
    summary = None
    for observation in history:
        summary = extend(summary, *observation)
    values, moments, sensitivities = zip(*history, strict=True)
    assert msgspec.msgpack.decode(msgspec.msgpack.encode(summary), type=Summary) == summary
    assert (summary.count, summary.time) == (len(history), max(moments))
    assert summary.mean == pytest.approx(fmean(values))
    assert summary.sensitivity == pytest.approx(fmean(sensitivities))
    assert summary.low <= summary.mean <= summary.high


def test_recent_discounts_older_observations():
    assert summary_of(1, 0).recent == pytest.approx(0.7 / 1.7)
    assert summary_of(0, 1).recent == pytest.approx(1 / 1.7)


def test_low_and_high_follow_the_running_mean():
    summary = summary_of(0.5, 1, 0, 0)
    assert (summary.low, summary.high) == (0.375, 0.75)


def test_reputation_starts_from_the_first_impression():
    assert summary_of(0.9).reputation * 5 == pytest.approx(4.1)


@pytest.mark.parametrize("unit", [1.0, HOUR])
def test_reputation_decays_between_dealings(unit):
    before = msgspec.structs.replace(summary_of(1), reputation=0.9, tau=5000)
    after = extend(before, 0, 5000 * unit, decay_unit=unit)
    assert after.reputation * 5 == pytest.approx(0.2 * 3.2358, abs=1e-4)


def test_the_count_stops_at_its_bound():
    full = msgspec.structs.replace(summary_of(1), count=MAX_COUNT)
    assert extend(full, 0, 1).count == MAX_COUNT


@pytest.mark.parametrize("bad", [nan, inf, -1.0])
@pytest.mark.parametrize("field", Summary.__struct_fields__)
def test_a_summary_out_of_range_is_refused_at_the_door(field, bad):
    encoded = msgspec.msgpack.encode(msgspec.structs.replace(summary_of(1), **{field: bad}))
    with pytest.raises(msgspec.ValidationError):
        msgspec.msgpack.decode(encoded, type=Summary)


@pytest.mark.parametrize("field", Stakes.__struct_fields__)
def test_stakes_of_nan_are_refused_at_the_door(field):
    with pytest.raises(msgspec.ValidationError):
        msgspec.convert({field: nan}, Stakes)
