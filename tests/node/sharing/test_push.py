"""Pushes, on virtual time and default settings."""

from itertools import pairwise

import pytest

from tests.node.scenarios import (
    addresses,
    backup,
    chain,
    friends,
    heard_from,
    listed,
    local,
    overheard,
    simulated,
    tell,
)
from trustd.node.sharing.push import MAX_FOLLOWERS_PER_ORIGIN
from trustd.protocol.messages import Exchange, Ledger, Push
from trustd.trust.evidence import HOUR

ONE = addresses(1)


@pytest.mark.parametrize("subject", [ONE[0], "user:cheat"])
@simulated
async def test_a_warning_and_its_withdrawal_go_at_once_as_far_as_they_count(sim, subject):
    """With these vouches, a complaint still bans five steps away, and no longer six."""
    author, *others = nodes = sim.add_many(8, min_links=0, profile="edge")
    for one, other in pairwise(nodes):
        await sim.befriend(one, other)
        await sim.befriend(other, one)
    await sim.sleep(60)
    await tell(sim, author, [subject])
    await sim.sleep(2)
    reports = [await local(each, subject) for each in others]
    assert [heard_from(each) for each in reports] == [{author.id}] * 5 + [set()] * 2
    assert [(await local(each, subject, min_confidence=0.09)).blocked for each in others[4:6]] == [
        True,
        False,
    ]
    await author.forget(subject)
    await sim.sleep(2)
    assert not any([heard_from(await local(each, subject)) for each in others])


@pytest.mark.parametrize("share", ["everyone", "tnl"])
@simulated
async def test_a_ban_among_fifty_friends_costs_at_most_three_messages_each(sim, share):
    author, *others = await friends(sim, 50, share=share)
    sim.traffic.reset()
    await tell(sim, author, ONE)
    await sim.sleep(30)
    assert [await listed(each) for each in others] == [set(ONE)] * 49
    assert sim.traffic.by_kind()["Push"] == 49 and sim.traffic.messages() <= 150


@simulated
async def test_what_is_for_friends_only_reaches_them_at_once_and_goes_no_further(sim):
    friend, author = await friends(sim, share="tnl")
    beyond, fan = sim.add_many(2, min_links=0)
    await sim.befriend(beyond, friend)
    await sim.befriend(friend, beyond)
    await sim.befriend(fan, author)
    await sim.sleep(60)
    pushes = overheard(sim, Push)
    await tell(sim, author, ONE)
    await sim.sleep(1)
    assert await listed(friend) == set(ONE)
    assert [receiver for _, receiver, _ in pushes] == [friend.id]
    await sim.befriend(author, fan)
    await sim.sleep(1)
    assert await listed(fan) == set(ONE), "whichever of the two vouches first"


@simulated
async def test_a_burst_arrives_whole_in_few_messages(sim):
    friend, author = await friends(sim, share="tnl")
    pushes, pulls = overheard(sim, Push), overheard(sim, Exchange)
    for start in range(0, 1000, 10):
        await tell(sim, author, addresses(10, start))
    await sim.sleep(3)
    assert len(await listed(friend)) == 1000
    assert len(pushes) + len(pulls) <= 12


@pytest.mark.parametrize("away", ["friend", "author"])
@simulated
async def test_a_node_that_was_away_catches_up_without_an_upkeep(sim, away):
    friend, author = await friends(sim, share="tnl", upkeep_interval=24 * HOUR)
    await sim.stop(friend)
    await tell(sim, author, addresses(700))
    await sim.sleep(HOUR)
    if away == "author":
        await sim.stop(author)
    friend = await sim.restart(friend)
    if away == "author":
        await sim.sleep(HOUR)
        await sim.restart(author)
    await sim.sleep(3)
    assert len(await listed(friend)) == 700


