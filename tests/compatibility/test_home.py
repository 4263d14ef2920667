"""A home that a release wrote, with all the first release's tables in use, under today's daemon.

The node's peers are frozen meanwhile, so that they cannot give back what an upgrade has lost. Scores are
not compared, since the models may change; the evidence and the clear verdicts may not.
`test_circle_home.py` fills the tables that came later.
"""

import shutil
import time
from types import SimpleNamespace

import pytest

from tests.compatibility.homes import in_the_shape_of, only, rows, tables
from tests.compatibility.versions import TODAY, Network
from tests.daemons import wait_until

pytestmark = pytest.mark.compatibility

SMALL_TABLES = {
    "feedback_heard",
    "probations",
    "rules",
    "saved_peers",
    "standings",
    "state",
    "tnl",
    "tokens",
    "verdicts",
    "vouch_lists",
}
COUNTERS = ("true_authored", "false_authored", "true_relayed", "false_relayed")

BAD, PRIVATE, ALLOWED, HEARD_OF, FORGOTTEN = (f"ip:192.0.2.{host}" for host in (7, 9, 11, 13, 15))
GOOD, ASKED_OF, DISPUTED, NEWCOMER = (f"service:{name}" for name in ("mirror", "far", "disputed", "newcomer"))
CLEAR = {BAD: "distrust", PRIVATE: "distrust", HEARD_OF: "distrust", GOOD: "trust", ALLOWED: "trust"}


@pytest.fixture(scope="module")
def written(release, tmp_path_factory):
    with Network(tmp_path_factory.mktemp("written")) as network:
        home, backup = network.folder / "node", network.folder / "node.tar.gz"
        home.mkdir(mode=0o700)
        (home / "trustd.toml").write_text('network = "upgrade"\n')
        node = network.start(release, "node", upkeep_interval=0.5)
        friend = network.start(release, "friend", through=node, network="upgrade")
        stranger = network.start(release, "stranger", through=node, network="upgrade")
        token = operate(node)
        observe(node)
        deal_with_peers(node, friend, stranger)
        friend.freeze()
        stranger.freeze()
        node.stop()

        node = network.start(release, "node")
        wait_until(lambda: verdicts(node).items() >= CLEAR.items())
        before = report(node)
        node.stop()
        release.trustd(home, "backup", backup)
        yield SimpleNamespace(
            home=home, backup=backup, report=before, token=token, friend=friend, stranger=stranger
        )


def operate(node):
    """Returns a read-only token."""
    block = {"target": "198.51.100.0/30", "action": "block", "reason": "scanner"}
    node.call("POST", "/v1/rules", block | {"expires": time.time() + 86400})
    node.call("POST", "/v1/rules", {"target": ALLOWED, "action": "allow"})
    node.call("PUT", "/v1/cluster", {"name": "lab", "capacity": 3})
    return node.call("POST", "/v1/tokens", {"name": "reader"})["token"]


def observe(node):
    node.observe(GOOD, "good", duration=2.5, cost=0.25, sensitivity=0.75, time=time.time() - 60)
    node.observe(PRIVATE, "bad", private=True)
    for subject in (BAD, ALLOWED, FORGOTTEN):
        node.observe(subject, "bad")
    node.forget(FORGOTTEN)
    node.ask(NEWCOMER, model="cfmbrf")
    node.call("POST", "/v1/observations", {"subject": NEWCOMER, "value": "good"})


def deal_with_peers(node, friend, stranger):
    node.vouch_for(friend, name="ann", weight=0.9)
    friend.vouch_for(stranger, weight=0.5)
    wait_until(lambda: node.voice(stranger))
    friend.observe(GOOD, "good")
    friend.observe(HEARD_OF, "bad")
    wait_until(
        lambda: node.bans(HEARD_OF) and node.peer(friend)["true_authored"] and friend.ticket(node, BAD)
    )

    stranger.observe(ASKED_OF, "good")
    wait_until(lambda: node.witnesses(ASKED_OF, "flood").get(stranger.id, {}).get("relay"))

    # While the friend is silent, only the node can hand its ticket over, and so get the feedback.
    friend.freeze()
    node.observe(DISPUTED, "good")
    wait_until(lambda: stranger.witnesses(DISPUTED, "flood").get(node.id, {}).get("relay") == node.id)
    stranger.observe(DISPUTED, "bad")
    wait_until(lambda: "false-feedback" in node.event_kinds() and node.peer(stranger)["false_authored"])


