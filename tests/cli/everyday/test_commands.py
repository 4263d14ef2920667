"""The commands as an operator types and reads them, against real daemons."""

import asyncio
import re
import shlex
from itertools import combinations

import pytest
from click.testing import CliRunner

from tests.daemons import DaemonProcess, wait_until
from trustd.cli.main import _EVERYDAY, main
from trustd.client import endpoints, requests

TWINS = "abcd1" + "1" * 35, "abcd2" + "2" * 35


@pytest.fixture(scope="module")
def circle(tmp_path_factory):
    """Both of my friends call themselves `pi`."""
    folder = tmp_path_factory.mktemp("circle")
    me, *others = nodes = [DaemonProcess(folder / name) for name in ("me", "first", "second")]
    try:
        me.ready()
        for each in others:
            me.cli("join", each.ready().json("invite", "--friend", "me", "--as", "pi")["invitation"])
        yield nodes
    finally:
        for each in nodes:
            each.kill()


@pytest.mark.parametrize("name", _EVERYDAY)
def test_each_everyday_command_has_examples_that_parse(name):
    shown = CliRunner().invoke(main, [name, "--help"]).output
    examples = re.findall(r"(?m)^    trustd (.*?)(?:  | [|>&].*|$)", shown.partition("Example")[2])
    assert any(each.startswith(name) for each in examples)
    for words in map(shlex.split, examples):
        command = main
        while words and hasattr(command, "get_command"):
            command = command.get_command(None, words.pop(0))
        command.make_context(name, words)


def test_a_ban_is_explained_with_names_and_the_weights_come_on_request(circle):
    me, first, second = circle
    other = f"pi-{second.id[:4]}"
    for each in (first, second):
        each.cli("observe", "203.0.113.7", "bad", "--topic", "ssh", "--reason", "guessed passwords")
    wait_until(lambda: [each["reports"] for each in me.json("friends")["friends"]] == [1, 1])
    who = f"(pi and {other}|{other} and pi)"
    said = me.cli("ask", "203.0.113.7")
    assert re.match(rf"Blocked until [\w ]+: {who} reported it.* \(ssh: guessed passwords\)\.\n", said)
    assert "0." not in said.replace("203.0.113.7", "")
    assert re.search(r"witness +says .* weight", me.cli("ask", "203.0.113.7", "--all"))
    assert re.search(rf"203\.0\.113\.7 +ssh .*{other}.* guessed passwords", me.cli("blocklist"))
    assert re.search(rf"pi +{first.id[:12]} +online +good +1 +yes", me.cli("friends"))


def test_the_status_says_whether_the_bans_are_enforced(circle):
    me = circle[0]
    assert me.cli("status").startswith("Not protected yet: no bridge")
    me.client.call(endpoints.HEARTBEAT, requests.Heartbeat("nftables", 60))
    lines = me.cli("status").splitlines()
    assert lines[:2] == ["Protected: the bans are enforced in nftables.", "friends  2 of 2 online"]
    assert len(lines) == 5 and "nftables: working, last success" in lines[3]
    me.client.call(endpoints.HEARTBEAT, requests.Heartbeat("nftables", 60, error="no nft"))
    said = me.cli("status", "--all")
    assert said.startswith("Not protected") and "fails: no nft" in said and me.id in said
    me.cli("bridge", "forget", "nft")


def test_a_name_or_the_start_of_an_id_stands_for_the_id(circle):
    me, first, _ = circle
    for text in ("pi", "PI", "node:pi", first.id[:8], f"node:{first.id[:8].upper()}", f"node:{first.id}"):
        assert me.json("ask", text, "--via", "local")["subject"] == f"node:{first.id}"
    assert me.cli("allow", "pi") == "allowed node:pi\n" and "node:pi " in me.cli("rules", "list")
    me.cli("rules", "remove", "pi")
    shown = me.cli("events", "--subject", "pi")
    assert "node:pi " in shown and first.id not in shown
    assert "`trustd friends`" in me.cli("pardon", "nobody", ok=False)
    assert "first 12 digits" in me.cli("key", "accept", "pi", ok=False)


def test_what_is_ambiguous_is_refused_and_its_meanings_are_listed(circle):
    me = circle[1]
    for node in TWINS:
        me.cli("tnl", "add", node, "--name", "twin")
    assert "2 friends are called twin" in me.cli("status")
    for text in ("twin", "abcd"):
        assert all(node in me.cli("tnl", "remove", text, ok=False) for node in TWINS)
    me.cli("tnl", "add", "abcd1", "--name", "abcd2")
    assert "ambiguous" in me.cli("tnl", "remove", "abcd2", ok=False)
    me.cli("tnl", "remove", "twin")
    assert [each["node"] for each in me.json("friends")["friends"] if not each["online"]] == [TWINS[0]]


