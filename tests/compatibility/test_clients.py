"""A release's commands and Python clients, with today's daemon.

`backup` and `restore` are left out: they open the database themselves, and refuse a newer format.
"""

import csv
import subprocess
import time

import pytest

from tests.compatibility.versions import AMPLE, HERE, TODAY, Commands
from tests.daemons import wait_until
from trustd import Client
from trustd.integrations.blocklist import Blocklist

pytestmark = pytest.mark.compatibility

GOOD, BAD, HEARD_OF = "service:mirror", "ip:192.0.2.7", "ip:192.0.2.8"


@pytest.fixture
def daemon(network):
    return network.start(TODAY, "node")


@pytest.fixture
def friend(network, daemon):
    friend = network.start(TODAY, "friend", through=daemon)
    daemon.vouch_for(friend, name="friend")
    friend.observe(HEARD_OF, "bad")
    wait_until(lambda: daemon.ticket(friend, HEARD_OF))
    return friend


@pytest.fixture
def old(release, daemon):
    return Commands(release, daemon.home)


@pytest.mark.parametrize("manner", ["sync", "async"])
def test_the_python_client(release, daemon, friend, manner):
    release.run(HERE / "client_program.py", manner, daemon.home, daemon.url)
    assert daemon.get("/v1/status")["observations"] == 25


def test_observing_and_forgetting(old, daemon):
    when = int(time.time()) - 60
    details = ["--duration", 2, "--cost", 0.25, "--sensitivity", 0.75, "--time", when, "--private"]
    assert old.json("observe", BAD, "bad", *details) == {"stored": 1}
    old.text("observe", GOOD, "--accuracy", 1, "--duration", 1, "--expected-duration", 2)

    bad, good = daemon.get("/v1/observations")["observations"]
    given = {"value": 0, "duration": 2, "cost": 0.25, "sensitivity": 0.75, "time": when, "private": True}
    assert bad.items() >= given.items()
    assert good["value"] > 0.5
    assert old.json("forget", BAD) == {"removed": 1}
    assert daemon.ask(BAD)["observations"] == 0


def test_asking(old, daemon, friend):
    daemon.observe(GOOD, "good")
    daemon.observe(BAD, "bad")

    assert "distrust" in old.text("ask", BAD)
    assert "friend" in old.text("ask", HEARD_OF, "--all", "--via", "tnl")
    assert old.json("ask", GOOD, "--model", "beta", "--screen", "quartile")["verdict"] == "trust"
    assert [each["subject"] for each in old.json("rank", BAD, GOOD)["candidates"]] == [GOOD, BAD]
    assert old.json("ask", "service:new", "--model", "cfmbrf", "--urgency", 0.9)["test_job"]
    assert "service:new" in old.text("probation")


def test_looking_at_the_node(old, daemon, friend):
    assert old.text("id").strip() == daemon.id
    assert daemon.id[:8] in old.text("status")
    assert old.json("status").items() >= {"id": daemon.id, "peers": 1, "tickets": 1}.items()
    assert [each["node"] for each in old.json("peers")["peers"]] == [friend.id]
    assert "friend" in old.text("peers")
    assert old.json("rings", "--scan")["scanned"]
    assert old.json("rings", "--method", "paper")["rings"] == []
    assert old.json("doctor")["healthy"]
    assert old.text("ui", "--print").startswith(daemon.url)


def test_reading_and_following_events(release, old, daemon, friend, tmp_path):
    assert "tnl-added" in old.text("events", "--subject", f"node:{friend.id}")
    printed = tmp_path / "events"
    with printed.open("w") as output:
        command = ["-m", "trustd", "events", "--follow", "--json", "--home", daemon.home]
        follower = release.start(*command, stdout=output, stderr=subprocess.STDOUT)
    try:
        wait_until(lambda: "tnl-added" in printed.read_text())
        daemon.observe(BAD, "bad")
        wait_until(lambda: BAD in printed.read_text())
    finally:
        follower.kill()
        follower.wait()


def test_the_tnl(old, daemon):
    node = "5f" * 20
    assert old.json("tnl", "add", node, "--name", "ann", "--weight", 0.5)["source"] == "hand"
    (entry,) = old.json("tnl", "list")["entries"]
    assert (entry["node"], entry["name"], entry["weight"]) == (node, "ann", 0.5)
    old.text("tnl", "remove", node)
    assert daemon.get("/v1/tnl")["entries"] == []
    assert "not in the TNL" in old.text("tnl", "remove", node, status=1)


def test_inviting_and_joining(release, old, network, daemon):
    guest = network.start(TODAY, "guest")
    invitation = old.json("invite", "--address", daemon.listen)["invitation"]
    assert Commands(release, guest.home).json("join", invitation, "--name", "host")["state"] == "linked"
    assert guest.peer(daemon).items() >= {"name": "host", "in_tnl": True}.items()


def test_rules(old, daemon):
    old.text("block", "198.51.100.0/30", "--reason", "scanner", "--expires", "1h")
    old.text("allow", "ip:198.51.100.1")
    assert set(map(str, daemon.blocklist())) == {"198.51.100.0", "198.51.100.2", "198.51.100.3"}
    assert old.json("ask", "ip:198.51.100.2")["rule"] == "block"
    assert "scanner" in old.text("rules", "list")
    old.text("rules", "remove", "198.51.100.0/30")
    wait_until(lambda: not daemon.blocklist())


def test_tokens(old, daemon):
    token = old.text("token", "create", "reader").strip()
    assert daemon.request("GET", "/v1/status", token=token)[0] == 200
    assert [each["name"] for each in old.json("token", "list")["tokens"]] == ["reader"]
    old.text("token", "revoke", "reader")
    assert daemon.request("GET", "/v1/status", token=token)[0] == 401


def test_clusters(old, daemon, friend):
    assert old.json("cluster", "join", "lab", "--capacity", 5)["joined"]
    assert old.json("cluster", "rate", friend.id, 9) == {"stored": 1}
    assert [each["node"] for each in old.json("cluster", "heads")["heads"]] == [daemon.id]
    old.text("cluster", "leave")
    assert daemon.get("/v1/status")["cluster"] is None


def test_exporting_and_importing(old, daemon, friend, tmp_path):
    daemon.observe(BAD, "bad", private=True)
    before, file = daemon.get("/v1/observations")["observations"], tmp_path / "own.csv"
    old.text("export", file)
    daemon.forget(BAD)
    assert old.json("import", file)["stored"] == AMPLE
    assert daemon.get("/v1/observations")["observations"] == before

    (ticket,) = csv.DictReader(old.text("export", "--tickets").splitlines())
    assert (ticket["subject"], ticket["rater"]) == (HEARD_OF, f"node:{friend.id}")


def test_todays_adapters_follow_the_blocklist_of_a_release(release, network):
    client = Client(network.start(release, "old").home)
    blocklist = Blocklist(client)
    client.block("198.51.100.0/30")
    assert [each.text for each in blocklist.refresh().added] == ["198.51.100.0-198.51.100.3"]
    assert not blocklist.refresh()
    client.remove_rule("198.51.100.0/30")
    assert blocklist.refresh().removed and not list(blocklist)
