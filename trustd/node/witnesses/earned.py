"""The weights that nodes have earned by serving us well, worked out from our dealings with `node:ID`.

Private dealings count only in our own scores. All that other nodes can see goes by the shared ones alone.
"""

import asyncio
from collections.abc import Iterable
from heapq import nlargest
from math import inf

from trustd.crypto.identity import NodeId
from trustd.node.changes import EarnedChanged, ObservationsChanged
from trustd.node.context import Context
from trustd.node.timing import Alarm
from trustd.protocol.notary import read_statement
from trustd.store.rows import Experience
from trustd.trust.evidence import Summary
from trustd.trust.web import MAX_VOUCHES, earned_weight, strongest

MAX_KEPT = 4 * MAX_VOUCHES
"""Beyond those that count, so many can take the place of one that falls."""
_PAGE = 256


class Earned:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._weights: dict[NodeId, tuple[float, float]] = {}
        """Each is by all our dealings, and by the shared ones."""
        self._due: set[str] | None = None
        """These subjects have changed. With None, all must be read."""
        self._turn, self._alarm = asyncio.Lock(), Alarm()
        self.by_all_dealings: dict[NodeId, float] = {}
        self.by_shared_dealings: dict[NodeId, float] = {}
        context.changes.subscribe(ObservationsChanged, self._note)

    async def run(self) -> None:
        await self.settle()
        while await self._alarm.wait(inf):
            await self.settle()

    async def settle(self) -> None:
        """Catch up with the dealings so far."""
        if self._due == set() and not self._turn.locked():
            return
        async with self._turn:
            due, self._due = self._due, set()
            try:
                await self._read(due)
            except BaseException:
                self._due = None
                raise
            latest = self._strongest(0), self._strongest(1)
            if due is None or latest != (self.by_all_dealings, self.by_shared_dealings):
                self.by_all_dealings, self.by_shared_dealings = latest
                self._context.changes.publish(EarnedChanged())

    def _note(self, change: ObservationsChanged) -> None:
        if change.subject.startswith("node:") and self._due is not None:
            self._due.add(change.subject)
            self._due = self._due if len(self._due) <= MAX_KEPT else None
            self._alarm.ring()

    async def _read(self, subjects: set[str] | None) -> None:
        store, after = self._context.store, ""
        for entry in await store.read_all(sorted(subjects or ())):
            self._take(filter(None, [entry.confirmed]))
        while subjects is None and (page := await store.experiences_of("node", after, _PAGE)):
            self._take(page)
            after = page[-1].subject

    def _take(self, experiences: Iterable[Experience]) -> None:
        for each in experiences:
            node = each.subject.removeprefix("node:")
            shared = read_statement(each.statement).summary if each.statement else None
            self._weights.pop(node, None)
            if any(weights := (_weight(each.summary), _weight(shared))) and node != self._context.id:
                self._weights[node] = weights
        if len(self._weights) > 2 * MAX_KEPT:
            self._weights = dict(nlargest(MAX_KEPT, self._weights.items(), key=lambda each: max(each[1])))

    def _strongest(self, column: int) -> dict[NodeId, float]:
        return strongest({node: weights[column] for node, weights in self._weights.items()})


def _weight(summary: Summary | None) -> float:
    return 0.0 if summary is None else earned_weight(summary)
