from functools import partial

import pytest

from tests.node.scenarios import simulated
from trustd.testnet.attackers import Plot, make_attacker

SERVICES = [f"service:{number}" for number in range(8)]


@pytest.mark.parametrize(("method", "factor"), [("default", "lockstep"), ("paper", "nmf")])
@simulated
async def test_either_method_finds_a_ring_among_held_tickets(sim, method, factor):
    asker, honest = sim.add(ring_method=method, learn=False), sim.add_many(16, learn=False)
    keys = [sim.new_key() for _ in range(4)]
    colluder = partial(make_attacker, "colluder", plot=Plot(accomplices=tuple(key.id for key in keys)))
    ring = [sim.add(colluder, key=key) for key in keys]
    await sim.befriend(asker, *honest)
    for node in (*honest, *ring):
        for service in SERVICES:
            await sim.observe(node, service, 0.9)
    await sim.sleep(60)
    await asker.queries.travelling.ask(
        [node.id for node in (*honest, *ring)], [*SERVICES, *(f"node:{key.id}" for key in keys)]
    )
    await asker.liars.rings.scan()
    assert asker.witnesses.weights.ring_members == {node.id for node in ring}
    assert factor in asker.liars.rings.found[0].factors
