import pytest

from tests.daemons import wait_until
from tests.testnet.real_daemons.testnets import running, seen
from trustd.testnet.processes.plans import Plan

PEERS = [f"peer-{number}" for number in range(6)]
LOW = {"model": "cfmbrf", "cost": 0.0, "criticality": 0.0}
HIGH = {"model": "cfmbrf", "cost": 1.0, "criticality": 1.0}
SEEN = {"service:middling": 0.6, "service:bad": 0.0, "service:cached": 1.0}


@pytest.fixture(scope="module")
def net(tmp_path_factory):
    friends = dict.fromkeys(PEERS, 1.0)
    plans = [
        Plan("asker", friends=friends, settings={"vector_interval": 3600}),
        Plan("restless", friends=friends, settings={"vector_interval": 0.2}),
        *(Plan(name, outcomes=seen(SEEN, 8)) for name in PEERS),
    ]
    with running(tmp_path_factory.mktemp("cfmbrf"), plans) as network:
        yield network


def test_higher_stakes_ask_more_peers(net):
    assert (
        3 == net.ask("asker", "service:trifle", **LOW).asked < net.ask("asker", "service:vital", **HIGH).asked
    )


def test_the_stakes_decide_the_grey_zone(net):
    wary, bold = (net.ask("asker", "service:middling", **stakes) for stakes in (HIGH, LOW))
    assert (wary.verdict, bold.verdict) == ("distrust", "trust")
    assert all("grey zone" in " ".join(report.reasons) for report in (wary, bold))
    assert net.ask("asker", "service:bad", **HIGH).score < wary.score


def test_a_peer_is_asked_once_in_ta(net):
    first, second = (net.ask("asker", "service:cached", **HIGH) for _ in range(2))
    assert first.asked > 0 == second.asked
    assert len(second.witnesses) >= len(first.witnesses) > 0

    assert net.ask("restless", "service:cached", **HIGH).asked > 0
    wait_until(lambda: net.ask("restless", "service:cached", **HIGH).asked)
