"""A node that has served us well earns a voice in scores, and nothing else."""

import pytest

from tests.node.hostile import publish
from tests.node.scenarios import listed, local, overheard, simulated, tell
from trustd.protocol.messages import Exchange, Lookup, Message, encode
from trustd.protocol.notary import Notary

SUBJECT = "service:printer"


async def served(sim, node, *providers, value=1.0, times=5, **details):
    await tell(sim, node, [f"node:{each.id}" for each in providers], value, times, **details)
    await sim.sleep(5)


def weight_of(report, node):
    return sum(each.weight for each in report.witnesses if each.node == node.id)


@simulated
async def test_three_providers_give_confidence_and_a_thousand_strangers_do_not_turn_it(sim):
    me, *providers = sim.add_many(4)
    for each in providers:
        await sim.observe(each, SUBJECT, 1)
    assert (await sim.ask(me, SUBJECT)).confidence < 0.02
    await served(sim, me, *providers)
    assert (await local(me, SUBJECT)).confidence >= 0.4
    for _ in range(1000):
        await publish(sim, me, Notary(sim.new_key(), "trustd"), [SUBJECT], 0)
    report = await local(me, SUBJECT)
    assert (report.verdict, len(report.witnesses)) == ("trust", 256) and report.confidence >= 0.4


@simulated
async def test_it_is_passed_on_taken_back_and_there_after_a_restart(sim):
    me, provider, behind = sim.add_many(3)
    await sim.observe(behind, SUBJECT, 1)
    await served(sim, provider, behind)
    await served(sim, me, provider)
    earned = (await sim.ask(me, SUBJECT)).confidence
    assert earned > 0.2
    me = await sim.restart(me)
    assert (await local(me, SUBJECT)).confidence == pytest.approx(earned, abs=0.01)
    await served(sim, me, provider, value=0.0, times=3)
    assert (await local(me, SUBJECT)).confidence < 0.02
    assert provider.id not in me.witnesses.tnl.entries


@simulated
async def test_an_answer_right_after_a_dealing_heeds_it(sim):
    me, provider = sim.add_many(2)
    await sim.observe(provider, SUBJECT, 1)
    await sim.ask(me, SUBJECT)
    await tell(sim, me, [f"node:{provider.id}"], 1.0, 5)
    assert (await sim.ask(me, SUBJECT)).confidence > 0.3
    await me.forget(f"node:{provider.id}")
    assert (await sim.ask(me, SUBJECT)).confidence < 0.02


@simulated
async def test_an_earned_voice_never_bans_even_through_a_friend(sim):
    me, friend, provider, friends_provider = sim.add_many(4)
    await sim.befriend(me, friend)
    await served(sim, me, provider, times=50)
    await served(sim, friend, friends_provider, times=50)
    for number, each in enumerate([provider, friends_provider]):
        await sim.observe(each, address := f"ip:44.0.0.{2 * number}", 0)
        await sim.sleep(5)
        report = await sim.ask(me, address)
        assert (report.verdict, report.blocked) == ("distrust", False) and report.confidence > 0.2
    assert await listed(me) == set()


@simulated
async def test_a_provider_gets_nothing_that_is_for_friends_and_is_not_told_that_it_counts(sim):
    me, provider = sim.add(share="tnl"), sim.add()
    asked = overheard(sim, Exchange)
    await sim.observe(provider, SUBJECT, 1)
    await sim.observe(me, "service:secret", 1)
    await served(sim, me, provider)
    await sim.befriend(provider, me)
    await sim.rounds(2)
    assert (await sim.ask(me, SUBJECT)).confidence > 0.3
    assert not (await sim.ask(provider, "service:secret")).witnesses
    assert me.id not in [sender for sender, _, _ in asked]


@simulated
async def test_private_dealings_count_here_and_show_nowhere(sim):
    me, follower, provider, *_ = sim.add_many(8)
    await sim.befriend(follower, me)
    await sim.observe(provider, SUBJECT, 1)
    passed = overheard(sim, Message)
    await served(sim, me, provider, private=True)
    await sim.rounds(2)
    await sim.ask(me, "service:other")
    sent = [message for sender, _, message in passed if sender == me.id]
    assert any(isinstance(each, Lookup) for each in sent)
    for spelling in (provider.id.encode(), bytes.fromhex(provider.id)[:8]):
        assert not any(spelling in encode(each) for each in sent)
    assert provider.id not in me.witnesses.tnl.entries
    assert (await sim.ask(me, SUBJECT)).confidence > 0.3
    assert (await sim.ask(follower, SUBJECT)).confidence < 0.02


@simulated
async def test_copying_our_opinions_earns_nothing(sim):
    me, *copycats = sim.add_many(10)
    copied = [f"service:{number}" for number in range(10)]
    for node in (me, *copycats):
        await tell(sim, node, copied, 1.0)
    for each in copycats:
        await sim.observe(each, SUBJECT, 0)
    for subject in copied:
        await sim.ask(me, subject, via="flood")
    await sim.rounds(2)
    assert me.witnesses.credibility.of(copycats[0].id) > 0.75
    assert (await sim.ask(me, SUBJECT)).confidence < 0.03


@simulated
async def test_the_fakes_behind_one_dealing_weigh_no_more_than_it_bought(sim):
    me, cheat, *fakes = sim.add_many(32)
    await served(sim, cheat, *fakes, times=20)
    await served(sim, me, cheat, times=1)
    await sim.observe(cheat, "service:alone", 0)
    for each in (cheat, *fakes):
        await sim.observe(each, SUBJECT, 0)
    await sim.sleep(5)
    alone, crowd = [await sim.ask(me, each, via="flood") for each in ("service:alone", SUBJECT)]
    assert len(crowd.witnesses) == 31 and crowd.confidence == pytest.approx(alone.confidence, abs=0.005)


@simulated
async def test_a_provider_that_was_removed_by_hand_stays_out(sim):
    me, provider = sim.add_many(2)
    await sim.observe(provider, SUBJECT, 1)
    await served(sim, me, provider)
    assert await me.witnesses.tnl.remove(provider.id)
    await served(sim, me, provider)
    assert not me.witnesses.tnl.entries and (await sim.ask(me, SUBJECT)).confidence < 0.02


@simulated
async def test_a_nodes_rating_of_itself_counts_nowhere_and_under_no_key(sim):
    me, vain = sim.add_many(2)
    await sim.befriend(me, vain)
    old, new_key = f"node:{vain.id}", sim.new_key()
    await tell(sim, vain, [old], 1.0, 5)
    await publish(sim, me, vain.context.notary, [old, f"node:{new_key.id}"], 1)
    assert (await local(vain, old)).verdict == (await local(me, old)).verdict == "unknown"
    await vain.friends.own_keys.sign_for(new_key.id, stolen=False)
    vain = await sim.restart(vain, key=new_key)
    await sim.sleep(60)
    assert me.witnesses.weights.is_friend(vain.id)
    await publish(sim, me, vain.context.notary, [old], 1)
    for subject in (old, f"node:{vain.id}"):
        report = await local(me, subject)
        assert report.verdict == "unknown" and report.witnesses and not weight_of(report, vain)
