"""A closed network's founder, whose home uses the second release's added tables, under today's daemon.

As in `test_home.py`, its peers are frozen, so that they cannot give back what an upgrade has lost.
"""

import shutil
from types import SimpleNamespace

import pytest

from tests.compatibility.homes import in_the_shape_of, only, rows
from tests.compatibility.versions import TODAY, Network
from tests.daemons import wait_until

pytestmark = pytest.mark.compatibility

ADDED_TABLES = {
    "admissions",
    "bridges",
    "confidants",
    "earlier_keys",
    "fates",
    "followers",
    "invitations",
    "listed",
    "lists",
    "runs",
    "untold",
}

TWO_TOPICS, ENDED, CONFIDED, HEARD_OF, UNSENT, WITHDRAWN, LATER, OF_THE_EXPELLED = (
    f"ip:192.0.2.{host}" for host in range(21, 37, 2)
)
RANGE, LISTED, SPARED = "ip:198.51.100.0/30", "ip:203.0.113.1", "ip:203.0.113.2"
DAY = 86_400


@pytest.fixture(scope="module")
def written(recent, tmp_path_factory):
    with Network(tmp_path_factory.mktemp("written")) as network:
        node = network.start(recent, "node", closed=True, share="tnl")
        names = ("friend", "former", "sleeper", "robbed", "expelled")
        peers = SimpleNamespace(**{name: network.start(recent, name) for name in names})
        gather(node, peers)
        change_keys(node, peers)
        report_and_hear(node, peers)
        invitation, token = operate(node, network.folder)
        for peer in vars(peers).values():
            peer.freeze()
        node.stop()

        # No link opens in this run, so its news is still to be told after the upgrade.
        node = network.start(recent, "node", listen=node.listen)
        node.complain(UNSENT)
        node.forget(WITHDRAWN)
        wait_until(lambda: node.bans(UNSENT) and not node.bans(WITHDRAWN) and not node.bans(ENDED))
        before = report(node)
        node.stop()
        recent.trustd(node.home, "backup", backup := network.folder / "node.tar.gz")
        yield SimpleNamespace(
            home=node.home,
            listen=node.listen,
            backup=backup,
            report=before,
            token=token,
            invitation=invitation,
            peers=peers,
        )


def gather(node, peers):
    for guest in (peers.friend, peers.sleeper, peers.robbed, peers.expelled):
        node.befriend(guest)
    peers.friend.befriend(peers.former)
    wait_until(lambda: peers.former.id in node.members())
    peers.former.call("POST", "/v1/peers", {"address": node.listen})
    node.vouch_for(peers.former)
    peers.former.vouch_for(node, name="node")

    peers.expelled.complain(OF_THE_EXPELLED)
    wait_until(lambda: node.bans(OF_THE_EXPELLED))
    node.call("DELETE", "/v1/members", node=peers.expelled.id)


def change_keys(node, peers):
    """The sleeper misses the node's new key, and the robbed friend's awaits the operator's word."""
    peers.friend.replace_key()
    wait_until(lambda: node.friends()["friend"] == peers.friend.id)
    peers.sleeper.freeze()
    node.replace_key()
    wait_until(lambda: all(each.friends()["node"] == node.id for each in (peers.friend, peers.former)))
    peers.robbed.replace_key(stolen=True)
    wait_until(lambda: node.get("/v1/status")["disputes"])


def report_and_hear(node, peers):
    node.complain(TWO_TOPICS, topic="sshd", reason="guessed passwords", lasts=DAY)
    node.complain(TWO_TOPICS, topic="smtp", reason="späm", lasts=30 * DAY)
    node.complain(ENDED, lasts=1)
    node.complain(CONFIDED, WITHDRAWN)
    peers.friend.complain(HEARD_OF, RANGE, topic="sshd", reason="scanned", lasts=2 * DAY)
    wait_until(lambda: node.bans(HEARD_OF) and node.causes(RANGE))
    wait_until(lambda: peers.friend.bans(WITHDRAWN) and peers.former.bans(CONFIDED))
    node.call("DELETE", "/v1/tnl", node=peers.former.id)


