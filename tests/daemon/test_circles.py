"""Circles of real daemons, on default settings."""

import os
import pty
import subprocess

import pytest
from click.testing import CliRunner

import trustd
from tests.daemon.test_bans import listed, report
from tests.daemons import FREE_PORT, TRUSTD, wait_until
from tests.node.scenarios import addresses
from trustd.cli.main import main

ATTACKER = "ip:192.0.2.7"


def at(home, *words, ok=True):
    result = CliRunner().invoke(main, [*words, "--home", str(home)], catch_exceptions=False)
    assert (result.exit_code == 0) == ok, result.output
    return result.output


def invitation(host, name, *flags):
    return host.json("invite", "--friend", name, *flags)["invitation"]


def befriend(host, guest):
    guest.cli("join", invitation(host, guest.home.name, "--as", host.home.name))


def names(daemon):
    return {each.name for each in daemon.client.friends()}


def kinds(daemon):
    return [each["kind"] for each in daemon.json("events", "--limit", "1000")["events"]]


@pytest.mark.parametrize("flags", [(), ("--closed",), ("--closed", "--network", "ours")])
def test_one_invitation_and_one_join_make_each_friendship(launch, tmp_path, flags):
    ana, ben = launch("ana", *flags), launch("ben")
    befriend(ana.ready(), ben.ready())
    assert "trustd run" in at(tmp_path / "cleo", "join", invitation(ben, "cleo", "--as", "ben"))
    cleo = launch("cleo", "--profile", "edge").ready()
    befriend(ana, cleo)
    circle = {"ana": ana, "ben": ben, "cleo": cleo}
    for name, daemon in circle.items():
        assert names(daemon) == circle.keys() - {name} and kinds(daemon).count("joined") == 2
        assert daemon.status().closed == bool(flags)
    for number, daemon in enumerate(circle.values()):
        report(daemon, addresses(1, number))
    wait_until(lambda: all(len(listed(each)) == 3 for each in circle.values()), 20)

    for daemon in (ben, cleo):
        daemon.stop()
    report(ana, [ATTACKER])
    for daemon in (ben, cleo):
        daemon.launch().ready()
    wait_until(lambda: len(listed(ben)) == len(listed(cleo)) == 4, 20)
    assert ben.status().closed == bool(flags)


@pytest.mark.parametrize("flags", [(), ("--closed",)])
def test_an_invitation_that_does_not_work_says_why(launch, tmp_path, flags):
    host = launch("host", *flags).ready()
    used, revoked, expired, good = (
        invitation(host, name, "--expires", lasts)
        for name, lasts in (("a", "1h"), ("b", "1h"), ("c", "0.01s"), ("d", "1h"))
    )
    at(tmp_path / "first", "join", used)
    host.cli("invitations", "revoke", "b")
    assert [each["friend"] for each in host.json("invitations", "list")["invitations"]] == ["d"]
    host.stop()
    assert "try again later" in at(tmp_path / "guest", "join", good, ok=False)
    host = launch("host", "--listen", host.listen).ready()
    mistyped = good[:40] + ("a" if good[40] != "a" else "b") + good[41:]
    for text, cause in (
        (used, "used"),
        (revoked, "revoked"),
        (expired, "expired"),
        (mistyped, "mistyped"),
        (good[:-9], "cut short"),
    ):
        assert cause in at(tmp_path / "guest", "join", text, ok=False)
    assert "used" in at(tmp_path / "first", "join", used, ok=False)
    assert "own invitation" in host.cli("join", good, ok=False)
    at(tmp_path / "guest", "join", f" '{good[:50].upper()}\n{good[50:]}' ")
    assert names(host) == {"a", "d"}


def test_a_terminal_shows_the_invitation_as_a_qr_code_too(launch):
    host = launch("host").ready()
    reader, writer = pty.openpty()
    subprocess.run(
        [*TRUSTD, "invite", "--friend", "ana", "--home", host.home], stdout=writer, check=True, timeout=60
    )
    shown = os.read(reader, 65536).decode(errors="replace")
    os.close(reader), os.close(writer)
    assert "█" in shown and "█" not in host.cli("invite", "--friend", "ana")


def test_an_outsider_and_an_expelled_member_get_nothing(launch):
    ana, ben, cleo = launch("ana", "--closed"), launch("ben"), launch("cleo")
    befriend(ana.ready(), ben.ready())
    befriend(ben, cleo.ready())
    report(ana, [ATTACKER])
    outsider = launch("outsider", "--bootstrap", ana.listen, "--bootstrap", cleo.listen).ready()
    outsider.cli("tnl", "add", ana.id)
    wait_until(lambda: all("closed" in (each.error or "") for each in outsider.status().net.bootstrap))
    assert not outsider.client.ask(ATTACKER, via="overlay").witnesses and outsider.status().peers == 0
    wait_until(lambda: cleo.client.ask(ATTACKER).witnesses)

    assert "only the founder" in cleo.cli("expel", "ben", ok=False)
    ben.cli("expel", "cleo")
    wait_until(lambda: cleo.id not in ana.cli("members") and not cleo.status().online)
    assert "expelled" in kinds(ana)