@pytest.mark.parametrize("restarts", [0, 2])
@simulated
async def test_after_a_restore_a_friend_holds_just_what_the_restored_node_says(sim, restarts):
    friend, author = await friends(sim, share="tnl")
    saved = backup(author.context.store)
    for _ in range(restarts):
        author = await sim.restart(author)
    await tell(sim, author, addresses(10))
    await sim.sleep(5)
    await sim.stop(friend)
    author = await sim.restart(author, store=saved)
    await tell(sim, author, addresses(12, 100))
    friend = await sim.restart(friend)
    await sim.sleep(5)
    assert await listed(friend) == set(addresses(12, 100))
    assert (
        not friend.witnesses.credibility.is_guilty(author.id) and author.friends.arrivals.clone_seen is None
    )


@simulated
async def test_a_crowd_of_followers_is_bounded_and_keeps_no_friend_out(sim):
    author = sim.add(min_links=0)
    for fake in sim.add_many(30, min_links=0, origin="one block"):
        await sim.befriend(fake, author)
    await sim.sleep(10)
    friend = sim.add(min_links=0, origin="one block")
    await sim.befriend(author, friend)
    await sim.befriend(friend, author)
    await sim.sleep(10)
    assert len(author.context.tables.followers) == MAX_FOLLOWERS_PER_ORIGIN + 1
    await friend.witnesses.tnl.remove(author.id)
    await tell(sim, author, ONE)
    await sim.sleep(1)
    assert friend.id not in author.context.tables.followers


@simulated
async def test_an_edge_node_is_spared_its_friends_routine_requests(sim):
    home, phone = sim.add(min_links=0), sim.add(min_links=0, profile="edge", upkeep_interval=3 * HOUR)
    await sim.befriend(home, phone)
    await sim.sleep(60)
    asked = overheard(sim, Exchange)
    await sim.sleep(12 * HOUR)
    assert 3 <= len(asked) <= 4


@simulated
async def test_a_newcomer_hears_the_standing_bans_of_its_friends_friend_and_no_ended_ones(sim):
    friend, author = await chain(sim, 2, profile="edge")
    await tell(sim, author, addresses(300), ago=2 * HOUR)
    await tell(sim, author, addresses(5, 300), ago=2 * HOUR, lasts=HOUR)
    await sim.sleep(2 * HOUR)
    newcomer, sent = sim.add(min_links=0, profile="edge"), overheard(sim, Push | Ledger)
    await sim.befriend(newcomer, friend)
    await sim.sleep(10)
    assert await listed(newcomer) == set(addresses(300))
    assert sum(len(each.hearsay) for _, _, each in sent) == 300


@simulated
async def test_a_long_absence_loses_none_of_a_friends_friends_bans(sim):
    me, _, author = await chain(sim, 3, profile="edge")
    await sim.sleep(60)
    await sim.stop(me)
    await tell(sim, author, addresses(600))
    await sim.sleep(2 * HOUR)
    me = await sim.restart(me)
    await sim.sleep(10)
    assert await listed(me) == set(addresses(600))


@simulated
async def test_blocking_a_friend_lifts_its_bans_at_our_followers_until_the_block_is_lifted(sim):
    follower, me, author = await chain(sim, 3, profile="edge")
    await tell(sim, author, ONE)
    await sim.sleep(60)
    await me.rules.put(f"node:{author.id}", "block", "", None)
    await sim.sleep(2)
    assert await listed(follower) == set()
    await me.rules.remove(f"node:{author.id}")
    await sim.sleep(2)
    assert await listed(follower) == set(ONE)


@simulated
async def test_a_suspension_that_lifts_bans_lifts_them_at_our_followers_too(sim):
    follower, me, author = await chain(sim, 3, profile="edge")
    await tell(sim, author, addresses(40))
    await sim.sleep(60)
    await tell(sim, me, addresses(20), 1.0, 10)
    await sim.sleep(5)
    assert await listed(follower) == set()
    me.witnesses.credibility.pardon(author.id)
    await sim.sleep(5)
    assert await listed(follower) == set(addresses(20, 20))
