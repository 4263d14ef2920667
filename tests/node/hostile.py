"""What a hostile peer can make with keys of its own."""

from msgspec import msgpack

from trustd.node.node import Node
from trustd.protocol.messages import Answer, Publish, Query
from trustd.protocol.notary import Notary
from trustd.protocol.records import TicketBody
from trustd.trust.summary import extend


def new_notary(sim):
    return Notary(sim.new_key(), sim.settings.network)


def ticket(sim, notary, subject, value):
    return notary.sign(TicketBody(subject, 1, sim.now(), extend(None, value, sim.now(), 0.5, 3600)))


def padded(notary, body, size):
    """The record with an appended field, as a later version might send it."""
    return notary.sign_bytes(body.KIND, msgpack.encode([*msgpack.decode(msgpack.encode(body)), bytes(size)]))


async def publish(sim, holder, notary, subjects, value):
    return await holder.handle(
        notary.id, Publish(tuple(ticket(sim, notary, each, value) for each in subjects))
    )


async def own_ticket(node, subject):
    return node.disclosure.sign((await node.context.store.read(subject)).confirmed.statement)


def query(sim, subjects=("service:x",), hops=0, budget=0, wait=1.0):
    return Query(sim.rng.randbytes(16), tuple(subjects), "flood", hops, budget, wait)


def answering(records):
    """A node that answers each query with `records(query)`, under a good proof."""

    class Answering(Node):
        async def handle(self, peer, message):
            if not isinstance(message, Query):
                return await super().handle(peer, message)
            told, context = tuple(records(message)), self.context
            proof = context.notary.prove(peer, message.id, context.now(), [each.digest() for each in told])
            return Answer(told, proof)

    return Answering