def test_a_home_remembers_its_network_closedness_and_share(launch):
    def shown(daemon):
        rows = daemon.json("config")["settings"]
        return [
            (each["value"], each["source"]) for each in rows if each["name"] in ("network", "closed", "share")
        ]

    first = launch("node", "--closed", "--network", "ours", "--share", "tnl").ready()
    assert shown(first) == [("ours", "the flags"), (True, "the flags"), ("tnl", "the flags")]
    first.kill()
    remembered = [("ours", "the home"), (True, "the home"), ("tnl", "the home")]
    assert shown(first) == remembered
    second = launch("node").ready()
    assert shown(second) == remembered
    assert "restart" in second.cli("config", "set", "share", "none")
    for name, value, cause in (
        ("share", "all", "share"),
        ("shar", "tnl", "did you mean"),
        ("listen", "x", "address"),
    ):
        assert cause in second.cli("config", "set", name, value, ok=False)
    second.stop()
    third = launch("node", "--open").ready()
    assert shown(third)[1:] == [(False, "the flags"), ("none", str(third.home / "trustd.toml"))]


def test_a_copy_that_runs_elsewhere_is_noticed_and_a_restart_is_not(launch, tmp_path):
    friend, original = launch("friend"), launch("original")
    befriend(friend.ready(), original.ready())
    for _ in range(2):
        original.stop()
        wait_until(lambda: original.launch().ready() and wait_until(lambda: original.status().online))
    original.cli("backup", tmp_path / "copy.tar.gz")
    assert "clone" not in kinds(original) + kinds(friend)
    at(tmp_path / "copy", "restore", str(tmp_path / "copy.tar.gz"))
    copy = launch("copy").ready()
    wait_until(lambda: all("clone" in kinds(each) for each in (original, copy, friend)))
    assert "Stop one of the two" in " ".join(original.cli("doctor", ok=False).split())


@pytest.mark.parametrize("running", [True, False])
@pytest.mark.parametrize("flags", [(), ("--closed",)])
def test_friends_follow_a_new_key(launch, flags, running):
    ana, ben = launch("ana", *flags), launch("ben")
    befriend(ana.ready(), ben.ready())
    report(ana, [ATTACKER])
    if not running:
        ana.stop()
    new = ana.json("key", "rotate")["id"]
    if not running:
        ana = launch("ana", "--listen", ana.listen).ready()
    wait_until(lambda: [(each.node, each.name) for each in ben.client.friends()] == [(new, "ana")])
    report(ana, addresses(1))
    report(ben, addresses(1, 1))
    wait_until(lambda: len(listed(ana)) == len(listed(ben)) == 3, 20)
    assert "key-rotated" in kinds(ben) and ana.cli("id").strip() == new


def test_a_stolen_key_is_revoked_and_the_operator_accepts_the_new_one(launch, tmp_path):
    ana, ben = launch("ana"), launch("ben")
    befriend(ana.ready(), ben.ready())
    report(ben, [ATTACKER])
    wait_until(lambda: listed(ana))
    new = ben.json("key", "revoke")["id"]
    wait_until(lambda: new in ana.cli("status"))
    assert listed(ana) == []
    ana.cli("key", "accept", new)
    wait_until(lambda: listed(ana), 20)


async def test_a_program_can_do_it_all_without_a_command(tmp_path):
    async with (
        trustd.embedded(tmp_path / "a", listen=FREE_PORT, closed=True) as ana,
        trustd.embedded(tmp_path / "b", listen=FREE_PORT) as ben,
    ):
        await ana.invite("nobody")
        assert await ana.revoke_invitation("nobody") == 1
        joined = await ben.join((await ana.invite("ben", own_name="ana")).invitation)
        assert (joined.name, joined.mutual, joined.state, (await ben.status()).closed) == (
            "ana",
            True,
            "linked",
            True,
        )
        assert [each.state for each in await ana.invitations()] == ["revoked", "used"]
        await ben.remove_friend(joined.node)
        assert [await ben.add_friend(joined.node, "Ana", 0.5)] == await ben.friends()
        await ben.block("192.0.2.0/24")
        await ben.allow(ATTACKER)
        await ben.remove_rule(ATTACKER)
        assert len(await ben.rules()) == 1 and (await ben.ask(ATTACKER)).blocked
        await ben.observe("user:x", "bad")
        assert await ben.forget("user:x") == 1


def test_both_clients_have_the_same_methods():
    def methods(client):
        return {name for name in vars(client) if not name.startswith("_")}

    assert methods(trustd.Client) == methods(trustd.AsyncClient) - {"close"}
