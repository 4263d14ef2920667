"""More bad evidence never lifts a ban, and more good evidence never brings one."""

from random import Random

import pytest

from trustd.trust.bans import Claim, decide
from trustd.trust.evidence import DAY
from trustd.trust.summary import extend
from trustd.trust.topics import after_dealing, topics_of

NOW = 1000 * DAY


def folded(dealings):
    summary, topics = None, ()
    for time, value, topic in sorted(dealings):
        topics = after_dealing("ip", summary, topics, topic, value, time, None, "")
        summary = extend(summary, value, time)
    return summary, topics


def is_banned(own, *friends):
    claims = [
        Claim(str(number), topic, 1.0, str(number), str(number))
        for number, dealings in enumerate(friends)
        for topic in (topics_of("ip", *folded(dealings)) if dealings else ())
    ]
    return any(ban.confidence >= 0.2 for ban in decide("ip", *folded(own), claims, NOW)[0])


def dealings(*values, days_ago=0.0):
    return [(NOW - days_ago * DAY - len(values) + at, value, "ip") for at, value in enumerate(values)]


@pytest.mark.parametrize(
    ("own", "banned"),
    [
        (dealings(1), True),
        (dealings(0, 1), True),
        (dealings(1, 1), False),
        (dealings(1, 1, days_ago=80), False),
        (dealings(1, 1, days_ago=700), True),
        (dealings(1, 1, 1, days_ago=700) + dealings(0), True),
    ],
)
def test_what_own_dealings_lift_a_friends_fresh_ban(own, banned):
    assert is_banned(own, dealings(0)) == banned


@pytest.mark.parametrize("topic", ["ip", "sshd"])
def test_one_more_dealing_moves_the_decision_only_its_own_way(topic):
    rng, changed = Random(1), 0
    for _ in range(4000):
        nodes = [
            [
                (NOW - rng.choice([2, 20, 200]) * rng.random() * DAY, rng.randrange(2), topic)
                for _ in range(rng.randrange(7))
            ]
            for _ in range(3)
        ]
        before, value = is_banned(*nodes), rng.randrange(2)
        rng.choice(nodes).append((NOW, value, topic))
        after = is_banned(*nodes)
        changed += after != before
        assert after <= before if value else after >= before, nodes
    assert changed > 200
