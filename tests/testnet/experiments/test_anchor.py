from trustd.node.sharing import push
from trustd.testnet.experiments.catalog.anchor import play


def test_users_beyond_those_that_are_pushed_to_get_a_ban_within_an_upkeep(monkeypatch):
    monkeypatch.setattr(push, "MAX_FOLLOWERS", 10)
    joined, at_once, in_the_end, _, _, refusals = (value for _, value in play(40, seed=1))
    assert (joined, in_the_end, refusals) == (100, 100, 0) and 25 <= at_once < 50
