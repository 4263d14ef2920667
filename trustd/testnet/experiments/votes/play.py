"""Play the vote scenario and keep its score.

Each round, each honest node asks about one service that it has not used, and uses it unless told that it is
fake. No answer counts as wrong. The nodes learn the truth only by using a service.
"""

import asyncio
import gc
from collections.abc import Sequence
from random import Random

from msgspec import Struct
from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.node import Node
from trustd.node.settings import Settings
from trustd.protocol.reports import Question
from trustd.testnet.experiments.votes.baselines import Credence, majority
from trustd.testnet.experiments.votes.world import FIRST_VOTES, Scenario, Services, populate
from trustd.testnet.simulator import SETTINGS, Simulation, simulate
from trustd.trust.evidence import lean

_ASKING_PART = 0.95
"""Of a round. The rest lets its last questions end within it."""


class Round(Struct):
    questions: int = 0
    right: int = 0
    unanswered: int = 0
    answerable: int = 0
    """Questions about a service that some honest node had used by then."""
    majority_right: int = 0
    uninverted_right: int = 0
    """In a baseline's run: by Credence without the voters of negative correlation."""
    messages: int = 0
    """All that honest nodes caused, for whatever purpose."""
    bytes: int = 0

    def share(self, count: int) -> float:
        return count / max(1, self.questions)


class Outcome(Struct, frozen=True):
    rounds: Sequence[Round]
    messages_by_kind: dict[str, int]
    all_messages: int
    """With those that attackers caused."""
    tickets_per_node: float
    honest_pairs: int
    pairs_with_history: int
    pairs_refused: int
    """Ordered pairs of honest nodes, in which the first ends up refusing the second."""
    attackers_in_tnl: float
    """Their share of the honest nodes' active TNL entries at the end."""

    def accuracy(self, number: int) -> float:
        """In that round, counted from 1."""
        return self.rounds[number - 1].share(self.rounds[number - 1].right)

    def per_question(self, total: int) -> float:
        return total / max(1, sum(each.questions for each in self.rounds))

    @property
    def messages_per_query(self) -> float:
        return self.per_question(sum(each.messages for each in self.rounds))


def settings_for(scenario: Scenario) -> Settings:
    return replace(SETTINGS, model=scenario.model, tnl_size=scenario.friends, learn=not scenario.baseline)


def play(scenario: Scenario) -> Outcome:
    settings = settings_for(scenario)
    gc.collect()  # The nodes of an earlier run: a simulation seldom collects.
    return simulate(
        lambda sim: Game(sim, scenario).play(), scenario.seed, settings=settings, encoded=scenario.encoded
    )


class Game:
    def __init__(self, sim: Simulation, scenario: Scenario) -> None:
        self._sim = sim
        self._scenario = scenario
        self.services = Services(len(scenario.graph), sim.rng)
        self._rounds = [Round() for _ in range(scenario.rounds)]
        self.witnessed: set[str] = set()
        self.used: dict[NodeId, dict[str, float]] = {}
        """What each honest node has seen of the services."""
        self._start = sim.now()

    async def play(self) -> Outcome:
        sim = self._sim
        honest, attackers = await populate(sim, self._scenario, self.services)
        for attacker in attackers:
            for service in self._first_services(sim.rng):
                await sim.observe(attacker, service, self.services.truths[service])
        async with asyncio.TaskGroup() as users:
            for node in honest:
                users.create_task(self._live(node, Random(sim.rng.getrandbits(64))))
            messages = size = 0
            for tally in self._rounds:
                await sim.rounds(1)
                tally.messages, tally.bytes = (
                    sim.traffic.messages(True) - messages,
                    sim.traffic.bytes(True) - size,
                )
                messages, size = messages + tally.messages, size + tally.bytes
        return await self._outcome(honest)

    async def _live(self, node: Node, rng: Random) -> None:
        sim, interval = self._sim, self._sim.settings.upkeep_interval
        used = {service: await self._use(node, service, rng) for service in self._first_services(rng)}
        self.used[node.id] = used
        credence = Credence() if self._scenario.baseline else None
        if credence is not None:
            for report in await node.verdicts.asking.ask_all(
                [Question(service, via="tnl") for service in used]
            ):
                credence.learn(used[report.subject], report.witnesses)
        for number, tally in enumerate(self._rounds):
            await sim.sleep(self._start + (number + _ASKING_PART * rng.random()) * interval - sim.now())
            if (service := self.services.pick(used, rng)) is None:
                return
            tally.questions += 1
            tally.answerable += service in self.witnessed
            report = await node.ask(Question(service, via="auto" if credence is None else "tnl"))
            verdict = report.verdict if credence is None else credence.verdict(report.witnesses)
            truth = lean(self.services.truths[service])
            tally.right += verdict == truth
            tally.unanswered += verdict == "unknown"
            tally.majority_right += majority(report.witnesses) == truth
            if credence is not None:
                tally.uninverted_right += credence.verdict(report.witnesses, inverting=False) == truth
            if verdict != "distrust":
                used[service] = await self._use(node, service, rng)
                if credence is not None:
                    credence.learn(used[service], report.witnesses)

    def _first_services(self, rng: Random) -> list[str]:
        chosen: list[str] = []
        while len(chosen) < FIRST_VOTES and (service := self.services.pick(chosen, rng)) is not None:
            chosen.append(service)
        return chosen

    async def _use(self, node: Node, service: str, rng: Random) -> float:
        truth = self.services.truths[service]
        seen = 1 - truth if rng.random() < self._scenario.mistakes else truth
        await self._sim.observe(node, service, seen)
        self.witnessed.add(service)
        return seen

    async def _outcome(self, honest: Sequence[Node]) -> Outcome:
        ids = {node.id for node in honest}
        known = [(node, other) for node in honest for other in node.witnesses.credibility if other in ids]
        trusted = [friend for node in honest for friend in node.witnesses.weights.in_good_standing()]
        tickets = [(await node.context.store.totals()).tickets for node in honest]
        return Outcome(
            self._rounds,
            self._sim.traffic.by_kind(honest=True),
            self._sim.traffic.messages(),
            sum(tickets) / max(1, len(honest)),
            len(honest) * (len(honest) - 1),
            len(known),
            sum(node.witnesses.weights.refuses(other) for node, other in known),
            sum(friend not in ids for friend in trusted) / max(1, len(trusted)),
        )