def operate(node, folder):
    """Return an open invitation, and a token that may report."""
    lists = {
        "drop": ("203.0.113.0/29", {"topic": "sshd", "every": DAY}),
        "cdn": (SPARED[3:], {"allow": True}),
    }
    for name, (line, details) in lists.items():
        (source := folder / f"{name}.txt").write_text(f"{line}\n")
        node.call("POST", "/v1/lists", {"name": name, "source": str(source), **details})
        source.unlink()  # Only the home can give its addresses back.
    node.call("PUT", "/v1/bridges", {"name": "nftables", "every": DAY})
    node.call("PUT", "/v1/bridges", {"name": "fail2ban", "every": DAY, "enforces": False, "error": "no jail"})
    node.invite("unwanted")
    node.call("DELETE", "/v1/invitations", invitation="unwanted")
    return node.invite("latecomer"), node.call("POST", "/v1/tokens", {"name": "app", "report": True})["token"]


def report(node):
    """What the node shows of its home, less what the models make of it."""
    status = node.get("/v1/status")
    return {
        "status": only(("id", "network", "closed", "share", "observations"), status),
        "bridges": status["bridges"],
        "disputes": status["disputes"],
        "friends": node.friends(),
        "members": node.members(),
        "invitations": node.get("/v1/invitations")["invitations"],
        "lists": node.get("/v1/lists")["lists"],
        "tokens": node.get("/v1/tokens")["tokens"],
        "observations": node.get("/v1/observations")["observations"],
        "tickets": node.get("/v1/tickets")["tickets"],
        "bans": [only(("scope", "topic", "until", "causes"), each) for each in node.get("/v1/bans")["bans"]],
        "blocklist": node.blocklist(),
        "blocklist on a topic": node.blocklist(topic="smtp"),
    }


def test_the_release_has_used_every_added_table(written):
    assert ADDED_TABLES - {name for (name,) in rows(written.home, "SELECT name FROM entries")} == set()
    assert [part for part, content in written.report.items() if not content] == []
    assert {each["state"] for each in written.report["invitations"]} == {"open", "used", "revoked"}


@pytest.mark.parametrize("source", ["home", "backup"])
def test_it_opens_whole_and_stays_so_after_a_restart(network, written, source):
    home = network.folder / "node"
    if source == "home":
        shutil.copytree(written.home, home)
    else:
        TODAY.trustd(home, "restore", written.backup)

    for _ in range(2):
        node = network.start(TODAY, "node")
        shown = report(node)
        for part, old in written.report.items():
            assert in_the_shape_of(old, shown[part]) == old, part
        # `in_the_shape_of` would take a further name or member for a new field.
        assert (shown["friends"], shown["members"]) == (written.report["friends"], written.report["members"])
        assert [each for each in (LISTED, SPARED, ENDED, OF_THE_EXPELLED) if node.bans(each)] == [LISTED]
        assert node.request("POST", "/v1/observations", [], token=written.token)[0] == 201
        node.stop()


def test_the_upgraded_founder_carries_on_with_its_circle(recent, network, written):
    shutil.copytree(written.home, network.folder / "node")
    peers = written.peers
    try:
        for peer in vars(peers).values():
            peer.thaw()
        peers.friend.forget(HEARD_OF)
        peers.friend.complain(LATER)
        node = network.start(TODAY, "node", listen=written.listen)

        wait_until(lambda: peers.friend.bans(UNSENT) and not peers.friend.bans(WITHDRAWN))
        wait_until(lambda: node.bans(LATER) and not node.bans(HEARD_OF))
        wait_until(lambda: peers.sleeper.friends()["node"] == node.id and peers.sleeper.bans(UNSENT))

        node.forget(TWO_TOPICS, topic="smtp")
        wait_until(lambda: peers.friend.causes(TWO_TOPICS) == {("sshd", node.id, "guessed passwords")})

        # One who is no longer a friend gets the withdrawal of what it was told, and nothing new.
        assert peers.former.ticket(node, CONFIDED)
        node.forget(CONFIDED)
        wait_until(lambda: not peers.former.ticket(node, CONFIDED))
        assert not peers.former.ticket(node, UNSENT)

        node.call("POST", "/v1/successors", {"node": peers.robbed.id})
        assert node.friends()["robbed"] == peers.robbed.id

        latecomer = network.start(recent, "latecomer")
        latecomer.call("POST", "/v1/join", {"invitation": written.invitation})
        wait_until(lambda: latecomer.bans(TWO_TOPICS) and latecomer.id in peers.friend.members())
        assert peers.expelled.id not in node.members()
    finally:
        for peer in vars(peers).values():
            peer.freeze()
