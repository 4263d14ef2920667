"""Node tests are small scenarios on the simulator, with every message encoded as on a link."""

import functools
import inspect
import io
from copy import copy, deepcopy
from ipaddress import ip_address, ip_network

from trustd.node.evidence.lists.subscriptions import Download, Subscriptions
from trustd.protocol.reports import Question
from trustd.protocol.subjects import canonical
from trustd.store.rows import Observation, Subscription
from trustd.testnet.simulator import simulate
from trustd.trust.evidence import DAY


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


async def friends(sim, count=2, **settings):
    """All vouch for each other."""
    nodes = sim.add_many(count, min_links=0, **settings)
    for node in nodes:
        await sim.befriend(node, *(other for other in nodes if other is not node))
    await sim.sleep(60)
    return nodes


def backup(store):
    saved = copy(store)
    vars(saved).update(deepcopy({name: each for name, each in vars(store).items() if not callable(each)}))
    return saved


def overheard(sim, kind):
    """A list that grows by the (sender, receiver, message) of each message of this kind."""
    heard = []
    sim.tap(lambda *passed: isinstance(passed[2], kind) and heard.append(passed))
    return heard


async def events(node, kind):
    return [event for event in await node.context.store.events(0, 10_000) if event.kind == kind]


def heard_from(report):
    return {witness.node for witness in report.witnesses}


async def tell(sim, node, subjects, value=0.0, times=1, ago=0.0, **details):
    """Observations of each of these subjects, in one batch."""
    time = node.context.now() - ago
    await node.observe([Observation(each, value, time, **details) for each in subjects for _ in range(times)])


async def hear(node, *friends):
    """Exchange with these nodes until the node has all that they share."""
    for friend in friends:
        await node.sharing.following.exchange_with([friend.id])


async def blocklist(node, **manner):
    return [each.span for each in await node.verdicts.listing.whole(Question("", **manner))]


async def listed(node, **manner):
    """The blocklist as subjects: each address, and a range for each longer run."""
    blocks = [ip_network(block.cidr) for span in await blocklist(node, **manner) for block in span.blocks()]
    return {
        canonical(f"ip:{block}") if block.num_addresses > 256 else f"ip:{address}"
        for block in blocks
        for address in ([None] if block.num_addresses > 256 else block)
    }


async def subscribe(node, name, text, **details):
    async def fetch(_):
        return Download(io.BytesIO(text.encode()))

    await Subscriptions(node.context, node.evidence.lists, fetch).add(
        name, Subscription("/list", DAY, **details)
    )


async def local(node, subject, **manner):
    return await node.ask(Question(subject, via="local", **manner))


def addresses(count, start=0):
    return [f"ip:{ip_address('44.0.0.0') + number}" for number in range(start, start + count)]
