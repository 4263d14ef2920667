from tests.node.scenarios import addresses, heard_from, overheard, simulated, tell
from trustd.node.node import Node
from trustd.protocol.messages import Publish, Refusal
from trustd.trust.evidence import DAY


@simulated
async def test_a_ticket_that_no_holder_takes_is_shown_as_unplaced_until_one_does(sim):
    class Overloaded(Node):
        busy = True

        async def handle(self, peer, message):
            refusing = Overloaded.busy and isinstance(message, Publish)
            return Refusal("busy") if refusing else await super().handle(peer, message)

    asker, *_ = sim.add_many(8, make_node=Overloaded)
    witness = sim.add()
    await sim.observe(witness, "service:x", 0)
    await sim.rounds(2)
    assert len(witness.sharing.publisher.unplaced) == 1
    Overloaded.busy = False
    await sim.rounds(4)
    assert len(witness.sharing.publisher.unplaced) == 0
    assert heard_from(await sim.ask(asker, "service:x", via="overlay")) == {witness.id}


@simulated
async def test_holders_that_always_refuse_are_tried_less_and_less(sim):
    witness, holder = sim.add_many(2)
    await holder.rules.put(f"node:{witness.id}", "block", "", None)
    sent = overheard(sim, Publish)
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(DAY / 2)
    assert 4 < len(sent) < 20


@simulated
async def test_a_ticket_signed_while_the_clock_ran_ahead_holds_up_no_renewal(sim):
    sim.add_many(8, upkeep_interval=DAY)
    witness = sim.add(clock_offset=300 * DAY, upkeep_interval=DAY)
    await sim.observe(witness, "service:first", 0)
    witness = await sim.restart(witness, clock_offset=0.0)
    await sim.observe(witness, "service:x", 0)
    await sim.sleep(45 * DAY)
    assert heard_from(await sim.ask(sim.add(profile="edge"), "service:x", via="overlay")) == {witness.id}


@simulated
async def test_in_a_small_circle_one_look_up_places_a_whole_page(sim):
    author, *holders = sim.add_many(3)
    await sim.sleep(60)
    network, keys = author.context.network, []
    closest = network.closest
    network.closest = lambda key, count: keys.append(key) or closest(key, count)
    await tell(sim, author, addresses(100))
    await sim.sleep(5)
    assert len(keys) == 1
    assert [(await each.context.store.totals()).tickets for each in holders] == [100, 100]
