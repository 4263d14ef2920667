"""Can one anchor serve all of an application's users, who know nobody and whom it does not know?"""

from collections import Counter
from functools import partial

from trustd.crypto.identity import NodeId
from trustd.node.node import Node
from trustd.protocol.messages import Message, Refusal, encode
from trustd.protocol.reports import Question
from trustd.testnet.experiments.report import (
    Cell,
    Experiment,
    ExperimentError,
    Options,
    Report,
    Spread,
    Table,
)
from trustd.testnet.simulator import Simulation, simulate
from trustd.trust.evidence import DAY

USERS, QUICK_USERS = 10_000, 400
VOUCHED, REPORTERS, STANDING_BANS = 20, 2, 20
_PUSHED_WITHIN = 5.0
_NOTE = f"""The anchor vouches for {VOUCHED} nodes, of which {REPORTERS} report each address. The users join
within one upkeep, when {STANDING_BANS} addresses are banned. The load is that of the next upkeep."""


def play(users: int, seed: int) -> list[list[Cell]]:
    return simulate(partial(_serve, count=users), seed)


async def _serve(sim: Simulation, count: int) -> list[list[Cell]]:
    anchor, *vouched = sim.add_many(1 + VOUCHED)
    await sim.befriend(anchor, *vouched)
    upkeep, users, tally = sim.settings.upkeep_interval, list[Node](), Counter[str]()

    async def report(number: int) -> str:
        for reporter in sim.rng.sample(vouched, REPORTERS):
            await sim.observe(reporter, address := f"ip:198.51.100.{number}", 0.0)
        return address

    async def banning(address: str) -> float:
        return 100 * sum([await user.blocks(Question(address)) for user in users]) / count

    def count_load(sender: NodeId, _: NodeId, message: Message) -> None:
        if sender == anchor.id:
            tally.update(messages=1, bytes=len(encode(message)), refusals=isinstance(message, Refusal))

    standing = [await report(number) for number in range(STANDING_BANS)]
    sim.tap(count_load)
    for _ in range(count):
        users.append(sim.add(anchors=(f"{anchor.id}@anchor.example:7411",)))
        sim.link(users[-1], anchor)
        await sim.sleep(upkeep / count)
    await sim.sleep(_PUSHED_WITHIN)
    joined, refusals = min([await banning(each) for each in standing]), tally["refusals"]
    tally.clear()
    fresh = await report(STANDING_BANS)
    await sim.sleep(_PUSHED_WITHIN)
    at_once = await banning(fresh)
    await sim.sleep(upkeep)
    seconds = _PUSHED_WITHIN + upkeep
    return [
        ["users with all standing bans once they have joined, %", joined],
        [f"users with a fresh ban after {_PUSHED_WITHIN:.0f} s, %", at_once],
        ["after one upkeep more, %", await banning(fresh)],
        ["messages that the anchor sends a second", tally["messages"] / seconds],
        ["MiB that it would send a day", tally["bytes"] / 2**20 * DAY / seconds],
        ["requests that it refused in all", refusals + tally["refusals"]],
    ]


def run(options: Options, spread: Spread) -> Report:
    if options.rounds or options.graph or options.ratings:
        raise ExperimentError("this experiment takes only --nodes")
    users = options.nodes or (QUICK_USERS if options.quick else USERS)
    [rows] = spread([partial(play, users, options.seed)])
    return Report([Table(f"One anchor and {users:,} users", ["measure", "value"], rows, _NOTE)])


EXPERIMENT = Experiment("How soon an anchor's users get a ban, and what that costs the anchor.", run)
