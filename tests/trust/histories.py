"""Summaries and evidence for the models' tests."""

from hypothesis import strategies as st

from trustd.trust.evidence import MAX_TIME, Evidence, Opinion, Stakes, Temper
from trustd.trust.summary import extend


def summary_of(*values, time=0.0, sensitivity=0.5):
    summary = None
    for value in values:
        summary = extend(summary, value, time, sensitivity)
    return summary


units = st.floats(0, 1)
times = st.floats(0, MAX_TIME)
summaries = st.builds(
    lambda values, time, sensitivity: summary_of(*values, time=time, sensitivity=sensitivity),
    st.lists(units, min_size=1, max_size=6),
    times,
    units,
)
stakes = st.builds(Stakes, units, units, units)
opinions = st.lists(
    st.tuples(summaries, st.sampled_from(["trusted", "neighbour", "stranger"]), units), max_size=6
).map(lambda drawn: [Opinion(f"w{index}", *fields) for index, fields in enumerate(drawn)])
evidence = st.builds(
    Evidence, times, st.none() | summaries, opinions, stakes, st.builds(Temper, units), st.none() | units
)


def assert_well_formed(assessment, evidence):
    assert 0 <= assessment.score <= 1
    assert 0 <= assessment.confidence <= 1
    assert sorted(witness.node for witness in assessment.witnesses) == sorted(
        opinion.witness for opinion in evidence.opinions
    )
    assert all(0 <= witness.value <= 1 and witness.weight >= 0 for witness in assessment.witnesses)
    assert all(witness.used or witness.weight == 0 for witness in assessment.witnesses)
    assert sum(witness.weight for witness in assessment.witnesses) <= 1 + 1e-9
    assert assessment.reasons
