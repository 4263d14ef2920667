"""An anchor among real daemons, on default settings."""

from tests.daemons import wait_until
from trustd.client import endpoints

ATTACKER = "ip:203.0.113.7"


def test_a_new_install_joins_through_its_anchor_and_a_removed_one_stays_removed(launch):
    anchor = launch("anchor").ready()
    anchor.client.observe(ATTACKER, "bad")
    flags = "--set", f"anchors={anchor.status().id}@{anchor.listen}"
    user = launch("user", *flags).ready()
    wait_until(lambda: user.client.ask(ATTACKER, via="local").blocked)
    [entry] = user.client.call(endpoints.TNL).entries
    assert entry.role == "anchor" and not anchor.client.friends()
    assert user.status().anchors == 1 and "tnl" not in [each.check for each in user.status().attention]

    user.client.remove_friend(entry.node)
    user.stop()
    user = launch("user", *flags).ready()
    wait_until(lambda: user.status().online)
    assert not user.client.ask(ATTACKER).blocked and not user.client.friends()
