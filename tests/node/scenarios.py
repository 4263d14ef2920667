"""Node tests are small scenarios on the simulator, with every message encoded as on a link."""

import functools
import inspect

from trustd.testnet.simulator import simulate


def simulated(test):
    """Run `async def test(sim, ...)` on virtual time."""

    @functools.wraps(test)
    def run(**arguments):
        simulate(functools.partial(test, **arguments), encoded=True)

    run.__signature__ = inspect.Signature(list(inspect.signature(test).parameters.values())[1:])
    del run.__wrapped__
    return run


async def chain(sim, length, **settings):
    """Each node trusts, and is linked to, only the next."""
    nodes = sim.add_many(length, min_links=0, **settings)
    for at in range(length - 1):
        await sim.befriend(nodes[at], nodes[at + 1])
    return nodes


def overheard(sim, kind):
    """A list that grows by the (sender, receiver, message) of each message of this kind."""
    heard = []
    sim.tap(lambda *passed: isinstance(passed[2], kind) and heard.append(passed))
    return heard


async def events(node, kind):
    return [event for event in await node.context.store.events(0, 10_000) if event.kind == kind]


def heard_from(report):
    return {witness.node for witness in report.witnesses}
