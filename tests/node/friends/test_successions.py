"""Friends follow a node to its new key, with all that they hold for and against it."""

import pytest

from tests.node.scenarios import addresses, backup, events, friends, listed, simulated, tell
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.messages import Arrival
from trustd.protocol.records import Run, Succession

REPORTED = addresses(30)


async def rotate(sim, node, stolen=False, store=None):
    key = sim.new_key()
    node = await sim.restart(node, store=store)
    await node.friends.own_keys.sign_for(key.id, stolen)
    node = await sim.restart(node, key=key)
    await sim.sleep(5)
    return node


async def warned(sim):
    me, friend = await friends(sim, share="tnl")
    await me.witnesses.tnl.add(friend.id, 0.8, "ana")
    await tell(sim, friend, REPORTED)
    await sim.sleep(5)
    return me, friend


@simulated
async def test_a_friend_keeps_its_place_history_and_bans_under_a_new_key(sim):
    me, old = await warned(sim)
    await tell(sim, me, [*REPORTED[:4], f"node:{old.id}"])
    record, sizes = me.witnesses.credibility.track_record(old.id, "ip"), set()

    async def keep_looking():
        while True:
            sizes.add(len(await listed(me)))
            await sim.sleep(0.02)

    me.context.chores.spawn("look", keep_looking())
    new = await rotate(sim, old)
    assert sizes == {30}, "no ban lapsed meanwhile"
    assert [(node, each.weight, each.name) for node, each in me.context.tables.tnl.items()] == [
        (new.id, 0.8, "ana")
    ]
    assert [each.detail for each in await events(me, "key-rotated")] == ["ana has a new key"]
    assert me.witnesses.credibility.track_record(new.id, "ip").true_authored == pytest.approx(
        record.true_authored, abs=0.01
    )
    assert (await sim.ask(me, f"node:{new.id}", via="local")).observations == 1
    assert me.witnesses.credibility.refuses(old.id) and (await me.context.store.totals()).tickets == 30
    await tell(sim, new, addresses(1, 99))
    await tell(sim, me, addresses(1, 98))
    await sim.sleep(1)
    assert len(await listed(me)) == 32 and await listed(new) >= set(addresses(1, 98))


@pytest.mark.parametrize("how", ["suspended", "blocked"])
@simulated
async def test_a_new_key_washes_nothing(sim, how):
    me, friend = await warned(sim)
    if how == "blocked":
        await me.rules.put(f"node:{friend.id}", "block", "", None)
    else:
        await tell(sim, me, REPORTED[:20], 1.0, times=5)
    for _ in range(2):
        friend = await rotate(sim, friend)
    assert friend.id in me.context.tables.tnl and await listed(me) == set()


@simulated
async def test_a_friend_that_was_away_follows_through_several_keys(sim):
    me, friend = await warned(sim)
    await sim.stop(me)
    for _ in range(3):
        friend = await rotate(sim, friend)
    me = await sim.restart(me)
    await sim.sleep(5)
    assert list(me.context.tables.tnl) == [friend.id] and await listed(me) == set(REPORTED)
    assert not friend.context.tables.untold


@pytest.mark.parametrize("thief_first", [True, False])
@simulated
async def test_rival_successors_go_to_the_operator(sim, thief_first):
    me, old = await warned(sim)
    copies = [backup(old.context.store) for _ in range(3)]
    first, second = [await rotate(sim, old, store=each) for each in copies[:2]]
    thief, owner = (first, second) if thief_first else (second, first)
    await tell(sim, thief, addresses(1, 99))
    thief_again = await rotate(sim, thief)
    me = await sim.restart(me)
    await sim.sleep(5)
    assert await listed(me) == set() and len(await events(me, "key-disputed")) == 1
    assert me.friends.successions.disputes() == [(first.id, (first.id, second.id))]
    with pytest.raises(InvalidInputError, match="claims no disputed key"):
        await me.friends.successions.accept(thief_again.id)

    await me.friends.successions.accept(owner.id)
    await rotate(sim, old, store=copies[2])
    assert list(me.context.tables.tnl) == [owner.id] and await listed(me) == set(REPORTED)


@simulated
async def test_a_revoked_key_is_dropped_at_once_and_its_successor_waits_for_the_operator(sim):
    me, old = await warned(sim)
    stolen = backup(old.context.store)
    owner = await rotate(sim, old, stolen=True)
    thief = await sim.restart(old, store=stolen)
    await tell(sim, me, addresses(1, 99))
    await sim.sleep(5)
    assert await listed(me) == set(addresses(1, 99)) and not await listed(thief) & set(addresses(1, 99))
    await me.friends.successions.accept(owner.id)
    await sim.sleep(5)
    assert len(await listed(me)) == 31 and await listed(owner) >= set(addresses(1, 99))


@simulated
async def test_nobody_can_shift_a_standing_onto_another_node_or_claim_a_friends_place(sim):
    me, friend = await warned(sim)
    liar, victim = sim.add_many(2, min_links=0)
    notary = liar.context.notary
    onto_victim, forged = notary.sign(Succession(victim.id)), notary.sign(Succession(liar.id))
    forged = type(forged)(friend.context.notary.public_key, forged.body, forged.signature)
    for succession in (onto_victim, forged):
        assert (await me.handle(liar.id, Arrival(notary.sign(Run(1)), (succession,)))).reason == "invalid"
    assert list(me.context.tables.tnl) == [friend.id] and not me.context.tables.fates


@simulated
async def test_a_rotation_that_a_crash_cut_short_changes_nothing(sim):
    me, friend = await warned(sim)
    await friend.friends.own_keys.sign_for(sim.new_key().id, False)
    friend = await sim.restart(friend)
    await sim.sleep(5)
    assert friend.friends.own_keys.successions() == () and not me.witnesses.credibility.refuses(friend.id)


@simulated
async def test_an_accepted_key_keeps_its_pardon_and_its_bans_also_one_step_further(sim):
    me, old = await friends(sim)
    follower = sim.add(min_links=0, profile="edge")
    await sim.befriend(follower, me)
    await tell(sim, old, REPORTED)
    await sim.sleep(5)
    await tell(sim, me, REPORTED[:20], 1.0, 10)
    assert me.witnesses.credibility.pardon(old.id) == ("ip",)
    new = await rotate(sim, old, stolen=True)
    await sim.sleep(2)
    assert not await listed(follower)

    await me.evidence.tickets.keep([await ticket_of(new, each) for each in REPORTED])  # As by the overlay.
    assert me.witnesses.credibility.suspensions(new.id)
    await me.friends.successions.accept(new.id)
    await sim.sleep(5)
    assert not me.witnesses.credibility.suspensions(new.id)
    assert await listed(me) == await listed(follower) == set(REPORTED[20:])


async def ticket_of(node, subject):
    return node.disclosure.ticket_for(node.id, (await node.context.store.read(subject)).confirmed)


@simulated
async def test_a_new_key_revokes_the_invitations_that_name_the_old_one(sim):
    node = sim.add()
    await node.friends.invitations.create("ben", "", 3600)
    node = await rotate(sim, node)
    assert [node.friends.invitations.state_of(each) for each in node.friends.invitations.stored.values()] == [
        "revoked"
    ]
