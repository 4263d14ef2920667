"""What is banned, for how long, and what never is."""

import pytest

from tests.node.scenarios import addresses, chain, events, hear, listed, local, simulated, tell
from trustd.protocol.errors import InvalidInputError
from trustd.trust.evidence import DAY, HOUR

ONE = ["ip:192.0.2.7"]


async def pair(sim, **settings):
    me, friend = sim.add(min_links=0, **settings), sim.add(min_links=0)
    sim.link(me, friend)
    await me.witnesses.tnl.add(friend.id, name="seedbox")
    return me, friend


async def blocked(node, subject, **manner):
    return (await local(node, subject, **manner)).blocked


@pytest.mark.parametrize("friends", [1, 20, 300])
@simulated
async def test_more_friends_do_not_weaken_one_friends_report(sim, friends):
    me, friend = await pair(sim)
    for _ in range(friends - 1):
        await me.witnesses.tnl.add(sim.new_key().id)
    await tell(sim, friend, ONE)
    await hear(me, friend)
    assert await listed(me) == set(ONE)
    assert (await local(me, ONE[0])).bans[0].confidence == 0.5


@simulated
async def test_a_ban_says_who_why_and_until_when_and_then_ends(sim):
    me, friend = await pair(sim)
    start = sim.now()
    await tell(sim, friend, ONE, topic="ssh", reason="guessed passwords", lasts=4 * HOUR)
    await hear(me, friend)
    report = await local(me, ONE[0])
    [ban] = report.bans
    assert (report.blocked_until, ban.scope, ban.topic) == (start + 4 * HOUR, ONE[0], "ssh")
    assert [(each.name, each.time, each.reason) for each in ban.causes] == [
        ("seedbox", start, "guessed passwords")
    ]
    await sim.sleep(4 * HOUR)
    report = await local(me, ONE[0])
    assert (report.blocked, report.verdict, await listed(me)) == (False, "distrust", set())


@simulated
async def test_a_friends_friend_is_named_by_the_friend_who_vouches_for_it(sim):
    me, friend, far = await chain(sim, 3)
    await me.witnesses.tnl.add(friend.id, name="ben")
    await sim.rounds(1)
    await tell(sim, far, ONE)
    await sim.sleep(5)
    report = await local(me, ONE[0])
    assert [each.name for each in report.bans[0].causes] == [f"{far.id[:8]} via ben"]
    assert [each.reason for each in report.witnesses] == ["2 steps away, through ben"]


@pytest.mark.parametrize(("times", "days"), [(1, 7), (2, 14), (4, 21)])
@simulated
async def test_those_who_return_are_banned_for_longer(sim, times, days):
    node, start = sim.add(), sim.now()
    await tell(sim, node, ONE, times=times)
    assert (await local(node, ONE[0])).blocked_until == pytest.approx(start + days * DAY)


@pytest.mark.parametrize("years", [1, 10])
@simulated
async def test_an_old_report_bans_nobody(sim, years):
    me, friend = await pair(sim)
    await tell(sim, friend, ONE, times=500, ago=years * 365 * DAY, lasts=364 * DAY)
    await tell(sim, me, addresses(1), times=500, ago=years * 365 * DAY)
    await hear(me, friend)
    assert await listed(me) == set()


@simulated
async def test_a_bad_file_stays_bad(sim):
    node, file = sim.add(), "sha256:" + "ab" * 32
    await tell(sim, node, [file], ago=1000 * DAY)
    report = await local(node, file)
    assert (report.blocked, report.blocked_until) == (True, None)


@simulated
async def test_fifty_good_dealings_outlast_two_bad_ones_and_any_hearsay_but_not_four(sim):
    me, friend = await pair(sim)
    await tell(sim, me, ONE, 1.0, times=50)
    before = (await local(me, ONE[0])).score
    await tell(sim, me, ONE, times=2)
    await tell(sim, friend, [*ONE, "ip:192.0.2.0/24"], times=100)
    await hear(me, friend)
    report = await local(me, ONE[0])
    assert not report.blocked and report.score < before
    assert await listed(me) == {f"ip:192.0.2.{host}" for host in range(256)} - set(ONE)
    await tell(sim, me, ONE, times=2)
    assert await blocked(me, ONE[0])


@simulated
async def test_one_good_dealing_spares_an_address_from_a_range_but_not_from_its_own_report(sim):
    me, friend = await pair(sim)
    await tell(sim, me, ["ip:192.0.2.1", "ip:192.0.2.2"], 1.0)
    await tell(sim, friend, ["ip:192.0.2.0/30", "ip:192.0.2.2"])
    await hear(me, friend)
    assert await listed(me) == {f"ip:192.0.2.{host}" for host in (0, 2, 3)}
    assert [await blocked(me, f"ip:192.0.2.{host}") for host in range(4)] == [True, False, True, True]


@simulated
async def test_no_friends_praise_lifts_my_own_ban(sim):
    me, friend = await pair(sim)
    await tell(sim, me, ONE)
    await tell(sim, friend, ONE, 1.0, times=100)
    await hear(me, friend)
    assert await listed(me) == set(ONE)


