"""What `auto` makes of the overlay's strangers."""

from functools import partial

import pytest

from tests.node.scenarios import chain, heard_from, simulated, tell
from trustd.testnet.attackers import make_attacker

RARE = "service:rare"
KNOWN = [f"service:{number}" for number in range(4)]
liar = partial(make_attacker, "liar", oracle=lambda _: 1.0)


async def experienced(sim, **settings):
    """An edge node holds nothing for others, so it knows only what it asked for."""
    node = sim.add(profile="edge", **settings)
    await tell(sim, node, KNOWN, 1.0)
    return node


async def publish(sim, nodes, value):
    for node in nodes:
        await sim.observe(node, RARE, value)
    await sim.sleep(10)


@pytest.mark.parametrize("model", ["default", "frep"])
@simulated
async def test_one_honest_stranger_is_believed_over_more_liars_than_can_be_examined(sim, model):
    witness, *_ = sim.add_many(12)
    liars = sim.add_many(25, make_node=liar, profile="edge")
    asker = await experienced(sim, model=model)
    await publish(sim, [witness, *liars], 1.0)
    report = await sim.ask(asker, RARE)
    assert report.verdict == "trust"
    assert len(report.witnesses) == 4 and witness.id in heard_from(report)


@pytest.mark.parametrize("model", ["default", "frep"])
@simulated
async def test_where_nobody_is_caught_the_larger_side_wins_and_a_plain_look_up_hears_all(sim, model):
    witnesses = sim.add_many(12)
    asker = await experienced(sim, model=model)
    await publish(sim, witnesses[:5], 1.0)
    await publish(sim, witnesses[5:], 0.0)
    report = await sim.ask(asker, RARE)
    assert (report.verdict, len(report.witnesses)) == ("distrust", 5)
    assert len((await sim.ask(asker, RARE, via="overlay")).witnesses) == 12


@pytest.mark.parametrize("because", ["they agree", "it knows nothing", "it shares nothing", "of vouches"])
@simulated
async def test_all_are_heard(sim, because):
    witnesses = sim.add_many(12)
    if because == "it knows nothing":
        asker = sim.add(profile="edge")
    else:
        asker = await experienced(sim, share="none" if because == "it shares nothing" else "everyone")
    if because == "of vouches":
        near, *_, far = await chain(sim, 3)
        await sim.befriend(far, *witnesses)
        await sim.rounds(3)
        await sim.befriend(asker, near)
        await sim.rounds(1)
    await publish(sim, witnesses[:5], float(because != "they agree"))
    await publish(sim, witnesses[5:], 0.0)
    assert len((await sim.ask(asker, RARE)).witnesses) == 12


@simulated
async def test_frep_hears_strangers_only_when_its_tnl_gives_no_verdict(sim):
    strangers = sim.add_many(12)
    asker, friend = sim.add(profile="edge", model="frep"), sim.add(profile="edge")
    await sim.befriend(asker, friend)
    await sim.observe(friend, RARE, 0.0)
    await sim.observe(strangers[0], "service:far", 0.0)
    await publish(sim, strangers, 1.0)
    reports = [await sim.ask(asker, subject) for subject in (RARE, "service:far")]
    assert [(each.verdict, each.via[-1]) for each in reports] == [
        ("distrust", "tnl"),
        ("distrust", "overlay"),
    ]


@pytest.mark.parametrize(
    ("shown", "last"), [("one side", "tnl"), ("both sides", "overlay"), ("by a trusted holder", "overlay")]
)
@simulated
async def test_the_recursion_follows_a_look_up_only_if_the_holders_may_be_hiding_a_witness(sim, shown, last):
    holders, witnesses = sim.add_many(5), sim.add_many(4, profile="edge")
    asker = sim.add(profile="edge")
    if shown == "by a trusted holder":
        await sim.befriend(asker, holders[0])
    await publish(sim, witnesses[:3], 1.0)
    await publish(sim, witnesses[3:], float(shown != "both sides"))
    report = await sim.ask(asker, RARE)
    assert (len(report.witnesses), report.via[-1]) == (4, last)
