"""A friend is presumed honest and fallible, and one who is always wrong loses its voice on that topic."""

import pytest

from tests.node.hostile import own_ticket, publish
from tests.node.scenarios import addresses, events, hear, listed, local, simulated, tell
from tests.node.verdicts.test_bans import pair
from trustd.trust.evidence import DAY

REPORTED = addresses(100)


async def warned(sim, **details):
    me, friend = await pair(sim)
    await tell(sim, friend, REPORTED, **details)
    await hear(me, friend)
    return me, friend


async def come_to_know(sim, me, subjects, **details):
    """Five good dealings with each, one at a time."""
    for subject in subjects:
        for _ in range(5):
            await tell(sim, me, [subject], 1.0, **details)


@pytest.mark.parametrize("cases", [1, 5])
@simulated
async def test_dealing_well_with_a_few_reported_addresses_changes_nothing_for_the_rest(sim, cases):
    me, _ = await warned(sim)
    before = await local(me, REPORTED[-1])
    await tell(sim, me, REPORTED[:cases], 1.0)
    after = await local(me, REPORTED[-1])
    assert await listed(me) >= set(REPORTED[cases:])
    assert after.confidence == pytest.approx(before.confidence, abs=0.05)


@simulated
async def test_differing_on_songs_leaves_a_friends_word_on_addresses_untouched(sim):
    me, friend = await warned(sim)
    before, songs = await local(me, REPORTED[0]), [f"song:{number}" for number in range(12)]
    await tell(sim, friend, songs)
    await hear(me, friend)
    await tell(sim, me, songs, 1.0)
    await tell(sim, friend, addresses(1, 100))
    await sim.rounds(2)
    assert await listed(me) == set(addresses(101))
    assert (await local(me, REPORTED[0])).score == pytest.approx(before.score, abs=0.001)
    assert me.witnesses.credibility.suspensions(friend.id) == (
        "song",
    ) and not me.witnesses.credibility.refuses(friend.id)


@pytest.mark.parametrize("known_first", [True, False])
@simulated
async def test_a_friend_who_is_always_wrong_is_suspended_at_a_stated_cost_until_pardoned(sim, known_first):
    me, friend = await pair(sim)
    if known_first:
        await come_to_know(sim, me, REPORTED[:20])
    await tell(sim, friend, REPORTED[20:])
    await hear(me, friend)
    assert len(await listed(me)) == 80
    await tell(sim, friend, REPORTED[:20])
    await hear(me, friend)
    if not known_first:
        await come_to_know(sim, me, REPORTED[:20])
    assert await listed(me) == set()
    assert [each.detail for each in await events(me, "suspended")] == [
        "seedbox suspended: 80 bans lifted (topic: ip)"
    ]
    me = await sim.restart(me)
    assert await listed(me) == set()
    assert me.witnesses.credibility.pardon(friend.id) == ("ip",)
    await come_to_know(sim, me, REPORTED[:20])
    assert await listed(me) == set(REPORTED[20:])


@simulated
async def test_a_suspension_is_for_one_topic_and_fades(sim):
    me, friend = await warned(sim, topic="bittorrent", lasts=300 * DAY)
    await tell(sim, friend, addresses(1, 100), topic="ssh")
    await hear(me, friend)
    await come_to_know(sim, me, REPORTED[:20], topic="bittorrent")
    assert await listed(me) == set(addresses(1, 100))
    me = await sim.restart(me, upkeep_interval=DAY)
    await sim.restart(friend, upkeep_interval=DAY)
    await sim.sleep(30 * DAY)
    assert await listed(me) == set(REPORTED[20:])
    assert len(await events(me, "unsuspended")) == 1


@simulated
async def test_forgetting_undoes_what_the_observations_caused(sim):
    me, friend = await warned(sim)
    before = await local(me, REPORTED[-1])
    await come_to_know(sim, me, REPORTED[:20])
    assert await listed(me) == set()
    me = await sim.restart(me)
    for subject in REPORTED[:20]:
        await me.forget(subject)
    assert await listed(me) == set(REPORTED)
    assert me.witnesses.credibility.of(friend.id) == pytest.approx(0.5)
    assert (await local(me, REPORTED[-1])).score == pytest.approx(before.score, abs=0.001)


@simulated
async def test_dealings_long_apart_or_on_other_topics_suspend_nobody(sim):
    me, friend = await warned(sim, topic="ssh")
    await tell(sim, me, REPORTED[:20], 1.0, times=9, ago=30 * DAY, topic="ssh")
    await tell(sim, me, REPORTED[20:40], 1.0, times=9, topic="bittorrent")
    assert await listed(me) == set(REPORTED[40:]) and not me.witnesses.credibility.suspensions(friend.id)


@simulated
async def test_a_friend_who_proves_right_after_all_is_cleared(sim):
    me, friend = await warned(sim)
    await tell(sim, me, REPORTED[:1], 1.0)
    await tell(sim, me, REPORTED[:1], times=3)
    record = me.witnesses.credibility.track_record(friend.id, "ip")
    assert (round(record.true_authored, 2), record.false_authored) == (1, 0)


@simulated
async def test_a_new_topic_for_each_lie_is_no_way_out(sim):
    me, friend = await pair(sim)
    await tell(sim, me, REPORTED[:40], 1.0, times=5)
    for number, subject in enumerate(REPORTED):
        await tell(sim, friend, [subject], topic=f"t{number}")
    await hear(me, friend)
    assert await listed(me) == set()


@simulated
async def test_forgery_counts_on_every_topic(sim):
    me, friend = await warned(sim, topic="ssh")
    signed = await own_ticket(friend, REPORTED[0])
    me.witnesses.credibility.punish_forgery(friend.id, signed, signed)
    assert await listed(me) == set() and me.witnesses.credibility.refuses(friend.id)


@simulated
async def test_three_places_by_merit_for_one_address_block_also_after_a_restart(sim):
    node, copiers = sim.add(min_links=0), sim.add_many(6, min_links=0, origin="one block")
    subjects = [f"service:{number}" for number in range(4)]
    await tell(sim, node, subjects, 1.0)
    for copier in copiers:
        await publish(sim, node, copier.context.notary, subjects, 1)
        if copier is copiers[2]:
            for gone in copiers[:3]:
                await sim.stop(gone)
            node = await sim.restart(node)
    await sim.rounds(3)
    assert list(node.context.tables.tnl) == [each.id for each in copiers[:3]]


@simulated
async def test_a_refused_friend_is_not_called_a_stranger(sim):
    me, friend = sim.add(model="frep", min_links=0), sim.add(min_links=0)
    await me.witnesses.tnl.add(friend.id)
    await publish(sim, me, friend.context.notary, [*REPORTED[:20], "song:a"], 0)
    await tell(sim, me, REPORTED[:20], 1.0)
    assert me.witnesses.credibility.refuses(friend.id)
    report = await local(me, "song:a", model="default")
    assert report.witnesses[0].reason.startswith("a refused friend") and "stranger" not in str(report)
