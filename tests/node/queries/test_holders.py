"""Witness look-up, publishing, and what is shared with whom."""

from functools import partial

import pytest

from tests.node.hostile import own_ticket
from tests.node.scenarios import chain, heard_from, simulated
from trustd.node.evidence.tickets import MAX_TICKETS_PER_SUBJECT
from trustd.node.sharing import REPLICAS
from trustd.protocol.messages import Publish, Refusal, encode
from trustd.store.rows import Observation
from trustd.testnet.attackers import Plot, make_attacker, seed_near
from trustd.trust.evidence import DAY


@simulated
async def test_one_look_up_finds_a_witness_that_is_asleep_until_its_ticket_expires(sim):
    witness, early, *_ = sim.add_many(12, upkeep_interval=DAY)
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(10)
    await sim.stop(witness)
    assert heard_from(await sim.ask(early, "service:x", via="overlay")) == {witness.id}
    await sim.sleep(31 * DAY)
    late = sim.add(profile="edge")
    assert (await sim.ask(late, "service:x", via="overlay")).verdict == "unknown"


@simulated
async def test_a_live_author_keeps_its_ticket_in_the_overlay(sim):
    witness, *_ = sim.add_many(12, upkeep_interval=DAY)
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(45 * DAY)
    assert heard_from(await sim.ask(sim.add(profile="edge"), "service:x", via="overlay")) == {witness.id}


@simulated
async def test_every_ticket_of_a_big_batch_is_found(sim):
    witness, asker, *_ = sim.add_many(60)
    subjects = [f"service:{number}" for number in range(150)]
    await witness.observe([Observation(subject, 0.0, sim.now()) for subject in subjects])
    await sim.sleep(120)
    for subject in subjects:
        assert heard_from(await sim.ask(asker, subject, via="overlay")) == {witness.id}


@simulated
async def test_an_offline_node_answers_at_once_says_so_and_publishes_when_it_is_back(sim):
    witness, asker, *_ = sim.add_many(12)
    sim.partition([witness])
    await sim.sleep(3000)
    await sim.observe(witness, "service:x", 0)
    started = sim.now()
    report = await sim.ask(witness, "service:x", via="flood")
    assert (report.verdict, report.offline, sim.now()) == ("distrust", True, started)
    await sim.sleep(3000)
    sim.heal()
    await sim.sleep(30)
    assert heard_from(await sim.ask(asker, "service:x", via="overlay")) == {witness.id}


@simulated
async def test_forgetting_withdraws_the_ticket_from_those_who_hold_it(sim):
    witness, asker, *_ = sim.add_many(12)
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(10)
    assert (await sim.ask(asker, "service:x", via="overlay")).verdict == "distrust"
    await witness.forget("service:x")
    await sim.sleep(10)
    assert not (await sim.ask(asker, "service:x", via="overlay")).witnesses


@simulated
async def test_a_private_observation_leaves_no_trace_on_the_wire(sim):
    witness, friend, *_ = sim.add_many(8)
    await sim.befriend(witness, friend)
    await sim.befriend(friend, witness)
    said = []
    sim.tap(lambda sender, _, message: sender == witness.id and said.append(encode(message)))
    await sim.observe(friend, "service:secret", 1)
    await sim.rounds(2)
    await sim.observe(witness, "service:secret", 0, private=True)
    await sim.observe(witness, "service:mixed", 1)
    await sim.observe(witness, "service:mixed", 0, private=True)
    await sim.rounds(10)
    assert not any(b"secret" in message for message in said)
    assert not (await sim.ask(friend, "service:secret", via="flood")).witnesses
    (heard,) = (await sim.ask(friend, "service:mixed", via="tnl")).witnesses
    assert (heard.value, heard.observations) == (1, 1)
    assert (await sim.ask(witness, "service:mixed", via="local")).observations == 2


@pytest.mark.parametrize(
    ("share", "reaches"), [("everyone", [True, True]), ("tnl", [True, False]), ("none", [False, False])]
)
@simulated
async def test_a_ticket_goes_only_as_far_as_its_author_shares(sim, share, reaches):
    outsider, friend = await chain(sim, 2)
    witness = sim.add(share=share)
    await sim.befriend(witness, friend)
    await sim.befriend(friend, witness)
    await sim.observe(witness, "service:x", 0)
    await sim.rounds(2)
    for asker, reached in zip((friend, outsider), reaches, strict=True):
        for via in ("tnl", "flood", "overlay"):
            assert bool((await sim.ask(asker, "service:x", via=via)).witnesses) == reached


@simulated
async def test_starting_to_share_publishes_what_was_kept_back(sim):
    asker, *_ = sim.add_many(8)
    witness = sim.add(share="none")
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(10)
    await sim.restart(witness, share="everyone")
    await sim.sleep(10)
    assert heard_from(await sim.ask(asker, "service:x", via="overlay")) == {witness.id}


@simulated
async def test_a_holder_takes_only_the_senders_own_tickets_and_an_edge_node_none(sim):
    author, thief, holder = sim.add_many(3, min_links=0)
    await sim.observe(author, "service:x", 0)
    request = Publish((await own_ticket(author, "service:x"),))
    assert isinstance(await holder.handle(thief.id, request), Refusal)
    assert isinstance(await sim.add(profile="edge").handle(author.id, request), Refusal)
    assert not isinstance(await holder.handle(author.id, request), Refusal)


@pytest.mark.parametrize("attack", ["stuffs the key", "sits next to it"])
@simulated
async def test_a_swarm_cannot_hide_a_witness_whom_the_asker_trusts(sim, attack):
    sim.add_many(20)
    asker, *_, witness = await chain(sim, 4)
    swarm = partial(make_attacker, "sybil", plot=Plot(truths={"service:x": 0.0}))
    if attack == "stuffs the key":
        sim.add_many(MAX_TICKETS_PER_SUBJECT + 20, make_node=swarm, profile="edge", origin="swarm")
    else:
        for _ in range(REPLICAS + 2):
            sim.add(swarm, key=sim.new_key(seed_near("service:x", 9, sim.rng)))
    await sim.rounds(2)
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(30)
    report = await sim.ask(asker, "service:x")
    assert witness.id in heard_from(report)
    assert len(report.witnesses) > 1
    assert report.verdict == "distrust"
