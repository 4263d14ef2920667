"""What a node keeps back must not show in how it behaves."""

import pytest

from tests.node.hostile import publish, ticket
from tests.node.scenarios import events, overheard, simulated
from trustd.protocol.messages import Exchange, Feedback, Lookup, Publish

SECRETS = ["service:a", "service:b"]
KEPT_BACK = pytest.mark.parametrize(
    ("share", "private"), [("everyone", True), ("tnl", False), ("none", False)]
)


@KEPT_BACK
@pytest.mark.parametrize("planted", [False, True])
@simulated
async def test_a_stranger_cannot_read_a_secret_off_its_own_standing(sim, share, private, planted):
    node, prober = sim.add(share=share, min_links=0), sim.add(min_links=0)
    for subject in SECRETS:
        if planted:
            await publish(sim, node, prober.context.notary, [subject], 1)
        await sim.observe(node, subject, 0, private)
        await publish(sim, node, prober.context.notary, [subject], 1)
    assert node.witnesses.credibility.of(prober.id) == 0.5


@KEPT_BACK
@simulated
async def test_nor_off_what_its_feedback_brings_about(sim, share, private):
    node, prober, accomplice = sim.add(share=share, min_links=0), *sim.add_many(2, min_links=0)
    await sim.observe(node, "service:a", 0, private)
    await publish(sim, node, accomplice.context.notary, ["service:a"], 0)
    answer = await node.handle(prober.id, Lookup(bytes(16), "service:a"))
    observed = ticket(sim, prober.context.notary, "service:a", 1)
    await node.handle(prober.id, Feedback(answer.tickets[0], answer.proof, observed, 0))
    assert await events(node, "feedback")
    assert node.witnesses.credibility.of(prober.id) == 0.5


@simulated
async def test_a_private_observation_does_not_send_its_subjects_old_ticket_out_again(sim):
    node, reader, *_ = sim.add_many(8)
    await sim.observe(node, "service:a", 1)
    await sim.rounds(2)
    cursor, published = (await node.handle(reader.id, Exchange())).cursor, overheard(sim, Publish)
    await sim.observe(node, "service:a", 0, private=True)
    await sim.rounds(2)
    ledger = await node.handle(reader.id, Exchange(cursor))
    assert (ledger.cursor, ledger.tickets, published) == (cursor, (), [])


@simulated
async def test_a_subject_known_only_in_private_is_not_favoured_in_challenges(sim):
    node = sim.add()
    await sim.observe(node, "service:a", 1, private=True)
    assert not node.liars.challenges.has_references
    node = await sim.restart(node)
    await sim.sleep(1)
    assert not node.liars.challenges.has_references
