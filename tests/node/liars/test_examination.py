from functools import partial

import pytest

from trustd.protocol.messages import Query
from trustd.testnet.attackers import Plot, make_attacker
from trustd.testnet.simulator import simulate

RARE = "service:rare"
KNOWN = [f"service:{number}" for number in range(4)]
liar = partial(make_attacker, "liar", oracle=lambda _: 1.0)


async def experienced(sim, **settings):
    node = sim.add(**settings)
    for subject in KNOWN:
        await sim.observe(node, subject, 1.0)
    return node


def questions_to(sim, target):
    asked = []
    sim.tap(lambda _, to, sent: to == target.id and isinstance(sent, Query) and asked.extend(sent.subjects))
    return asked


@pytest.mark.parametrize("model", ["default", "frep"])
def test_eager_liars_are_caught_before_they_outvote_a_lone_witness(model):
    async def scenario(sim):
        asker, witness, liars = (
            await experienced(sim, model=model),
            sim.add(),
            sim.add_many(3, make_node=liar),
        )
        await sim.observe(witness, RARE, 1.0)
        await sim.befriend(asker, witness, *liars)
        assert (await sim.ask(asker, RARE, model)).verdict == "trust"
        assert [node for node in asker.context.tables.tnl if asker.witnesses.credibility.of(node) > 0.3] == [
            witness.id
        ]

    simulate(scenario)


@pytest.mark.parametrize(("share", "questions"), [("everyone", 1), ("tnl", 0), ("none", 0)])
def test_an_honest_stranger_costs_one_question_and_learns_only_what_is_public(share, questions):
    async def scenario(sim):
        asker, stranger = await experienced(sim, share=share), sim.add()
        asked = questions_to(sim, stranger)
        for subject in (RARE, "service:other"):
            await sim.observe(stranger, subject, 1.0)
            await sim.sleep(10)
            assert [each.node for each in (await sim.ask(asker, subject)).witnesses] == [stranger.id]
        assert len(asked) == questions

    simulate(scenario)


def test_a_witness_that_is_asleep_holds_the_answer_up_only_briefly():
    async def scenario(sim):
        asker, witness, *_ = await experienced(sim), *sim.add_many(40)
        await sim.observe(witness, RARE, 1.0)
        await sim.sleep(10)
        await sim.stop(witness)
        start = sim.now()
        assert [each.node for each in (await sim.ask(asker, RARE)).witnesses] == [witness.id]
        assert sim.now() - start < sim.settings.query_timeout

    simulate(scenario)


async def proven_then_wrong(sim, witness, asker):
    """The witness agrees on six subjects, and after 100 s gets a seventh wrong."""
    agreed = [f"service:agreed{number}" for number in range(6)]
    await sim.befriend(asker, witness)
    for subject in agreed:
        await sim.observe(asker, subject, 1.0)
    await asker.queries.travelling.ask([witness.id], agreed)
    assert asker.witnesses.credibility.track_record(witness.id, "service").true_authored > 5
    await sim.sleep(100)
    await sim.observe(asker, "service:slip", 1.0)
    await asker.queries.travelling.ask([witness.id], ["service:slip"])
    return agreed


def test_a_turncoat_that_slips_is_asked_again_and_loses_what_it_recants():
    async def scenario(sim):
        asker = sim.add()
        turncoat = sim.add(partial(make_attacker, "turncoat", plot=Plot(turn_after=50), oracle=lambda _: 1.0))
        await proven_then_wrong(sim, turncoat, asker)
        assert not asker.witnesses.credibility.suspensions(turncoat.id)
        assert (await sim.ask(asker, RARE)).verdict == "unknown"
        assert asker.witnesses.credibility.suspensions(turncoat.id) == ("service",)

    simulate(scenario)


def test_an_honest_friend_that_slips_is_asked_one_question_again_and_keeps_its_voice():
    async def scenario(sim):
        asker, friend = sim.add_many(2)
        for subject in (RARE, "service:other", *(f"service:agreed{number}" for number in range(6))):
            await sim.observe(friend, subject, 1.0)
        await sim.observe(friend, "service:slip", 0.0)
        agreed = await proven_then_wrong(sim, friend, asker)
        asked = questions_to(sim, friend)
        for subject in (RARE, "service:other"):
            report = await sim.ask(asker, subject)
            assert report.verdict == "trust" and report.confidence > 0.3
        assert sum(subject in agreed for subject in asked) == 1

    simulate(scenario)


def test_an_honest_friend_that_changes_its_mind_once_loses_only_that_agreement():
    async def scenario(sim):
        asker, friend = sim.add_many(2)
        for subject in (RARE, *(f"service:agreed{number}" for number in range(6))):
            await sim.observe(friend, subject, 1.0)
        agreed = await proven_then_wrong(sim, friend, asker)
        before = asker.witnesses.credibility.track_record(friend.id, "service")
        for _ in range(3):
            await sim.observe(friend, agreed[0], 0.0)
        await asker.queries.travelling.ask([friend.id], agreed[:1])
        report = await sim.ask(asker, RARE)
        assert report.verdict == "trust" and report.confidence > 0.3
        after = asker.witnesses.credibility.track_record(friend.id, "service")
        assert round(before.true_authored - after.true_authored) == round(after.false_authored) == 1

    simulate(scenario)
