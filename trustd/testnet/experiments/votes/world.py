"""The vote scenario's setting: who is there, who trusts whom, and which services are fake."""

from collections.abc import Container
from functools import partial
from itertools import accumulate
from random import Random

from msgspec import Struct

from trustd.node.node import Node
from trustd.testnet.attackers import Plot, make_attacker
from trustd.testnet.graphs import Graph
from trustd.testnet.simulator import Simulation
from trustd.trust.evidence import Model

SERVICES_PER_NODE = 2.5
ZIPF_EXPONENT = 0.9
FIRST_VOTES = 3
_QUICK_DRAWS = 64


class Scenario(Struct, frozen=True, kw_only=True):
    graph: Graph
    seed: int = 1
    rounds: int = 25
    friends: int = 10
    """F."""
    model: Model = "frep"
    overlay: bool = True
    """Without it no look-up is made, so FRep has only its paper's queries."""
    baseline: bool = False
    """The nodes only collect votes, and Credence's correlation decides."""
    role: str = "liar"
    malicious: float = 0.3
    lie_rate: float = 0.4
    """For the role `part-time`."""
    mistakes: float = 0.0
    """The share of honest observations that come out wrong."""
    encoded: bool = False


class Services:
    """Half of them are fake, whatever their popularity."""

    def __init__(self, nodes: int, rng: Random) -> None:
        count = round(SERVICES_PER_NODE * nodes)
        self._names = [f"service:{rank}" for rank in range(1, count + 1)]
        fake = set(rng.sample(self._names, count // 2))
        self.truths = {name: float(name not in fake) for name in self._names}
        self._popularity = [rank**-ZIPF_EXPONENT for rank in range(1, count + 1)]
        self._cumulative = list(accumulate(self._popularity))

    def pick(self, used: Container[str], rng: Random) -> str | None:
        """An unused service, by popularity; None if all are used."""
        for _ in range(_QUICK_DRAWS):
            if (name := rng.choices(self._names, cum_weights=self._cumulative)[0]) not in used:
                return name
        left = {
            name: weight
            for name, weight in zip(self._names, self._popularity, strict=True)
            if name not in used
        }
        return rng.choices(list(left), list(left.values()))[0] if left else None


async def populate(sim: Simulation, scenario: Scenario, services: Services) -> tuple[list[Node], list[Node]]:
    """Start the honest nodes and the attackers, each with up to F of its friends in its TNL."""
    graph, rng = scenario.graph, sim.rng
    keys = [sim.new_key() for _ in graph]
    malicious = dict.fromkeys(rng.sample(range(len(graph)), round(scenario.malicious * len(graph))))
    plot = Plot(
        accomplices=tuple(keys[at].id for at in malicious),
        lie_rate=scenario.lie_rate,
        publishes=scenario.overlay and not scenario.baseline,
    )
    attacker = partial(make_attacker, scenario.role, plot=plot, oracle=services.truths.get)
    nodes = [sim.add(attacker if at in malicious else Node, key=key) for at, key in enumerate(keys)]
    for node, known in zip(nodes, graph, strict=True):
        if not scenario.overlay:
            node.queries.holders.look_up = _find_nothing  # type: ignore[method-assign]
        await sim.befriend(node, *(nodes[at] for at in rng.sample(known, min(len(known), scenario.friends))))
    return [node for at, node in enumerate(nodes) if at not in malicious], [nodes[at] for at in malicious]


async def _find_nothing(subject: str, sift: object = None) -> int:
    return 0
