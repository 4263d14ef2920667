"""Fakes that friends vouch for are discounted, from the tickets that a node can really get."""

import pytest

from tests.node.scenarios import local, overheard, simulated, tell
from trustd.node.node import Node
from trustd.protocol.messages import Compare, Keys
from trustd.trust.evidence import DAY

GOOD = [f"service:{number}" for number in range(6)]


class Hider(Node):
    async def handle(self, peer, message):
        return Keys() if isinstance(message, Compare) else await super().handle(peer, message)


async def web(sim, make_witness=Node):
    """Two friends vouch for a fresh fake each, and three for an honest witness whose word is old."""
    me, friends, honest = sim.add(), sim.add_many(6), sim.add_many(3, make_node=make_witness)
    fakes = sim.add_many(2, make_node=make_witness)
    await sim.befriend(me, *friends)
    for friend, behind in zip(friends, [*fakes, *honest], strict=False):
        await sim.befriend(friend, behind)
    for each in honest:
        await tell(sim, each, GOOD, 1.0, ago=300 * DAY)
    await sim.sleep(10)
    return me, fakes, honest


def discounted(report):
    return {each.node for each in report.witnesses if "discounted" in each.reason}


@simulated
async def test_two_fakes_are_discounted_at_the_first_question_and_after_a_restart(sim):
    me, fakes, _ = await web(sim)
    for each in fakes:
        await tell(sim, each, GOOD, 0.0)
    await sim.sleep(10)
    report = await sim.ask(me, GOOD[0])
    assert report.verdict == "trust" and discounted(report) == {each.id for each in fakes}
    me = await sim.restart(me)
    assert (await local(me, GOOD[0])).score == pytest.approx(report.score, abs=0.01)


@simulated
async def test_if_no_witness_shows_its_other_tickets_the_fakes_win_only_the_first_questions(sim):
    me, fakes, _ = await web(sim, Hider)
    for each in fakes:
        await tell(sim, each, GOOD, 0.0)
    await sim.sleep(10)
    reports = [await sim.ask(me, subject) for subject in GOOD]
    assert reports[0].verdict == "distrust"
    assert [(each.verdict, len(discounted(each))) for each in reports[-3:]] == [("trust", 2)] * 3


@simulated
async def test_the_first_to_be_cheated_keep_their_voice(sim):
    me, cheated, _ = await web(sim)
    for each in cheated:
        await tell(sim, each, GOOD[1:], 1.0)
        await tell(sim, each, GOOD[:1], 0.0)
    await sim.sleep(10)
    report = await sim.ask(me, GOOD[0])
    assert report.verdict == "distrust" and not discounted(report)


@simulated
async def test_an_answer_that_nobody_contests_costs_no_check(sim):
    me, *_ = await web(sim)
    asked = overheard(sim, Compare)
    assert (await sim.ask(me, GOOD[0])).verdict == "trust" and not asked
