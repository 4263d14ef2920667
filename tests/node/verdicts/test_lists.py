"""Where published lists stand among the other grounds, and their schedule."""

import asyncio
import io

from tests.node.scenarios import events, hear, listed, local, simulated, subscribe, tell
from tests.node.verdicts.test_bans import ONE, blocked, pair
from trustd.node.evidence.lists.subscriptions import Download, Subscriptions
from trustd.protocol.errors import InvalidInputError
from trustd.store.rows import Subscription
from trustd.trust.evidence import DAY, HOUR


@simulated
async def test_a_list_bans_here_is_named_and_never_reaches_a_friend(sim):
    me, friend = await pair(sim)
    await subscribe(friend, "drop", "192.0.2.6-192.0.2.7")
    report = await local(friend, ONE[0])
    assert (report.blocked, report.blocked_until, report.lists) == (True, None, ["drop"])
    assert "on the block list drop" in report.reasons
    await hear(me, friend)
    assert (await listed(me), friend.context.store.revision) == (set(), 0)
    assert await listed(await sim.restart(friend)) == {"ip:192.0.2.6", *ONE}


@simulated
async def test_a_list_spares_what_hearsay_must_and_what_we_know_to_be_good(sim):
    me, friend = sim.add(min_links=0), sim.add(min_links=0, origin="192.0.2.1")
    sim.link(me, friend)
    await me.witnesses.tnl.add(friend.id)
    await subscribe(me, "bogons", "10.0.0.0/8\n127.0.0.0/8\n224.0.0.0/3\nfe80::/10\n192.0.2.0/30")
    await tell(sim, me, ["ip:192.0.2.2"], 1.0, times=6)
    await me.rules.put("192.0.2.3", "allow", "", None)
    assert await listed(me) == {"ip:192.0.2.0"}
    for address in ("10.1.2.3", "127.0.0.1", "fe80::1", "192.0.2.1", "192.0.2.2", "192.0.2.3"):
        assert not await blocked(me, f"ip:{address}"), address


@simulated
async def test_an_allow_list_outranks_own_sensors_and_keeps_their_mistakes_from_friends(sim):
    me, friend = await pair(sim)
    await subscribe(friend, "cdn", "192.0.2.0/24", allow=True)
    await subscribe(friend, "drop", "192.0.2.7")
    await tell(sim, friend, [*ONE, "ip:198.51.100.1"], topic="nginx")
    await hear(me, friend)
    assert await listed(me) == await listed(friend) == {"ip:198.51.100.1"}
    assert "not banned: it is on the allow list cdn" in (await local(friend, ONE[0])).reasons
    await friend.rules.put(ONE[0], "block", "", None)
    assert await blocked(friend, ONE[0])


@simulated
async def test_a_list_keeps_to_its_topic_and_to_a_dry_run(sim):
    node, dry = sim.add(), sim.add(dry_run=True)
    for each in (node, dry):
        await subscribe(each, "btn", "192.0.2.7", topic="bittorrent")
    for topic, due in (("ssh", set()), ("bittorrent", set(ONE))):
        assert await listed(node, topics=frozenset({topic})) == due
        assert await blocked(node, ONE[0], topics=frozenset({topic})) == bool(due)
    report = await local(dry, ONE[0])
    assert (report.blocked, report.lists, await listed(dry)) == (False, ["btn"], set())


@simulated
async def test_a_list_is_read_on_schedule_and_sooner_after_a_failure_which_is_told_once(sim):
    node, start, hours = sim.add(min_links=0, upkeep_interval=DAY), sim.now(), []
    replies = iter([b"192.0.2.7", None, "down", "down", b"192.0.2.8"])

    async def fetch(_):
        hours.append(round((sim.now() - start) / HOUR))
        if (reply := next(replies)) == "down":
            raise InvalidInputError(reply)
        return reply and Download(io.BytesIO(reply))

    subscriptions = Subscriptions(node.context, node.evidence.lists, fetch)
    node.keep_running(subscriptions.run)
    await asyncio.sleep(0)
    await subscriptions.add("drop", Subscription("/list", 12 * HOUR))
    await sim.sleep(25.5 * HOUR)
    assert (await listed(node), node.context.tables.lists["drop"].error) == (set(ONE), "down")
    await sim.sleep(2 * HOUR)
    assert (hours, await listed(node)) == ([0, 12, 24, 25, 26], {"ip:192.0.2.8"})
    assert len(await events(node, "list-failed")) == 1
