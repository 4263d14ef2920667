"""Bans among real daemons, on default settings."""

import asyncio
import csv
import io
import sqlite3
import time
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from tests.daemons import daemon_in_process, wait_until
from tests.node.scenarios import addresses
from trustd.client import endpoints, requests

ATTACKER = "ip:192.0.2.7"


def listed(daemon, **query):
    return daemon.client.call(endpoints.BLOCKLIST, requests.BlocklistFormat("cidr", **query)).split()


def report(daemon, subjects, value="bad", **details):
    daemon.client.call(endpoints.OBSERVE, [requests.Outcome(each, value, **details) for each in subjects])


def gate(daemon, query):
    connection = HTTPConnection(urlsplit(daemon.url).netloc)
    connection.request("GET", f"/v1/auth?{query}", headers={"Authorization": f"Bearer {daemon.token}"})
    status = connection.getresponse().status
    connection.close()
    return status


@pytest.fixture
def pair(launch):
    me = launch("me").ready()
    seedbox = launch("seedbox", "--bootstrap", me.listen).ready()
    wait_until(lambda: me.status().online and seedbox.status().online)
    return me, seedbox


@pytest.mark.parametrize("end", ["stop", "kill"])
def test_ten_thousand_bans_are_all_there_after_an_immediate_restart(launch, end):
    daemon = launch("node").ready()
    report(daemon, addresses(10_000))
    getattr(daemon, end)()
    daemon.launch().ready()
    wait_until(lambda: len(listed(daemon)) == 10_000)


def test_a_friends_report_is_explained_and_follows_the_friends_weight(pair):
    me, seedbox = pair
    seedbox.cli(
        "observe", ATTACKER, "bad", "--topic", "SSH", "--reason", "guessed\x1b[2J passwords", "--for", "4h"
    )
    report(seedbox, ["ip:127.0.0.1", *addresses(40)])
    wait_until(lambda: me.status().tickets == 42)
    assert listed(me) == []
    me.cli("tnl", "add", seedbox.id, "--name", "seedbox")
    assert len(listed(me)) == 41 and listed(me, topic="ssh") == ["192.0.2.7/32"]

    answer = me.client.ask(ATTACKER)
    assert answer.blocked and answer.blocked_until == pytest.approx(time.time() + 4 * 3600, abs=600)
    for shown in (me.cli("ask", ATTACKER), me.cli("blocklist", "--topic", "ssh")):
        assert "seedbox" in shown and "guessed [2J passwords" in shown and "ssh" in shown
    queries = (f"subject={ATTACKER}", f"subject={ATTACKER}&topic=smtp", "subject=ip:127.0.0.1")
    assert [gate(me, each) for each in queries] == [403, 204, 204]

    me.cli("tnl", "add", seedbox.id, "--weight", "0.1")
    assert (listed(me), me.client.ask(ATTACKER).blocked, gate(me, queries[0])) == ([], False, 204)


def test_a_suspension_shows_in_status_and_one_command_ends_it(pair):
    me, seedbox = pair
    me.cli("tnl", "add", seedbox.id, "--name", "seedbox")
    report(seedbox, addresses(100))
    wait_until(lambda: len(listed(me)) == 100)
    report(me, addresses(20) * 5, "good")
    assert listed(me) == []
    assert "seedbox suspended: 80 bans lifted" in me.cli("events", "--subject", f"node:{seedbox.id}")
    me.stop()
    me.launch().ready()
    assert "seedbox is suspended on ip" in me.cli("status") and "suspended on ip" in me.cli("tnl", "list")
    assert "it was suspended on ip" in me.cli("pardon", "seedbox")
    assert len(listed(me)) == 80 and not me.status().suspended


def test_a_ticket_is_withdrawn_after_a_restart_that_shares_nothing(launch, pair):
    me, seedbox = pair
    me.cli("tnl", "add", seedbox.id)
    report(seedbox, [ATTACKER])
    wait_until(lambda: listed(me))
    seedbox.stop()
    seedbox = launch("seedbox", "--bootstrap", me.listen, "--share", "none").ready()
    seedbox.cli("forget", ATTACKER)
    wait_until(lambda: not listed(me))


def test_a_reason_is_no_formula_in_an_export_and_comes_back_whole(launch, tmp_path):
    old, new = launch("old"), launch("new")
    reason = "=cmd|x;@SUM(1);'-2"
    report(old.ready(), [ATTACKER], topic="ssh", reason=reason, lasts=60)
    exported = old.cli("export")
    assert next(csv.DictReader(io.StringIO(exported)))["reason"] == "'=cmd|x;'@SUM(1);''-2"
    (tmp_path / "mine.csv").write_text(exported)
    new.ready().cli("import", tmp_path / "mine.csv")
    [seen] = new.client.call(endpoints.OBSERVATIONS, requests.Page()).observations
    assert (seen.topic, seen.reason, seen.lasts) == ("ssh", reason, 60)


async def test_rules_that_expire_together_leave_room_for_other_work(tmp_path):
    """Counted in passes of the event loop, not in seconds."""
    async with daemon_in_process(tmp_path / "home") as daemon:
        node, end = daemon.runtime.node, time.time() + 3600
        await asyncio.gather(
            *(node.rules.put(f"44.{n // 256}.{n % 256}.0/24", "block", "", end) for n in range(4000))
        )
        counts, seen = node.context.events.counts, {0}
        node.context.clock._system = lambda: end + 1
        node.rules._alarm.ring()
        while counts["rule-removed"] < 4000:
            seen.add(counts["rule-removed"])
            await asyncio.sleep(0)
        assert len(seen) > 20


def test_rows_of_the_index_that_cannot_be_decoded_are_rebuilt(launch):
    daemon = launch("node").ready()
    report(daemon, [ATTACKER, "user:cheat", *(f"ip:2001:db8::{host}" for host in range(1, 5))])

    def answers():
        call = daemon.client.call
        return (
            listed(daemon),
            [(each.scope, each.until) for each in call(endpoints.BANS).bans],
            {each.subject for each in call(endpoints.VERDICTS).verdicts if each.verdict == "distrust"},
            gate(daemon, f"subject={ATTACKER}"),
            gate(daemon, "subject=ip:2001:db8::99"),
        )

    def damage(query):
        assert daemon.stop() == 0
        with closing(sqlite3.connect(daemon.home / "trustd.db")) as database, database:
            return database.execute(query).rowcount

    wait_until(lambda: "user:cheat" in answers()[2])
    before = answers()
    assert before[0] == ["192.0.2.7/32", "2001:db8::/64"]
    assert damage("UPDATE verdicts SET body = x'c1'") >= 7
    daemon.launch().ready()
    assert answers() == before
    assert daemon.status().storage_trouble is None
    assert damage("DELETE FROM verdicts WHERE body = x'c1'") == 0
