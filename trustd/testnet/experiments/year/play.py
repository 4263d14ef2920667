"""Plays the year day by day, and measures each month."""

import gc
import sys
import time
from collections import Counter
from functools import partial
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from msgspec import Struct, field

from trustd.crypto.identity import KEY_BYTES, NodeId
from trustd.node.node import Node
from trustd.node.settings import EDGE, Settings
from trustd.protocol.lifetimes import end_of_ticket
from trustd.protocol.messages import Ledger, Message, Push
from trustd.protocol.reports import Question
from trustd.protocol.spans import address_text
from trustd.store.sqlite import SqliteStore
from trustd.testnet.experiments.year.operator import Operator
from trustd.testnet.simulator import Simulation, simulate
from trustd.testnet.simulator.inline_store import open_inline
from trustd.testnet.simulator.signer import StandInSigner
from trustd.trust.evidence import DAY

LAST_DAYS = 5
FORGOTTEN_A_DAY = 2
PROBES_IN_A_CATCH_UP = 20
_POLL, _LONGEST_WAIT, _REST = 0.01, 600.0, 120.0


class Plan(Struct, frozen=True):
    friends: int = 5
    reports: int = 500
    """Each node makes so many a day."""
    batches: int = 20
    months: int = 12
    days_a_month: int = 30
    upkeep_interval: float = Settings().upkeep_interval
    edge_tickets: int = int(EDGE["max_tickets"])


class Month(Struct):
    """Sums over all nodes. The days after the last month count as one more."""

    days: int = 0
    bytes: int = 0
    cpu_seconds: float = 0.0
    signatures: int = 0
    memory_bytes: int = 0
    disk_bytes: int = 0
    start_seconds: list[float] = field(default_factory=list)
    ban_seconds: list[float] = field(default_factory=list)
    bans: int = 0
    missing: int = 0
    missing_beside_ended: int = 0
    surplus: int = 0


class Outcome(Struct):
    months: list[Month] = field(default_factory=list)
    catch_up_seconds: list[float] = field(default_factory=list)
    """How long each fresh ban took to a node that was catching up."""
    fetched: int = 0
    live: int = 0


def play(plan: Plan, seed: int) -> Outcome:
    # Scans for rings pace themselves by the time that they take, and here they would take none.
    settings = Settings(detect_rings=False, upkeep_interval=plan.upkeep_interval)
    longest = (plan.months * plan.days_a_month + LAST_DAYS + 2) * DAY
    with TemporaryDirectory(prefix="trustd-year-") as folder:
        scenario = partial(_Year.play, plan, Path(folder))
        return simulate(scenario, seed, settings=settings, encoded=True, longest=longest)


