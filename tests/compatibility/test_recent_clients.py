"""The commands and clients that the second release added, with today's daemon."""

import tarfile
import time

import pytest

from tests.compatibility.versions import HERE, TODAY, Commands, needs_node, run_javascript
from tests.daemons import PATIENCE, wait_until

pytestmark = pytest.mark.compatibility

BAD, HEARD_OF = "ip:192.0.2.7", "ip:192.0.2.8"


@pytest.fixture
def daemon(network):
    return network.start(TODAY, "node")


@pytest.fixture
def friend(network, daemon):
    daemon.befriend(friend := network.start(TODAY, "friend"))
    friend.complain(HEARD_OF, topic="sshd", reason="guessed", lasts=3600)
    wait_until(lambda: daemon.bans(HEARD_OF))
    return friend


@pytest.fixture
def old(recent, daemon):
    return Commands(recent, daemon.home)


@pytest.mark.parametrize("manner", ["sync", "async"])
def test_the_python_client(recent, network, daemon, friend, manner):
    guest = network.start(TODAY, "guest")
    recent.run(HERE / "recent_client_program.py", manner, daemon.home, guest.home)
    assert guest.friends() == {"host": daemon.id}


@needs_node
def test_the_javascript_client(recent, daemon, friend, tmp_path):
    with tarfile.open(recent.python.parent.parent / "source.tar.gz") as source:
        for name in ("index.js", "package.json"):
            (tmp_path / name).write_bytes(source.extractfile(f"trustd/clients/js/{name}").read())
    run_javascript("client_program.mjs", tmp_path, daemon)
    assert daemon.causes(BAD) == {("smtp", daemon.id, "spam")}


def test_topics_reasons_and_lengths(old, daemon, friend, tmp_path):
    when = int(time.time()) - 60
    old.text("observe", BAD, "bad", "--topic", "smtp", "--reason", "spam", "--for", "2h", "--time", when)
    bans = {ban["scope"]: ban for ban in old.json("blocklist")["bans"]}
    assert (bans.keys(), bans[BAD]["until"]) == ({BAD, HEARD_OF}, when + 7200)
    assert "guessed" in old.text("blocklist")
    assert old.text("blocklist", "--format", "cidr", "--topic", "smtp").split() == ["192.0.2.7/32"]
    assert "guessed" in old.text("ask", HEARD_OF, "--topic", "sshd")

    before = daemon.get("/v1/observations")["observations"]
    old.text("export", tmp_path / "own.jsonl")
    daemon.complain(BAD, topic="sshd")
    assert old.json("forget", BAD, "--topic", "smtp") == {"removed": 1}
    assert old.json("import", tmp_path / "own.jsonl")["stored"] == 1
    assert daemon.get("/v1/observations")["observations"][1:] == before


def test_friends_and_their_names(old, daemon, friend):
    (shown,) = old.json("friends")["friends"]
    assert shown.items() >= {"node": friend.id, "name": "friend", "online": True, "standing": "good"}.items()
    assert "1 of 1 online" in old.text("status", "--all")
    assert old.json("pardon", "friend")["node"] == friend.id
    old.text("block", "friend")
    wait_until(lambda: not daemon.bans(HEARD_OF))


def test_lists(old, daemon, tmp_path):
    (source := tmp_path / "drop.txt").write_text("203.0.113.1\n")
    assert old.json("lists", "add", "drop", source, "--topic", "sshd", "--every", "1d")["entries"] == 1
    source.write_text("203.0.113.3\n")
    old.text("lists", "update")
    wait_until(lambda: set(map(str, daemon.blocklist())) == {"203.0.113.3"})
    assert "sshd" in old.text("lists", "list")
    old.text("lists", "remove", "drop")
    wait_until(lambda: not daemon.blocklist())


def test_invitations_and_members(recent, network):
    founder, guest = network.start(TODAY, "founder", closed=True), network.start(TODAY, "guest")
    old = Commands(recent, founder.home)
    invitation = old.json("invite", "--friend", "ben", "--expires", "1h", "--address", founder.listen)
    assert Commands(recent, guest.home).json("join", invitation["invitation"])["mutual"]
    founder.invite("cat")
    assert old.json("invitations", "revoke", "cat") == {"removed": 1}
    listed = old.json("invitations", "list", "--all")["invitations"]
    assert {each["friend"]: each["state"] for each in listed} == {"ben": "used", "cat": "revoked"}
    assert guest.id in old.text("members")
    assert old.json("expel", "ben") == {"nodes": [guest.id]}


def test_keys(recent, old, daemon, friend):
    rotated = old.json("key", "rotate")
    assert (rotated["old"], rotated["id"]) == (daemon.id, daemon.get("/v1/status")["id"])
    wait_until(lambda: friend.friends() == {"node": rotated["id"]})
    new = Commands(recent, friend.home).json("key", "revoke")["id"]
    wait_until(lambda: daemon.get("/v1/status")["disputes"])
    old.text("key", "accept", new)
    assert daemon.friends() == {"friend": new}


def test_administering(old, daemon):
    token = old.text("token", "create", "app", "--report").strip()
    assert daemon.request("POST", "/v1/observations", {"subject": BAD, "value": 0}, token=token)[0] == 201
    daemon.call("PUT", "/v1/bridges", {"name": "nftables", "every": 3600})
    assert old.text("status").startswith("Protected")
    old.text("bridge", "forget", "nft")
    assert daemon.get("/v1/status")["bridges"] == []
    assert [each["value"] for each in old.json("config", "show", "share")["settings"]] == ["everyone"]
    assert old.json("stop") == {"stopped": True}
    assert daemon.process.wait(PATIENCE) == 0