def test_stop_returns_once_the_home_is_free(circle):
    node = circle[2]
    assert node.cli("stop") == "stopped\n"
    assert "no daemon is running" in node.cli("stop", ok=False)
    assert node.process.wait(60) == 0


async def test_stop_does_not_end_a_program_that_embeds_a_node(daemon):
    words = ["stop", "--home", str(daemon.runtime.home.path)]
    result = await asyncio.to_thread(CliRunner().invoke, main, words)
    assert result.exit_code == 1 and "embedded in another program" in result.output


@pytest.fixture(scope="module")
def triangle(tmp_path_factory):
    """Each is a friend of both others."""
    folder, names = tmp_path_factory.mktemp("triangle"), ("ann", "ben", "cat")
    nodes = {name: DaemonProcess(folder / name) for name in names}
    try:
        for host, guest in combinations(names, 2):
            invitation = nodes[host].ready().json("invite", "--friend", guest, "--as", host)["invitation"]
            nodes[guest].ready().cli("join", invitation)
        yield nodes.values()
    finally:
        for each in nodes.values():
            each.kill()


def typed(node, *words):
    """All that the user sees, the notes too."""
    result = CliRunner().invoke(main, [*words, "--home", str(node.home)])
    assert result.exit_code == 0, result.output
    return result.output


def test_whoever_allows_what_they_report_is_told_that_friends_still_ban_it(triangle):
    ann, *_ = triangle
    assert "forget" not in typed(ann, "observe", "198.51.100.40", "bad")
    assert "`trustd forget 198.51.100.40`" in typed(ann, "allow", "198.51.100.40")
    assert typed(ann, "allow", "198.51.100.41") == "allowed ip:198.51.100.41\n"
    assert "your friends may ban it" in typed(ann, "observe", "198.51.100.41", "bad")
    assert "198.51.100.41" in typed(ann, "rules")


def test_friends_who_differ_make_an_address_disputed(triangle):
    ann, ben, cat = triangle
    typed(ann, "observe", "198.51.100.30", "bad", "--topic", "sshd")
    typed(cat, "observe", "198.51.100.30", "good", "--topic", "sshd")
    wait_until(lambda: len(ben.client.ask("198.51.100.30").witnesses) == 2)
    assert typed(ben, "ask", "198.51.100.30").startswith("Disputed: cat fared well with it; ann fared badly.")


def test_a_range_too_wide_to_ban_on_hearsay_says_so(triangle):
    ann, ben, _ = triangle
    typed(ann, "observe", "2001:db8::/32", "bad")
    wait_until(lambda: "it is wider than a /24 or a /48" in typed(ben, "ask", "2001:db8::/32"))


def test_inviting_under_a_name_in_use_warns(triangle):
    ann, *_ = triangle
    assert "of that name already" in typed(ann, "invite", "--friend", "ben")
    assert "of that name already" not in typed(ann, "invite", "--friend", "dan")


def test_removing_a_friend_says_through_whom_it_still_counts_and_a_block_ends_that(triangle):
    ann, ben, cat = triangle
    typed(ann, "observe", "198.51.100.66", "bad")
    wait_until(lambda: ben.client.ask("198.51.100.66").blocked)
    wait_until(lambda: (cat.id, ann.id) in [(v.by, v.node) for v in ben.client.call(endpoints.WEB).vouches])
    try:
        advice = re.search(r"still count through cat\. `trustd (.*)`", typed(ben, "tnl", "remove", "ann"))
        assert ben.client.ask("198.51.100.66").blocked
        typed(ben, *advice[1].split())
        said = typed(ben, "ask", "198.51.100.66")
        assert said.startswith(
            f"Unknown: {ann.id[:12]} reported it, but is not heard (blocked by the operator)"
        )
    finally:
        typed(ben, "tnl", "add", ann.id, "--name", "ann")
        typed(ben, "rules", "remove", "ann")


def test_a_command_that_would_undo_a_block_is_not_taken_for_block():
    said = CliRunner().invoke(main, ["unblock", "198.51.100.9"]).output
    assert "rules remove" in said and "Did you mean" not in said
