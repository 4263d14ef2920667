"""The simulator's speed, beside its own bare timer loop, and the memory that a network of its size needs."""

import asyncio
import json
import resource
import sys
import time
from functools import partial
from multiprocessing import get_context
from random import Random

import click

from trustd.testnet.experiments.votes.play import play
from trustd.testnet.experiments.votes.world import Scenario
from trustd.testnet.graphs import generate_graph
from trustd.testnet.simulator import Simulation, simulate

NODES, ROUNDS = 200, 3
FLOODS = 40
SLEEPERS, SLEEPS = 1000, 100
_MAX_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def measure(nodes: int = NODES, rounds: int = ROUNDS) -> dict[str, float]:
    """Floods are all messages; the vote scenario also starts nodes, traces webs, scores and learns."""
    timers = simulate(_timers_per_second)
    floods = simulate(_flood_messages_per_second)
    # In a process of its own, so that the peak is this run's.
    with get_context("spawn").Pool(1) as pool:
        votes, peak_mib, added_mib = pool.apply(partial(_play_votes, nodes, rounds))
    return {
        "bare_timers_per_second": timers,
        "flood_messages_per_second": floods,
        "timers_per_flood_message": timers / floods,
        "nodes": nodes,
        "vote_messages_per_second": votes,
        "timers_per_vote_message": timers / votes,
        "peak_mib": peak_mib,
        "kib_per_node": 1024 * added_mib / nodes,
    }


async def _timers_per_second(sim: Simulation) -> float:
    async def sleeper() -> None:
        for _ in range(SLEEPS):
            await asyncio.sleep(sim.rng.random())

    start = time.process_time()
    await asyncio.gather(*(sleeper() for _ in range(SLEEPERS)))
    return SLEEPERS * SLEEPS / (time.process_time() - start)


async def _flood_messages_per_second(sim: Simulation) -> float:
    nodes = sim.add_many(NODES)
    for number in range(FLOODS):
        for witness in sim.rng.sample(nodes, 3):
            await sim.observe(witness, f"service:{number}", 1.0)
    await sim.rounds(1)
    sim.traffic.reset()
    start = time.process_time()
    for number in range(FLOODS):
        await sim.ask(sim.rng.choice(nodes), f"service:{number}", via="flood")
    return sim.traffic.messages() / (time.process_time() - start)


def _play_votes(nodes: int, rounds: int) -> tuple[float, float, float]:
    scenario = Scenario(graph=generate_graph(nodes, Random(1)), rounds=rounds, model="default")
    before, start = _peak_mib(), time.process_time()
    messages = play(scenario).all_messages
    return messages / (time.process_time() - start), _peak_mib(), _peak_mib() - before


def _peak_mib() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MAX_RSS_UNIT / 2**20


@click.command(help=__doc__)
@click.option("--nodes", type=click.IntRange(min=2), default=NODES, show_default=True)
@click.option("--rounds", type=click.IntRange(min=1), default=ROUNDS, show_default=True)
def main(nodes: int, rounds: int) -> None:
    click.echo(
        json.dumps({name: round(figure, 2) for name, figure in measure(nodes, rounds).items()}, indent=2)
    )


if __name__ == "__main__":
    main()
