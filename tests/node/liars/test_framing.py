"""Genuine tickets and honest answers, turned against the nodes that gave them."""

import pytest

from tests.node.hostile import answering, own_ticket, query, ticket
from tests.node.scenarios import events, simulated
from trustd.protocol.messages import Done, Feedback
from trustd.protocol.notary import read_ticket
from trustd.trust.evidence import DAY

SUBJECTS = [f"service:{number}" for number in range(3)]


async def disagreements(sim):
    """A judge, and an honest node's tickets on the few subjects on which the two differ."""
    judge, victim = sim.add(min_links=0), sim.add(min_links=0, share="tnl")
    for subject in SUBJECTS:
        await sim.observe(judge, subject, 1)
        await sim.observe(victim, subject, 0)
    return judge, victim, {subject: await own_ticket(victim, subject) for subject in SUBJECTS}


async def dispute(sim, judge, sender, subject, observed):
    proof = (await judge.handle(sender.id, query(sim, [subject]))).proof
    return await judge.handle(sender.id, Feedback(await own_ticket(judge, subject), proof, observed, 0))


@simulated
async def test_tickets_picked_out_and_sent_as_feedback_do_not_count_against_their_author(sim):
    judge, victim, picked = await disagreements(sim)
    framer = sim.add(min_links=0)
    for subject, signed in picked.items():
        assert await dispute(sim, judge, framer, subject, signed) == Done()
    assert judge.witnesses.credibility.of(victim.id) == 0.5


@simulated
async def test_nor_do_they_as_the_answer_to_a_challenge_that_a_stranger_provoked(sim):
    judge, victim, picked = await disagreements(sim)
    framer = sim.add(answering(lambda asked: [picked[each] for each in asked.subjects]), min_links=0)
    await dispute(sim, judge, framer, SUBJECTS[0], ticket(sim, framer.context.notary, SUBJECTS[0], 0))
    await sim.sleep(10)
    assert framer.id in judge.queries.travelling.cooperation
    assert judge.witnesses.credibility.of(victim.id) == 0.5


@pytest.mark.parametrize("way", ["answer", "gossip"])
@simulated
async def test_an_expired_ticket_does_not_count_against_its_author(sim, way):
    judge, victim, picked = await disagreements(sim)
    for node in (judge, victim):
        await sim.stop(node)
    picked = [ticket(sim, victim.context.notary, subject, 0) for subject in SUBJECTS]
    await sim.sleep(31 * DAY)
    judge, framer = await sim.restart(judge), sim.add(answering(lambda _: picked), min_links=0)
    if way == "answer":
        assert await judge.queries.travelling.ask([framer.id], SUBJECTS)
    else:
        await judge.sharing.log.take(framer.id, (), picked)
    assert judge.witnesses.credibility.of(victim.id) == 0.5


@simulated
async def test_a_head_whose_answer_is_full_is_not_said_to_withhold(sim):
    asker, *members = sim.add_many(8, learn=False)
    subjects = [f"service:{number}" for number in range(64)]
    for member in members:
        await member.queries.clusters.join("c")
        await sim.observe(member, subjects[0], 1)
    await sim.sleep(60)
    assert await asker.queries.clusters.collect(subjects, "c") == len(members)
    assert not await events(asker, "withheld")


@simulated
async def test_feedback_counts_again_once_a_clock_that_ran_ahead_is_set_right(sim):
    judge, _, _ = await disagreements(sim)
    judge.context.tables.state["feedback-floor"] = repr(sim.now() + 365 * DAY)
    sender = sim.add(min_links=0)
    await dispute(sim, judge, sender, SUBJECTS[0], ticket(sim, sender.context.notary, SUBJECTS[0], 0))
    assert await events(judge, "false-feedback")


@simulated
async def test_false_votes_that_came_through_a_relay_get_neither_end_refused(sim):
    asker, relay, author = sim.add_many(3, min_links=0)
    for number in range(40):
        subject = f"service:{number}"
        await sim.observe(author, subject, 0)
        ticket = read_ticket(await own_ticket(author, subject))
        await asker.evidence.tickets.keep([ticket], relay.id)
        await sim.observe(asker, subject, 1)
    for victim in (author, relay):
        assert asker.witnesses.credibility.of(victim.id) < 0.4
        assert not asker.witnesses.credibility.refuses(victim.id)
