"""Feedback, challenges, punishment and the TNL's upkeep."""

from functools import partial

import pytest
from msgspec.structs import replace

from tests.node.hostile import own_ticket
from tests.node.scenarios import backup, chain, events, heard_from, overheard, simulated
from trustd.protocol.messages import Done, Exchange, Feedback, Ledger, Query, Refusal
from trustd.protocol.notary import read_ticket
from trustd.store.rows import Observation
from trustd.testnet.attackers import Plot, make_attacker
from trustd.trust.evidence import DAY

SUBJECTS = [f"service:{number}" for number in range(12)]


def attacker(role, **plot):
    return partial(make_attacker, role, plot=Plot(**plot))


async def ask_then_find(sim, asker, subject, truth):
    await sim.ask(asker, subject, "frep", "tnl")
    await sim.observe(asker, subject, truth)


async def vote_and_test(sim, asker, witness, subjects, said, truth=1):
    for subject in subjects:
        await sim.observe(witness, subject, said)
        await asker.queries.travelling.ask([witness.id], [subject])
        await sim.observe(asker, subject, truth)


@simulated
async def test_under_frep_one_slip_is_forgiven_two_lies_are_not_and_recovery_is_slower_than_the_fall(sim):
    asker, witness = await chain(sim, 2, model="frep")
    await vote_and_test(sim, asker, witness, SUBJECTS[:1], said=0)
    assert not asker.witnesses.credibility.refuses(witness.id)
    await vote_and_test(sim, asker, witness, SUBJECTS[1:2], said=0)
    assert (await asker.handle(witness.id, Exchange())).reason == "distrusted"
    assert (asker.witnesses.weights.to_ask(), list(asker.context.tables.tnl)) == ([], [witness.id])
    assert [event.subject for event in await events(asker, "punished")] == [f"node:{witness.id}"]
    await sim.sleep(DAY)
    assert asker.witnesses.credibility.refuses(witness.id)
    await sim.sleep(14 * DAY)
    assert asker.witnesses.weights.to_ask() == [witness.id]


@simulated
async def test_a_vote_is_judged_once_however_often_it_is_signed_or_tested(sim):
    asker, witness = await chain(sim, 2)
    await vote_and_test(sim, asker, witness, SUBJECTS[:1] * 5, said=1)
    assert round(asker.witnesses.credibility.conduct(witness.id).true_authored, 2) == 1


@simulated
async def test_a_node_enters_by_merit_drops_out_by_misconduct_and_stays_out_if_removed(sim):
    asker, turncoat, unwanted = sim.add_many(3)
    await vote_and_test(sim, asker, turncoat, SUBJECTS[:4], said=1)
    await vote_and_test(sim, asker, unwanted, SUBJECTS[:4], said=1)
    assert set(asker.witnesses.weights.to_ask()) == {turncoat.id, unwanted.id}
    assert asker.witnesses.weights.web().voice(turncoat.id) is None
    await asker.witnesses.tnl.remove(unwanted.id)
    await vote_and_test(sim, asker, turncoat, SUBJECTS[4:8], said=0)
    await sim.rounds(3)
    assert not asker.context.tables.tnl


@simulated
async def test_feedback_walks_back_along_the_path_and_gets_the_liar_caught_there(sim):
    asker, far, near = await chain(sim, 3, model="frep")
    await sim.sleep(60)
    liar = sim.add(attacker("liar", truths=dict.fromkeys(SUBJECTS, 1.0), publishes=False), min_links=0)
    await sim.befriend(near, liar)
    for subject in SUBJECTS[1:5]:
        await sim.observe(near, subject, 1)
    sent = overheard(sim, Feedback)
    await ask_then_find(sim, asker, SUBJECTS[0], 1)
    await sim.sleep(10)
    assert [hop[:2] for hop in sent] == [(asker.id, far.id), (far.id, near.id), (near.id, liar.id)]
    assert near.witnesses.credibility.refuses(liar.id)
    assert (await events(near, "challenge-failed"))[0].evidence["accuracy"] == 0
    assert asker.witnesses.credibility.of(far.id) > 0.45


async def disputed_vote(sim):
    """A relay, a node that asked it, and valid feedback from that node against the relay's true vote."""
    accuser, relay = await chain(sim, 2)
    await sim.observe(relay, "service:x", 1)
    (delivery,) = await accuser.queries.travelling.ask([relay.id], ["service:x"])
    await accuser.evidence.observations.add([Observation("service:x", 0.0, sim.now())])
    observed = read_ticket(await own_ticket(accuser, "service:x"))
    return accuser, relay, Feedback(delivery.tickets[0].signed, delivery.proof, observed.signed, 3)


@simulated
async def test_false_feedback_gets_its_sender_challenged_and_counts_once(sim):
    accuser, relay, feedback = await disputed_vote(sim)
    await sim.observe(relay, "service:y", 1)
    asked = overheard(sim, Query)
    assert await relay.handle(accuser.id, feedback) == Done()
    await sim.sleep(10)
    assert (relay.id, accuser.id) in [query[:2] for query in asked]
    relay = await sim.restart(relay)
    await relay.handle(accuser.id, feedback)
    assert len(await events(relay, "false-feedback")) == 1


