"""An anchor is trusted one way, on the word of the application's settings."""

import pytest

from tests.node.scenarios import listed, local, simulated
from trustd.node.settings import Settings
from trustd.protocol.errors import InvalidInputError

ADDRESS = "ip:44.0.0.1"


def user_of(sim, anchor, **settings):
    user = sim.add(anchors=(f"{anchor.id}@anchor.example:7411",), **settings)
    sim.link(user, anchor)
    return user


async def anchor_with(sim, count):
    anchor, *vouched = sim.add_many(1 + count)
    await sim.befriend(anchor, *vouched)
    return anchor, vouched


async def report_from(sim, nodes):
    for each in nodes:
        await sim.observe(each, ADDRESS, 0)
    await sim.sleep(5)


@pytest.mark.parametrize(("count", "needed"), [(20, 2), (100, 3)])
@simulated
async def test_those_whom_it_vouches_for_add_up_to_its_own_weight(sim, count, needed):
    anchor, vouched = await anchor_with(sim, count)
    user = user_of(sim, anchor)
    await report_from(sim, vouched[: needed - 1])
    assert (await local(user, ADDRESS)).witnesses and await listed(user) == set()
    await report_from(sim, [vouched[needed - 1]])
    assert await listed(user) == {ADDRESS}
    await report_from(sim, vouched[needed:])
    assert [ban.confidence for ban in (await local(user, ADDRESS)).bans] == [0.5]
    assert not anchor.witnesses.weights.is_followed(user.id)


@simulated
async def test_one_of_them_gains_nothing_by_vouching_for_fakes(sim):
    anchor, (cheat, *_) = await anchor_with(sim, 16)
    await sim.befriend(cheat, *(fakes := sim.add_many(2)))
    user = user_of(sim, anchor)
    await sim.sleep(5)
    await report_from(sim, [cheat, *fakes])
    await sim.ask(user, ADDRESS, via="flood")
    assert fakes[0].id in user.witnesses.weights.speakers() and await listed(user) == set()


@simulated
async def test_it_gets_nothing_that_is_for_friends_and_is_not_vouched_for(sim):
    anchor, friend = sim.add_many(2)
    user = user_of(sim, anchor, share="tnl")
    await sim.befriend(user, friend)
    await sim.befriend(friend, user)
    await sim.befriend(anchor, user)
    await sim.observe(user, "service:secret", 1)
    await report_from(sim, [anchor])
    assert not (await sim.ask(anchor, "service:secret")).witnesses
    assert (await sim.ask(friend, "service:secret")).witnesses
    assert (await listed(user), await listed(friend)) == ({ADDRESS}, set())


@simulated
async def test_once_removed_it_stays_removed_until_it_is_added_by_hand(sim):
    user = user_of(sim, anchor := sim.add())
    await report_from(sim, [anchor])
    assert await listed(user) == {ADDRESS}
    assert await user.witnesses.tnl.remove(anchor.id)
    user = await sim.restart(user)
    await sim.rounds(2)
    assert await listed(user) == set() and not user.witnesses.tnl.entries
    await user.witnesses.tnl.add(anchor.id)
    user = await sim.restart(user, anchors=())
    assert await listed(user) == {ADDRESS}


@simulated
async def test_it_goes_when_the_setting_no_longer_names_it(sim):
    user = user_of(sim, anchor := sim.add())
    await report_from(sim, [anchor])
    user = await sim.restart(user, anchors=())
    assert await listed(user) == set()


@simulated
async def test_it_is_followed_to_a_new_key_that_the_setting_does_not_name(sim):
    user, key = user_of(sim, anchor := sim.add()), sim.new_key()
    await sim.sleep(5)
    await anchor.friends.own_keys.sign_for(key.id, stolen=False)
    anchor = await sim.restart(anchor, key=key)
    await sim.sleep(60)
    user = await sim.restart(user)
    await report_from(sim, [anchor])
    assert await listed(user) == {ADDRESS} and user.witnesses.tnl.with_role("anchor") == [key.id]


@pytest.mark.parametrize(
    "text", ["anchor.example:7411", "abc@anchor.example:7411", "ab" * 20, "ab" * 20 + "@"]
)
def test_a_bad_one_is_refused_with_the_right_form(text):
    with pytest.raises(InvalidInputError, match="ID@HOST:PORT"):
        _ = Settings(anchors=(text,)).join_addresses