@simulated
async def test_hearsay_spares_my_own_side_but_my_own_word_does_not(sim):
    me, friend, other = (sim.add(min_links=0, origin=f"203.0.113.{host}") for host in (1, 2, 3))
    await sim.befriend(me, friend, other)
    await sim.stop(other)
    me = await sim.restart(me)
    near = "127.0.0.1 ::1 192.168.1.1 10.1.2.0/24 100.64.0.1 169.254.1.1 fe80::1 fd00::1 224.0.0.1 ff02::1"
    ours = [f"ip:{each}" for each in (*near.split(), "203.0.113.1", "203.0.113.3")]
    await tell(sim, friend, [*ours, "ip:203.0.113.0/29"])
    await hear(me, friend)
    assert await listed(me) == {f"ip:203.0.113.{host}" for host in (0, 4, 5, 6, 7)}
    assert not any([await blocked(me, each) for each in ours])
    assert "not banned on hearsay: it is a friend's address" in (await local(me, ours[-1])).reasons
    await tell(sim, me, ["ip:192.168.1.1"])
    await me.rules.put("127.0.0.1", "block", "", None)
    assert await listed(me) >= {"ip:192.168.1.1", "ip:127.0.0.1"}


@simulated
async def test_a_private_range_that_the_group_shares_is_open_to_hearsay(sim):
    me, friend = await pair(sim, shared_ranges=("192.168.7.0/24",))
    await tell(sim, friend, ["ip:192.168.7.9", "ip:192.168.8.9"])
    await hear(me, friend)
    assert await listed(me) == {"ip:192.168.7.9"}
    with pytest.raises(InvalidInputError, match="shared_ranges"):
        sim.add(shared_ranges=("my-lan",))


@simulated
async def test_hearsay_bans_no_more_than_a_24_or_a_48(sim):
    me, friend = await pair(sim)
    await tell(sim, friend, ["ip:0.0.0.0/0", "ip:44.0.0.0/23", "ip:2001:db8::/47", "ip:2001:db8:7::/48"])
    await hear(me, friend)
    assert await listed(me) == {"ip:2001:db8:7::/48"}
    await tell(sim, me, ["ip:44.0.0.0/16"])
    assert (await local(me, "ip:44.0.9.9")).bans[0].scope == "ip:44.0.0.0/16"


@pytest.mark.parametrize("first_hand", [True, False])
@simulated
async def test_ipv6_offenders_are_gathered_by_64(sim, first_hand):
    me, friend = await pair(sim)
    witness, offenders = me if first_hand else friend, [f"ip:2001:db8:0:1::{host}" for host in range(1, 21)]
    assert not await blocked(me, "ip:2001:db8:0:1::99")
    await tell(sim, witness, offenders)
    await hear(me, friend)
    assert await blocked(me, "ip:2001:db8:0:1::99") and not await blocked(me, "ip:2001:db8:0:2::1")
    me = await sim.restart(me)
    assert await blocked(me, "ip:2001:db8:0:1::99")
    for subject in offenders[3:]:
        await (me if first_hand else friend).forget(subject)
    await hear(me, friend)
    assert await listed(me) == set(offenders[:3])


@simulated
async def test_topics_are_decided_and_can_be_asked_for_apart(sim):
    me, friend, other = sim.add_many(3, min_links=0)
    await sim.befriend(me, friend, other)
    await tell(sim, friend, ONE, topic="ssh")
    await tell(sim, friend, ONE, 1.0, times=3, topic="bittorrent")
    await tell(sim, other, ONE, 1.0, topic="bittorrent")
    await hear(me, friend, other)
    ssh, torrent = frozenset({"ssh"}), frozenset({"bittorrent"})
    assert [await listed(me, topics=each) for each in (None, ssh, torrent)] == [set(ONE), set(ONE), set()]
    reports = [await local(me, ONE[0], topics=each) for each in (ssh, torrent, frozenset({"smtp"}))]
    assert [(each.verdict, each.blocked) for each in reports] == [
        ("distrust", True),
        ("trust", False),
        ("unknown", False),
    ]


@simulated
async def test_a_crowd_behind_one_friend_does_not_outvote_another_friend(sim):
    me, voucher = await chain(sim, 2)
    fan, fakes = sim.add(min_links=0), sim.add_many(5, min_links=0)
    await sim.befriend(me, fan)
    await sim.befriend(voucher, *fakes)
    for fake in fakes:
        await tell(sim, fake, ONE)
    await hear(me, voucher, *fakes)
    assert await listed(me) == set(ONE)
    await tell(sim, fan, ONE, 1.0)
    await hear(me, fan)
    assert await listed(me) == set()


@simulated
async def test_a_dry_run_says_what_it_would_ban_and_enforces_only_the_operators_rules(sim):
    me, friend = await pair(sim, dry_run=True)
    await tell(sim, friend, ONE)
    await hear(me, friend)
    await me.rules.put("198.51.100.1", "block", "", None)
    report = await local(me, ONE[0])
    assert (report.blocked, len(report.bans), await listed(me)) == (False, 1, {"ip:198.51.100.1"})
    assert [each.subject for each in await events(me, "would-ban")] == ONE
    assert await listed(await sim.restart(me, dry_run=False)) == {*ONE, "ip:198.51.100.1"}


@pytest.mark.parametrize(("private", "left_at_friend"), [(False, ["smtp"]), (True, [])])
@simulated
async def test_forgetting_one_topic_lifts_its_ban_at_a_friend_and_keeps_the_others(
    sim, private, left_at_friend
):
    me, friend = await pair(sim)
    await tell(sim, friend, ONE, topic="smtp", private=private)
    await tell(sim, friend, ONE, topic="ssh", times=2)
    await hear(me, friend)
    assert await blocked(me, ONE[0], topics=frozenset({"ssh"}))
    assert [await friend.forget(ONE[0], topic) for topic in ("imap", "ssh")] == [0, 2]
    await hear(me, friend)
    assert [ban.topic for ban in (await local(me, ONE[0])).bans] == left_at_friend
    assert [ban.topic for ban in (await local(friend, ONE[0])).bans] == ["smtp"]
    assert await friend.forget(ONE[0], "smtp") == 1
    await hear(me, friend)
    assert await listed(me) == await listed(friend) == set()