def verdicts(node):
    return {each["subject"]: each["verdict"] for each in node.get("/v1/verdicts")["verdicts"]}


def report(node):
    """What the node shows of its home, less what the models make of it."""
    status, last = node.get("/v1/status"), verdicts(node)
    counted = [each for each in node.get("/v1/peers")["peers"] if any(only(COUNTERS, each).values())]
    return {
        "status": only(("id", "network", "cluster", "observations", "subjects", "tickets", "tnl"), status),
        "api token": node.token,
        "observations": node.get("/v1/observations")["observations"],
        "tickets": node.get("/v1/tickets")["tickets"],
        "relays": {author: each["relay"] for author, each in node.witnesses(ASKED_OF).items()},
        "tnl": [
            only(("node", "name", "source", "weight", "added"), each)
            for each in node.get("/v1/tnl")["entries"]
        ],
        "vouches": sorted(
            (each["by"], each["node"], each["weight"]) for each in node.get("/v1/web")["vouches"]
        ),
        "counters": {(each["node"], name): each[name] for each in counted for name in COUNTERS},
        "rules": node.get("/v1/rules")["rules"],
        "tokens": node.get("/v1/tokens")["tokens"],
        "probations": node.get("/v1/probations")["probations"],
        "cluster": only(("name", "joined"), node.get("/v1/cluster")),
        "blocklist": node.blocklist(),
        "verdicts": {subject: last.get(subject) for subject in CLEAR},
        "answers": {subject: node.ask(subject)["verdict"] for subject in CLEAR},
        "history": {subject: node.get("/v1/history", subject=subject)["points"] for subject in CLEAR},
        "events": node.get("/v1/events", after=0, limit=1000)["events"],
    }


def assert_whole(node, written):
    old, new = written.report, report(node)
    # Logs may grow, and counters fade.
    new["events"] = new["events"][: len(old["events"])]
    new["history"] = {subject: new["history"][subject][: len(old["history"][subject])] for subject in CLEAR}
    assert new["counters"] == pytest.approx(old["counters"], rel=0.01)
    for part in old.keys() - {"counters"}:
        assert in_the_shape_of(old[part], new[part]) == old[part], part
    assert node.request("GET", "/v1/status", token=written.token)[0] == 200


def test_the_release_has_used_every_table(written):
    stored = tables(written.home)
    assert [name for name, content in stored.items() if not content] == []
    small = {name for (name,) in rows(written.home, "SELECT name FROM entries")}
    assert SMALL_TABLES - small - stored.keys() == set()
    assert [part for part, content in written.report.items() if not content] == []
    assert all(written.report["history"].values())


@pytest.mark.parametrize("source", ["home", "backup"])
def test_it_opens_whole_and_stays_so_after_a_restart(network, written, source):
    home = network.folder / "node"
    if source == "home":
        shutil.copytree(written.home, home)
    else:
        TODAY.trustd(home, "restore", written.backup)

    for _ in range(2):
        node = network.start(TODAY, "node")
        assert_whole(node, written)
        node.stop()

    # No route shows these, so look for them in whichever table holds them now.
    unshown = "SELECT body FROM proofs UNION SELECT key FROM entries WHERE name = 'feedback_heard'"
    kept = {value for content in tables(home).values() for row in content for value in row}
    assert {value for (value,) in rows(written.home, unshown)} <= kept


def test_the_upgraded_node_finds_its_old_friend_and_carries_on(network, written):
    shutil.copytree(written.home, network.folder / "node")
    friend, later = written.friend, "ip:192.0.2.17"
    try:
        for peer in (friend, written.stranger):
            peer.thaw()
        node = network.start(TODAY, "node")
        wait_until(lambda: node.peer(friend)["linked"])
        assert friend.ticket(node, BAD)

        node.forget(BAD)
        node.observe(later, "bad")
        wait_until(lambda: friend.ticket(node, later) and not friend.ticket(node, BAD))
        assert node.id not in friend.witnesses(PRIVATE, "flood")
    finally:
        for peer in (friend, written.stranger):
            peer.freeze()