class _Year:
    def __init__(self, plan: Plan, folder: Path, sim: Simulation) -> None:
        self._plan, self._folder, self._sim = plan, folder, sim
        self._outcome = Outcome()
        self._signatures: Counter[str] = Counter()
        self._nodes: dict[NodeId, Node] = {}
        self._stores: dict[NodeId, SqliteStore] = {}
        self._operators: dict[NodeId, Operator] = {}
        sim.verified = None

    @classmethod
    async def play(cls, plan: Plan, folder: Path, sim: Simulation) -> Outcome:
        year = cls(plan, folder, sim)
        try:
            return await year._play()
        finally:
            for node in list(sim.nodes):
                await year._stop(node)

    async def _play(self) -> Outcome:
        plan, sim = self._plan, self._sim
        for number in range(plan.friends + 1):
            await self._join(edge=number == plan.friends)
        traveller, removed = list(self._nodes)[:2]
        for number, days in enumerate([plan.days_a_month] * plan.months + [LAST_DAYS], 1):
            self._outcome.months.append(month := Month(days))
            sim.traffic.reset()
            self._signatures.clear()
            started, zero = time.process_time(), sim.now()
            if number == max(3, plan.months // 2) <= plan.months:
                await self._stop(traveller)
            elif traveller not in sim.nodes:
                await self._start(traveller)
                await self._probe_catch_up(traveller)
            for day in range(days):
                if number > plan.months and day == 1:
                    await self._welcome()
                if number > plan.months and day == 3:
                    await self._remove(removed)
                await self._day(zero + day * DAY, month)
            month.cpu_seconds, month.bytes = time.process_time() - started, sim.traffic.bytes()
            month.signatures = self._signatures.total()
            await self._take_stock(month)
        return self._outcome

    async def _day(self, morning: float, month: Month) -> None:
        """Each node reports in batches and forgets a little. One node restarts, and a fresh ban is timed."""
        plan, sim, rng = self._plan, self._sim, self._sim.rng
        turns = [node for node in self._nodes if node in sim.nodes] * plan.batches
        for turn, node in enumerate(turns):
            await sim.sleep(max(0.0, morning + turn * DAY / len(turns) - sim.now()))
            operator, friend = self._operators[node], self._operators[rng.choice(turns)]
            reports = [operator.next_report(sim.now(), friend) for _ in range(plan.reports // plan.batches)]
            await self._nodes[node].observe(reports)
        for node in list(sim.nodes):
            for _ in range(FORGOTTEN_A_DAY):
                await self._nodes[node].forget(self._operators[node].forget())
        running = [node for node in self._nodes if node in sim.nodes]
        await self._stop(restarted := running[int(morning / DAY) % len(running)])
        month.start_seconds.append(await self._start(restarted))
        for hearer in running:
            month.ban_seconds += await self._probe(hearer)
        await sim.sleep(max(0.0, morning + DAY - sim.now()))
        gc.collect()

    async def _join(self, edge: bool = False) -> NodeId:
        sim, signatures = self._sim, self._signatures

        class Counting(StandInSigner):
            def sign(self, data: bytes) -> bytes:
                signatures["made"] += 1
                return super().sign(data)

            def verify(self, public_key: bytes, data: bytes, signature: bytes) -> bool:
                signatures["checked"] += 1
                return super().verify(public_key, data, signature)

        key, settings = Counting(sim.rng.randbytes(KEY_BYTES)), dict[str, object]()
        if edge:
            settings = {**EDGE, "profile": "edge", "max_tickets": self._plan.edge_tickets}
            settings["upkeep_interval"] = max(EDGE["upkeep_interval"], self._plan.upkeep_interval)
        bound = self._plan.edge_tickets if edge else sim.settings.max_tickets
        store = self._stores[key.id] = await open_inline(self._folder / f"{key.id}.db", bound)
        node = sim.add(key=key, store=store, **settings)  # type: ignore[arg-type]
        for friend in self._nodes.values():
            await sim.befriend(node, friend)
            await sim.befriend(friend, node)
        self._nodes[node.id] = node
        self._operators[node.id] = Operator(Random(sim.rng.random()), self._plan.reports)
        return node.id

    async def _stop(self, node: NodeId) -> None:
        await self._sim.stop(self._nodes[node])
        await self._stores[node].close()

    async def _start(self, node: NodeId) -> float:
        """Return the CPU time until the node has given its whole blocklist."""
        started, bound = time.process_time(), self._nodes[node].context.settings.max_tickets
        store = self._stores[node] = await open_inline(self._folder / f"{node}.db", bound)
        self._nodes[node] = await self._sim.restart(self._nodes[node], store=store)
        await self._blocklist(node)
        return time.process_time() - started

    async def _welcome(self) -> None:
        now, outcome, known = self._sim.now(), self._outcome, set(self._nodes)
        outcome.live = sum(len(operator.banned(now)) for operator in self._operators.values())

        def count(_: NodeId, receiver: NodeId, message: Message) -> None:
            if (
                receiver not in known
                and isinstance(message, Ledger | Push)
                and self._sim.now() < now + 10 * _REST
            ):
                outcome.fetched += len(message.tickets) + len(message.hearsay)

        self._sim.tap(count)
        await self._probe_catch_up(await self._join())

    async def _remove(self, removed: NodeId) -> None:
        for other in [node for node in self._nodes if node != removed]:
            await self._nodes[other].witnesses.tnl.remove(removed)
            await self._nodes[removed].witnesses.tnl.remove(other)

    async def _probe_catch_up(self, hearer: NodeId) -> None:
        for _ in range(PROBES_IN_A_CATCH_UP):
            self._outcome.catch_up_seconds += await self._probe(hearer)

    async def _probe(self, hearer: NodeId) -> list[float]:
        """Time a friend's fresh ban: the network's delays, plus the CPU time of all nodes meanwhile."""
        sim, friends = self._sim, [node for node in self._friends_of(hearer) if node in self._sim.nodes]
        if not friends:
            return []
        author, since, started = sim.rng.choice(friends), sim.now(), time.process_time()
        subject = self._operators[author].new_attacker()
        await self._nodes[author].observe([self._operators[author].report(subject, since)])
        while sim.now() < since + _LONGEST_WAIT:
            if any(row.bans for row in (await self._stores[hearer].watched([subject])).values()):
                break
            await sim.sleep(_POLL)
        return [sim.now() - since + time.process_time() - started]

    async def _take_stock(self, month: Month) -> None:
        """Compare each node's blocklist with what its friends and it have reported."""
        await self._sim.sleep(_REST)
        now = self._sim.now()
        for node in self._sim.nodes:
            due = set[str]().union(
                *(self._operators[each].banned(now) for each in (node, *self._friends_of(node)))
            )
            listed = await self._blocklist(node)
            month.bans += len(due)
            month.missing += len(due - listed)
            month.surplus += len(listed - due)
            if due - listed and await self._holds_ended(node, now):
                month.missing_beside_ended += len(due - listed)
        for operator in self._operators.values():
            operator.prune(now)
        month.disk_bytes = sum(path.stat().st_size for path in self._folder.iterdir())
        month.memory_bytes = _peak_memory()

    async def _holds_ended(self, node: NodeId, now: float) -> bool:
        """Only tickets that had ended when the latest one came can have taken another's room."""
        store, after = self._stores[node], ("", "")
        latest = min([now, *(held.seen for held in await store.newest_tickets(1))])
        while page := await store.tickets(after, 1024):
            if any(end_of_ticket(held.ticket) <= latest for held in page):
                return True
            after = page[-1].ticket.subject, page[-1].ticket.author
        return False

    async def _blocklist(self, node: NodeId) -> set[str]:
        spans = [each.span for each in await self._nodes[node].verdicts.listing.whole(Question(""))]
        return {f"ip:{address_text(32, each.first)}" for each in spans}

    def _friends_of(self, node: NodeId) -> list[NodeId]:
        return [other for other, friend in self._stores[node].tables.tnl.items() if friend.by_hand]


def _peak_memory() -> int:
    import resource  # Windows has none, and must still be able to list the experiments.

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
