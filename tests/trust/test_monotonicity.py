"""More good evidence never lowers a score, and more bad evidence never raises it.

The docs of the default model list the exceptions, and each test steps around those and no others.
"""

from random import Random

import pytest
from msgspec.structs import replace

from trustd.trust import voices
from trustd.trust.default import AMPLE, assess
from trustd.trust.evidence import DAY, Evidence, Opinion
from trustd.trust.summary import extend
from trustd.trust.web import trace

NOW = 1000 * DAY
NODES = "abcdefghijkl"
CASES = 1500


def any_summary(rng):
    summary, time, quality = None, NOW - rng.choice([0, 30, 700]) * DAY, rng.choice([0, 0.3, 0.7, 1])
    for _ in range(rng.choice([1, 1, 2, 3, 4, 5, 20])):
        summary = extend(summary, rng.random() if rng.random() < 0.3 else float(rng.random() < quality), time)
    return summary


def any_evidence(rng):
    lists = {
        node: {other: rng.random() for other in rng.sample(NODES, rng.randrange(4))}
        for node in ("me", *NODES)
    }
    web = trace("me", lists.get)
    opinions = [
        Opinion(
            name,
            any_summary(rng),
            credibility=rng.choice([0.1, 0.5, 0.5, 0.9]),
            agreed=rng.choice([0, 0, 9]),
            disagreed=rng.choice([0, 0, 0, 1]),
            voice=web.voice(name),
            in_ring=rng.random() < 0.1,
            opposed=rng.choice([0, 0, 0, 4]),
        )
        for name in rng.sample(NODES, rng.randint(1, len(NODES)))
    ]
    return Evidence(NOW, rng.choice([None, any_summary(rng)]), opinions, caution=rng.uniform(1, 4))


def cases(seed):
    rng = Random(seed)
    return ((any_evidence(rng), rng) for _ in range(CASES))


def assert_moves(direction, before, after):
    assert direction * (assess(after).score - assess(before).score) > -1e-9, (before, after)


def test_one_more_witness_moves_the_score_only_its_way():
    for evidence, _ in cases(1):
        first, *rest = evidence.opinions
        assert_moves(voices.side(first.summary), replace(evidence, opinions=rest), evidence)


@pytest.mark.parametrize("direction", [1, -1])
def test_a_witnesss_further_dealing_moves_the_score_only_its_way(direction):
    for evidence, rng in cases(2):
        first, *rest = evidence.opinions
        old = first.summary
        value = at_least_as_far(rng, direction, 0.5, old.mean, old.recent)
        new = extend(old, value, NOW)
        if voices.side(new) == -direction:
            new = replace(new, time=old.time)
        assert_moves(direction, evidence, replace(evidence, opinions=[replace(first, summary=new), *rest]))


@pytest.mark.parametrize("direction", [1, -1])
def test_an_own_dealing_moves_the_score_only_its_way(direction):
    for evidence, rng in cases(3):
        old = evidence.own
        earlier = (old.mean, old.recent) if old else ()
        score = assess(evidence).score
        value = at_least_as_far(rng, direction, 0.5, score, *earlier)
        lags = old and direction * (voices.leaning(old) - (2 * score - 1)) < 0
        new = extend(old, value, old.time if lags else NOW)
        if new.count != AMPLE or voices.side(new) != -direction:
            assert_moves(direction, evidence, replace(evidence, own=new))


def at_least_as_far(rng, direction, *values):
    """A value that is at least as good as all of these, or at least as bad."""
    nearest, extreme = (max(values), 1.0) if direction > 0 else (min(values), 0.0)
    return rng.choice([extreme, rng.uniform(nearest, extreme)])
