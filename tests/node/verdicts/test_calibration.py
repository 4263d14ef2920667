"""Risk and caution follow a node's own outcomes, over restarts, until those are forgotten."""

import pytest

from tests.node.hostile import publish
from tests.node.scenarios import local, simulated, tell
from trustd.protocol.reports import Question

USERS = [f"user:{number}" for number in range(30)]


@simulated
async def test_risk_is_calibrated_for_each_kind_and_a_forgotten_outcome_teaches_nothing(sim):
    node = sim.add()
    fresh = (await local(node, "user:new")).risk
    for subject in USERS:
        await tell(sim, node, [subject])
    await tell(sim, node, ["file:good"], 1.0, times=5)
    node = await sim.restart(node)
    risks = [(await local(node, each)).risk for each in ("file:good", "file:new", "user:new", USERS[0])]
    assert risks[0] < risks[1] <= fresh < 0.6 < risks[2] < risks[3]
    for subject in USERS:
        await node.forget(subject)
    assert (await local(await sim.restart(node), "user:new")).risk == pytest.approx(fresh)


@simulated
async def test_forgetting_takes_back_caution(sim):
    node, witness = sim.add_many(2, min_links=0)
    await publish(sim, node, witness.context.notary, USERS, 1)
    await tell(sim, node, USERS, 1.0)
    assert node.verdicts.calibrations.caution == 4
    for subject in USERS:
        await node.forget(subject)
    assert node.verdicts.calibrations.caution == 1


@simulated
async def test_a_strangers_praise_does_not_outrank_a_fair_dealing_of_ones_own(sim):
    node, stranger = sim.add_many(2, min_links=0)
    await publish(sim, node, stranger.context.notary, ["user:praised"], 1)
    await tell(sim, node, ["user:known"], 0.7)
    ranked = await node.rank([Question(each, via="local") for each in ("user:praised", "user:known")])
    assert [each.subject for each in ranked] == ["user:known", "user:praised"]
