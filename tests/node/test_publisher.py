from tests.node.scenarios import heard_from, simulated
from trustd.node.node import Node
from trustd.protocol.messages import Publish, Refusal


@simulated
async def test_a_ticket_that_no_holder_takes_stays_in_the_backlog_until_one_does(sim):
    class Overloaded(Node):
        busy = True

        async def handle(self, peer, message):
            refusing = Overloaded.busy and isinstance(message, Publish)
            return Refusal("busy") if refusing else await super().handle(peer, message)

    asker, *_ = sim.add_many(8, make_node=Overloaded)
    witness = sim.add()
    await sim.observe(witness, "service:x", 0)
    await sim.rounds(2)
    assert witness.publisher.backlog == 1
    Overloaded.busy = False
    await sim.sleep(90)
    assert witness.publisher.backlog == 0
    assert heard_from(await sim.ask(asker, "service:x", via="overlay")) == {witness.id}
