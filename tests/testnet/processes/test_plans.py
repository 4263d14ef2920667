from collections import Counter
from math import sqrt
from random import Random

import pytest

from trustd.ratings import Rating
from trustd.testnet.processes import plans
from trustd.testnet.processes.folder import LaunchError


def test_the_attackers_are_among_the_nodes_and_the_first_is_honest():
    for seed in range(20):
        roles = plans.cast(5, {"liar": 3, "sybil": 1}, Random(seed))
        assert roles[0] == "honest" and Counter(roles) == {"honest": 1, "liar": 3, "sybil": 1}
    with pytest.raises(LaunchError, match="3 liars and attackers are more than the 2 nodes"):
        plans.cast(2, {"liar": 3}, Random(1))


@pytest.mark.parametrize("size", [1, 2, 3, 30])
def test_generated_tnls_connect_all_but_the_sybils(size):
    planned = {
        plan.name: plan for plan in plans.generate(["honest"] * size + ["sybil"], {"a:b": 1}, Random(1))
    }
    *honest, sybil = planned
    reached = {honest[-1]}
    for _ in honest:
        reached |= {friend for name in reached for friend in planned[name].friends}
    assert reached == set(honest)
    assert not any(name in plan.friends or plan.outcomes for name, plan in planned.items())
    assert [name for name, plan in planned.items() if plan.truths] == [sybil]


def test_the_most_active_raters_keep_their_ratings_and_their_latest_views_of_each_other():
    ratings = [
        Rating("a", "b", 0.1, 300),
        Rating("a", "b", 1.0, 100),
        Rating("a", "a", 1.0, 200),
        Rating("b", "a", 0.8, 400),
        Rating("b", "ip:192.0.2.7", 1.0, 500),
        Rating("idle", "a", 1.0, 900),
    ]
    first, second = plans.from_ratings(["honest", "liar"], ratings, now=10_000)
    assert [(each.subject, each.time) for each in (*first.outcomes, *second.outcomes)] == [
        ("user:b", 9600),
        ("user:a", 9700),
        ("user:b", 9800),
        ("user:a", 9900),
        ("ip:192.0.2.7", 10_000),
    ]
    assert (first.friends, second.friends, second.role) == ({}, {"a": sqrt(0.8)}, "liar")
    with pytest.raises(LaunchError, match="3 raters, too few for --nodes 4"):
        plans.from_ratings(["honest"] * 4, ratings, 0)
