"""What FRep's recursion finds, and costs, as its budget grows to the paper's, which has no limit.

One unlimited query crosses every friendship, so only some nodes ask, after the scenario's last round.
"""

from collections import deque
from collections.abc import Sequence
from functools import partial
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from trustd.node.node import Node
from trustd.node.quotas import Quotas
from trustd.protocol.messages import Query
from trustd.testnet.experiments.report import Cell, Experiment, Options, Report, Spread, Table
from trustd.testnet.experiments.votes.play import Game, settings_for
from trustd.testnet.experiments.votes.sweep import EARLY_ROUND, describe, scenario_for
from trustd.testnet.experiments.votes.world import Scenario
from trustd.testnet.simulator import Simulation, simulate
from trustd.trust.evidence import lean

ASKERS = 100
BUDGETS: dict[str, dict[str, float]] = {
    **{f"{budget:,}": {"tnl_budget": budget} for budget in (16, 64, 256, 1024)},
    # With as many hops left as the first, a query's later copies are all dropped.
    "unlimited": {"tnl_budget": 10**100, "tnl_depth": inf, "query_timeout": 3600.0},
}
_NOTE = """The same nodes put the same questions with each budget in turn, and keep what they heard.
As in the paper, no witness is challenged before the answer, and nothing is looked up in the overlay."""


class Probe(Struct):
    questions: int = 0
    right: int = 0
    answerable: int = 0
    reached: int = 0
    """Questions on which an honest witness was heard."""
    liars: int = 0
    messages: int = 0


class _Unmetered(Quotas):
    def visits(self, origin: str, subjects: Sequence[str], budget: int) -> int:
        return budget


def probe(scenario: Scenario) -> dict[str, Probe]:
    return simulate(partial(_probe, scenario), scenario.seed, settings=settings_for(scenario))


async def _probe(scenario: Scenario, sim: Simulation) -> dict[str, Probe]:
    game = Game(sim, scenario)
    await game.play()
    for node in sim.nodes.values():
        node.context.quotas = _Unmetered(node.context.network)
        node.queries.travelling.sent = deque(maxlen=0)  # Or challenges would imitate the unlimited queries.
    askers = sim.rng.sample(list(game.used), min(ASKERS, len(game.used)))
    questions = [
        (sim.nodes[asker], service)
        for asker in askers
        if (service := game.services.pick(game.used[asker], sim.rng)) is not None
    ]
    asked: list[Sequence[str]] = []
    sim.tap(lambda _, __, message: asked.append(message.subjects) if isinstance(message, Query) else None)
    probes = {}
    for name, limits in BUDGETS.items():
        for node in sim.nodes.values():
            node.context.settings = replace(node.context.settings, **limits)
        probes[name] = tally = Probe()
        for asker, service in questions:
            asked.clear()
            await _ask(sim, game, asker, service, tally)
            tally.messages += 2 * asked.count((service,))
    return probes


async def _ask(sim: Simulation, game: Game, asker: Node, service: str, tally: Probe) -> None:
    report = await sim.ask(asker, service, via="tnl")
    honest = [witness.node in game.used for witness in report.witnesses if witness.used]
    tally.questions += 1
    tally.right += report.verdict == lean(game.services.truths[service])
    tally.answerable += service in game.witnessed
    tally.reached += any(honest)
    tally.liars += honest.count(False)


def run(options: Options, spread: Spread) -> Report:
    scenario = replace(scenario_for(options, EARLY_ROUND), overlay=False)
    [probes] = spread([partial(probe, scenario)])
    rows: list[list[Cell]] = []
    for name, each in probes.items():
        counts = each.right, each.reached, each.answerable, each.liars
        questions = max(1, each.questions)
        rows.append([name, *(count / questions for count in counts), round(each.messages / questions)])
    columns = ["budget", "accuracy", "honest witness heard", "answerable", "liars heard", "messages a query"]
    return Report([Table(f"Reach: {describe(options, scenario)}", columns, rows, _NOTE)])


EXPERIMENT = Experiment("FRep's accuracy against messages, from a budget of 16 nodes to none.", run)
