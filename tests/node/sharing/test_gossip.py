from itertools import pairwise

from trustd.testnet.simulator import simulate

SUBJECT = "service:a"


async def chain(sim, length, **last):
    """Each trusts the next, and the last has seen the subject. Edge nodes hold nothing for the overlay."""
    nodes = [*sim.add_many(length - 1, profile="edge"), sim.add(profile="edge", **last)]
    await sim.observe(nodes[-1], SUBJECT, 1.0)
    for node, friend in pairwise(nodes):
        await sim.befriend(node, friend)
    return nodes


async def relays(sim, node):
    return [each.relay for each in (await sim.ask(node, SUBJECT, via="local")).witnesses]


def test_a_record_travels_two_steps_and_is_then_given_in_answers():
    async def scenario(sim):
        first, second, third, last = await chain(sim, 4)
        await sim.rounds(0.5)
        assert await relays(sim, second) == []
        await sim.rounds(4)
        assert await relays(sim, second) == [third.id]
        assert await relays(sim, first) == []
        [delivery] = await first.queries.travelling.ask([second.id], [SUBJECT])
        assert [ticket.author for ticket in delivery.tickets] == [last.id]

    simulate(scenario)


def test_a_record_for_the_tnl_only_goes_no_further():
    async def scenario(sim):
        first, second, last = await chain(sim, 3, share="tnl")
        await sim.befriend(last, second)
        await sim.rounds(4)
        assert await relays(sim, second) == [None]
        assert await relays(sim, first) == []

    simulate(scenario)


def test_the_records_of_a_friend_who_was_dropped_meanwhile_go_no_further():
    async def scenario(sim):
        first, second, last = await chain(sim, 3)
        await sim.rounds(0.5)
        await second.witnesses.tnl.remove(last.id)
        await sim.rounds(4)
        assert await relays(sim, second) == [None]
        assert await relays(sim, first) == []

    simulate(scenario)
