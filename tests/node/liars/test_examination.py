from functools import partial

import pytest

from trustd.protocol.messages import Query
from trustd.testnet.attackers import make_attacker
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
        assert [node for node in asker.context.tables.tnl if asker.credibility.of(node) > 0.3] == [witness.id]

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
