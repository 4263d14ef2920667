"""Who is whose friend in a scenario. Friends are picked without regard to honesty."""

from collections.abc import Sequence

from trustd.node.node import Node
from trustd.testnet.graphs import Graph
from trustd.testnet.simulator import Simulation


async def befriend_along(sim: Simulation, nodes: Sequence[Node], graph: Graph) -> None:
    """Fill each node's TNL with as many of its friends as fit."""
    for node, known in zip(nodes, graph, strict=True):
        chosen = sim.rng.sample(known, min(len(known), sim.settings.tnl_size))
        await sim.befriend(node, *(nodes[at] for at in chosen))
