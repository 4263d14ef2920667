"""Popular subjects: a crowd turns to mirrors, and hears there what the holders would have said."""

import asyncio
from collections import Counter

import pytest

from tests.node.scenarios import heard_from, overheard, simulated
from trustd.node.queries.mirrors import COPIES_BURST_PER_ORIGIN, COPY_LIFETIME
from trustd.node.sharing import REPLICAS
from trustd.protocol.limits import MAX_WITNESSES
from trustd.protocol.messages import Answer, Lookup
from trustd.protocol.subjects import overlay_key
from trustd.testnet.experiments.catalog.popular import Case, Hider, WithoutMirrors, play

SUBJECT = "service:x"


async def crowded(key, count):
    return None


async def published(sim, witnesses):
    """The holders, the other members, and an asker who trusts a sleeping witness and always meets a crowd."""
    key = int.from_bytes(overlay_key(SUBJECT))
    members = sorted(sim.add_many(40), key=lambda node: int(node.id, 16) ^ key)
    witness, *strangers = sim.add_many(witnesses, profile="edge", learn=False)
    for each in (witness, *strangers):  # The trusted one is the oldest, which an answer leaves out first.
        await sim.observe(each, SUBJECT, 0)
        await sim.sleep(2)
    await sim.stop(witness)
    asker = sim.add(profile="edge")
    await sim.befriend(asker, witness)
    asker.context.network.closest_unless_crowded = crowded
    return members[:REPLICAS], members[REPLICAS:], asker, witness


def turn_into(kind, nodes):
    for node in nodes:
        node.__class__ = kind
        node.context.network.serve(node.handle)


async def from_copy(mirror, asker, subject=SUBJECT):
    return await mirror.handle(asker.id, Lookup(bytes(16), subject, mirror=True))


def test_a_crowd_spares_the_holders_and_still_hears_its_witnesses():
    outcome = play(Case("as shipped"), 400, 3, seed=1)
    assert outcome.heard_their_witness == outcome.askers == 400
    assert outcome.most_look_ups < 250


def lead_to(asker, *mirrors):
    """Its look-ups of mirrors find these groups of nodes in turn."""
    network, left = asker.context.network, iter(mirrors)
    closest = network.closest

    async def find(key, count):
        return await closest(key, count) if key == overlay_key(SUBJECT) else [node.id for node in next(left)]

    network.closest = find


async def asks_the_holders(sim, asker, witness):
    """Whichever way it goes, it must hear its witness."""
    sent = overheard(sim, Lookup)
    assert witness.id in heard_from(await sim.ask(asker, SUBJECT, via="overlay"))
    return any(sender == asker.id and not lookup.mirror for sender, _, lookup in sent)


@simulated
async def test_one_honest_holder_and_one_honest_mirror_bring_a_witness_that_most_answers_leave_out(sim):
    holders, others, asker, witness = await published(sim, MAX_WITNESSES + 6)
    turn_into(Hider, holders[1:] + others[1:REPLICAS])
    lead_to(asker, others[:REPLICAS])
    assert not await asks_the_holders(sim, asker, witness)


@simulated
async def test_no_copy_is_made_or_believed_when_a_holder_of_the_first_release_keeps_tickets_back(sim):
    holders, others, asker, witness = await published(sim, MAX_WITNESSES + 6)
    turn_into(WithoutMirrors, holders[:1])
    turn_into(Hider, holders[1:] + others[1:10])
    lead_to(asker, others[:5], others[5:10])
    assert await asks_the_holders(sim, asker, witness)


@pytest.mark.parametrize(("old", "falls_back"), [(1, False), (6, True)])
@simulated
async def test_nodes_of_the_first_release_at_a_mirror_are_made_up_for(sim, old, falls_back):
    holders, others, asker, witness = await published(sim, 1)
    turn_into(WithoutMirrors, holders + others[:old])
    turn_into(Hider, others[old:9])
    lead_to(asker, others[:5], others[5:10])
    assert await asks_the_holders(sim, asker, witness) == falls_back


@simulated
async def test_slow_mirrors_leave_time_for_the_holders(sim):
    _, _, asker, witness = await published(sim, 1)
    network = asker.context.network
    closest = network.closest

    async def find(key, count):
        await sim.sleep(0 if key == overlay_key(SUBJECT) else 60)
        return await closest(key, count)

    network.closest = find
    assert await asks_the_holders(sim, asker, witness)


@simulated
async def test_a_copy_is_made_once_ends_and_is_not_held_as_evidence(sim):
    holders, (mirror, late, *_), asker, _ = await published(sim, 1)
    sent = overheard(sim, Lookup)
    call = asker.context.call
    lookups = [call(mirror.id, Lookup(bytes(16), SUBJECT, mirror=True), Answer) for _ in range(3)]
    assert [len(answer.tickets) for answer in await asyncio.gather(*lookups)] == [1, 1, 1]
    assert Counter(receiver for _, receiver, lookup in sent if lookup.whole) == {
        each.id: 1 for each in holders
    }
    assert not (await mirror.context.store.read(SUBJECT)).unconfirmed

    await sim.observe(late, SUBJECT, 1)
    await sim.sleep(5)
    assert len((await from_copy(mirror, asker)).tickets) == 1
    await sim.sleep(COPY_LIFETIME - 5)
    assert len((await from_copy(mirror, asker)).tickets) == 2


@simulated
async def test_one_address_block_can_have_only_a_few_copies_made_and_an_edge_node_makes_none(sim):
    mirror, greedy, other, *_ = sim.add_many(10)
    replies = [await from_copy(mirror, greedy, f"service:{n}") for n in range(COPIES_BURST_PER_ORIGIN + 2)]
    assert [isinstance(each, Answer) for each in replies] == [True] * COPIES_BURST_PER_ORIGIN + [False] * 2
    assert isinstance(await from_copy(mirror, other), Answer)
    assert (await from_copy(sim.add(profile="edge"), other)).reason == "unsupported"