@simulated
async def test_feedback_without_a_valid_proof_changes_nothing(sim):
    accuser, relay, feedback = await disputed_vote(sim)
    own_proof = accuser.context.notary.prove(accuser.id, bytes(16), sim.now(), [feedback.ticket.digest()])
    before = relay.context.store.last_event
    for sender, bad in [
        (sim.add().id, feedback),
        (accuser.id, replace(feedback, proof=own_proof)),
        (accuser.id, replace(feedback, proof=replace(own_proof, key=feedback.proof.key))),
        (accuser.id, replace(feedback, ticket=feedback.observed, observed=feedback.ticket)),
        (accuser.id, replace(feedback, observed=feedback.ticket)),
    ]:
        assert isinstance(await relay.handle(sender, bad), Refusal)
    assert (relay.context.store.last_event, dict(relay.context.tables.standings)) == (before, {})


@simulated
async def test_a_forgery_falls_on_its_relay_and_not_on_the_named_author(sim):
    asker, victim = sim.add_many(2, min_links=0)
    forger = sim.add(attacker("forger"), min_links=0)
    await sim.befriend(forger, victim)
    await sim.observe(victim, "service:x", 1)
    await sim.befriend(asker, forger)
    await sim.sleep(30)
    await ask_then_find(sim, asker, "service:x", 1)
    assert asker.witnesses.credibility.refuses(forger.id)
    assert asker.witnesses.credibility.of(victim.id) >= 0.5
    assert await events(asker, "forgery")


@simulated
async def test_a_challenge_looks_like_the_queries_that_the_node_really_sends(sim):
    asker, friend = await chain(sim, 2)
    asked = overheard(sim, Query)
    for subject in SUBJECTS[:3]:
        await ask_then_find(sim, asker, subject, 1)
    real = len(asked)
    await asker.liars.challenges.challenge(friend.id, "unprovoked")
    shapes = [replace(query, id=b"", subjects=len(query.subjects)) for *_, query in asked]
    assert len(shapes) > real
    assert len(set(shapes)) == 1
    assert len({query.id for *_, query in asked}) == len(asked)


@simulated
async def test_friends_in_league_cannot_get_an_honest_node_refused(sim):
    asker, victim, *league = sim.add_many(5)
    await sim.befriend(asker, victim, *league)
    for friend in league:
        await vote_and_test(sim, asker, friend, SUBJECTS[:3], said=1)
        friend.witnesses.credibility.recommendations = lambda: {victim.id: 0.0}
    for subject in SUBJECTS[3:]:
        await sim.observe(victim, subject, 1)
        for friend in league:
            await sim.observe(friend, subject, 0)
    await sim.rounds(40)
    assert await events(asker, "challenge-failed")
    assert asker.witnesses.credibility.of(victim.id) < 0.3
    assert not asker.witnesses.credibility.refuses(victim.id)


@simulated
async def test_a_friends_experience_of_a_stranger_counts_by_how_alike_we_vote(sim):
    asker, friend = await chain(sim, 2)
    stranger = sim.add()
    await vote_and_test(sim, friend, stranger, SUBJECTS[:3], said=0)
    await sim.rounds(3)
    assert asker.witnesses.credibility.of(stranger.id) == 0.5
    await vote_and_test(sim, asker, friend, SUBJECTS[3:5], said=1)
    assert asker.witnesses.credibility.of(stranger.id) < 0.3


@simulated
async def test_equivocation_convicts_and_the_proof_travels(sim):
    listener, asker, relay = await chain(sim, 3)
    cheat = sim.add(attacker("equivocator"), min_links=0)
    await sim.befriend(relay, cheat)
    await sim.befriend(asker, cheat)
    await sim.observe(cheat, "service:x", 1)
    await sim.rounds(2)
    report = await sim.ask(asker, "service:x", "beta", "tnl")
    assert [(witness.node, witness.used) for witness in report.witnesses] == [(cheat.id, False)]
    await sim.rounds(3)
    assert listener.witnesses.credibility.is_guilty(cheat.id)


@simulated
async def test_a_restore_from_backup_is_no_equivocation_even_with_the_clock_set_back(sim):
    asker, witness = await chain(sim, 2)
    await sim.observe(witness, "service:x", 1)
    saved = backup(witness.context.store)
    for value in (1, 0):
        witness = await sim.restart(witness, store=backup(saved), clock_offset=-DAY)
        await sim.observe(witness, "service:x", value)
        assert witness.id in heard_from(await sim.ask(asker, "service:x", "frep", "tnl"))
    assert not asker.witnesses.credibility.is_guilty(witness.id)


@simulated
async def test_the_operators_word_on_a_node_outranks_its_credibility(sim):
    asker, witness = await chain(sim, 2)
    await vote_and_test(sim, asker, witness, SUBJECTS[:3], said=0)
    await asker.rules.put(f"node:{witness.id}", "allow", "", None)
    assert isinstance(await asker.handle(witness.id, Exchange()), Ledger)
    await asker.rules.put(f"node:{witness.id}", "block", "", None)
    assert isinstance(await asker.handle(witness.id, Exchange()), Refusal)
    assert not (await sim.ask(asker, SUBJECTS[0], via="local")).witnesses[0].used


@simulated
async def test_where_complaints_have_not_proved_false_one_outweighs_praise_also_after_a_restart(sim):
    asker, praiser, complainer = sim.add_many(3)
    await sim.befriend(asker, praiser, complainer)
    await sim.observe(praiser, "service:disputed", 1)
    await sim.observe(complainer, "service:disputed", 0)
    assert (await sim.ask(asker, "service:disputed", via="tnl")).score == pytest.approx(0.5, abs=0.01)
    await vote_and_test(sim, asker, sim.add(), SUBJECTS, said=1)
    asker = await sim.restart(asker)
    assert (await sim.ask(asker, "service:disputed", via="local")).score < 0.3
