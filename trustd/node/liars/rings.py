"""Looks for collusion rings among the tickets that this node holds, off the event loop."""

import asyncio
import threading
import time
from collections.abc import Mapping, Sequence
from random import Random

from trustd.crypto.identity import NodeId
from trustd.node.changes import EvidenceChanged, WeightsChanged
from trustd.node.context import BusyError, Context
from trustd.node.timing import Alarm, elapsed
from trustd.node.witnesses import Witnesses
from trustd.protocol.records import VouchList
from trustd.store.rows import Experience, HeldTicket
from trustd.trust.evidence import DAY, RingMethod, Summary
from trustd.trust.fcadm import Judgment, Ring, find_rings, find_rings_as_published

MAX_TICKETS_SCANNED = {"standard": 20_000, "edge": 4_000}
MAX_OWN_SCANNED = 5_000
MAX_WAITING_SCANS = 4
SHORTEST_REST = 5.0
REST_PER_SECOND_OF_WORK = 100


class _StoppedError(Exception):
    """The node is closing."""


class Rings:
    def __init__(self, context: Context, witnesses: Witnesses) -> None:
        self._context = context
        self._weights, self._vouch_lists = witnesses.weights, witnesses.vouch_lists
        self._alarm = Alarm()
        self._lock = asyncio.Lock()
        self._waiting = 0
        self._stopped = threading.Event()
        self.found: Sequence[Ring] = ()
        self.scanned: float | None = None
        if context.settings.detect_rings:
            context.changes.subscribe(EvidenceChanged, lambda _: self._alarm.ring())

    def stop(self) -> None:
        self._stopped.set()

    async def run(self) -> None:
        """Scan whenever there are new tickets, but for about a hundredth of the time at most."""
        rest = SHORTEST_REST
        while self._context.settings.detect_rings:
            await asyncio.sleep(min(rest, self._context.settings.upkeep_interval * 6))
            started = elapsed()
            await self.scan()
            rest = max(SHORTEST_REST, (elapsed() - started) * REST_PER_SECOND_OF_WORK)
            await self._alarm.wait(DAY)

    async def scan(self) -> None:
        """Look now, and take weight from the members of the rings found."""
        self._adopt(await self.find(self._context.settings.ring_method))

    async def find(self, method: RingMethod) -> list[Ring]:
        if self._waiting >= MAX_WAITING_SCANS:
            raise BusyError("too many scans for rings are waiting")
        self._waiting += 1
        try:
            return await self._find(method)
        finally:
            self._waiting -= 1

    async def _find(self, method: RingMethod) -> list[Ring]:
        async with self._lock:
            context, store = self._context, self._context.store
            tickets = await store.newest_tickets(MAX_TICKETS_SCANNED[context.settings.profile])
            own = await store.experiences(max(0, store.revision - MAX_OWN_SCANNED), MAX_OWN_SCANNED)
            friends = self._vouch_lists.paths.chosen(lambda _: False)
            lists = {**self._vouch_lists.lists, context.id: VouchList(0, friends)}
            rng, now = Random(context.rng.getrandbits(64)), context.now()

            def search() -> list[Ring]:
                judgments = self._judgments(tickets, own, lists, now)
                if method == "paper":
                    return find_rings_as_published(judgments, rng, pause=self._pause)
                return find_rings(judgments, rng, anchors=(context.id,), pause=self._pause)

            rings: list[Ring] = await context.offload(search)
            return rings

    def _judgments(
        self,
        tickets: Sequence[HeldTicket],
        own: Sequence[Experience],
        lists: Mapping[NodeId, VouchList],
        now: float,
    ) -> list[Judgment]:
        me = self._context.id
        summaries = [(each.ticket.author, each.ticket.subject, each.ticket.summary) for each in tickets]
        summaries += [(me, experience.subject, experience.summary) for experience in own]
        judgments = [_judgment(rater, subject, summary) for rater, subject, summary in summaries if summary]
        rated = {(judgment.rater, judgment.subject) for judgment in judgments}
        judgments += [
            Judgment(voucher, node, (1 + weight) / 2, now)
            for voucher, held in lists.items()
            for node, weight in held.vouches.items()
            if (voucher, node) not in rated
        ]
        return judgments

    def _pause(self) -> None:
        if self._stopped.is_set():
            raise _StoppedError
        time.sleep(0)  # Hands the interpreter lock back to the event loop.

    def _adopt(self, rings: Sequence[Ring]) -> None:
        members = frozenset(member for ring in rings for member in ring.members) - {self._context.id}
        for ring in rings:
            if not self._weights.ring_members >= set(ring.members):
                self._context.events.emit(
                    "ring",
                    f"node:{ring.members[0]}",
                    f"{len(ring.members)} nodes rate in concert",
                    members=" ".join(ring.members[:64]),
                    reasons="; ".join(ring.reasons),
                )
        changed = members != self._weights.ring_members
        self.found, self._weights.ring_members, self.scanned = rings, members, self._context.now()
        if changed:
            self._context.changes.publish(WeightsChanged())


def _judgment(rater: NodeId, subject: str, summary: Summary) -> Judgment:
    """A subject that is a node goes by its bare ID, as it does when it rates."""
    return Judgment(
        rater, subject.removeprefix("node:"), summary.mean, summary.time, None, summary.low, summary.high
    )
