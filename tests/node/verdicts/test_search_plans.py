"""Which friends `auto` asks, given that most of them push what they know."""

import asyncio

import pytest

from tests.node.scenarios import heard_from, overheard, simulated, tell
from trustd.node.sharing.following import IN_STEP_FOR
from trustd.node.verdicts.search_plans import FEW_FRIENDS
from trustd.protocol.messages import Query

NEWS = "service:news"


async def circle(sim, size=FEW_FRIENDS + 2):
    """An asker and friends that have all pushed to it. None of them holds tickets for others."""
    asker, *friends = sim.add_many(1 + size, profile="edge")
    await sim.befriend(asker, *friends)
    await sim.sleep(30)
    for friend in friends:
        await tell(sim, friend, ["service:earlier"], 1.0)
    await sim.sleep(1)
    return asker, friends


async def ask(sim, asker):
    queries = overheard(sim, Query)
    report = await sim.ask(asker, NEWS)
    return report, {receiver for sender, receiver, _ in queries if sender == asker.id}


@pytest.mark.parametrize("case", ["in step", "one never pushed", "few friends", "long silent"])
@simulated
async def test_only_friends_whose_tickets_we_may_lack_are_asked(sim, case):
    asker, friends = await circle(sim, FEW_FRIENDS if case == "few friends" else FEW_FRIENDS + 2)
    for friend in friends:
        await tell(sim, friend, [NEWS])
    due = friends if case in ("few friends", "long silent") else []
    if case == "one never pushed":
        due = [sim.add(profile="edge")]
        await sim.befriend(asker, *due)
    await sim.sleep(1 + IN_STEP_FOR * (case == "long silent"))
    report, asked = await ask(sim, asker)
    assert asked == {each.id for each in due}
    assert (report.verdict, heard_from(report)) == ("distrust", {each.id for each in friends})


@simulated
async def test_a_friend_that_could_not_be_reached_is_asked_again(sim):
    asker, (away, *_) = await circle(sim)
    assert asker.sharing.following.is_in_step(away.id)
    sim.partition([away])
    await asker.sharing.following.exchange_with([away.id])
    assert not asker.sharing.following.is_in_step(away.id)


@pytest.mark.parametrize("holders_show", ["nothing", "a stranger"])
@simulated
async def test_friends_in_step_still_answer_for_a_witness_whom_the_holders_do_not_show(sim, holders_show):
    sim.add_many(5)
    asker, friends = await circle(sim)
    witness = sim.add(profile="edge")
    witness.sharing.publisher._publish = lambda _: asyncio.sleep(0, [])  # As if the holders kept it back.
    await sim.befriend(friends[0], witness)
    await sim.sleep(30)
    await tell(sim, friends[0], ["service:later"], 1.0)
    await tell(sim, witness, [NEWS], 1.0)
    if holders_show == "a stranger":
        await tell(sim, sim.add(profile="edge"), [NEWS], 0.0)
    await sim.sleep(10)
    assert all(asker.sharing.following.is_in_step(each.id) for each in friends)
    report, _ = await ask(sim, asker)
    assert (report.verdict, list(report.via)) == ("trust", ["friends", "overlay"])
    assert witness.id in heard_from(report)
