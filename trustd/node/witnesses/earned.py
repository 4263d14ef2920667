"""The weights that nodes have earned by serving us well, worked out from our dealings with `node:ID`.

Private dealings count only in our own scores. All that other nodes can see goes by the shared ones alone.
"""

import asyncio
from collections.abc import Iterable
from heapq import nlargest
from math import inf
from typing import NamedTuple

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


class _Link(NamedTuple):
    time: float
    weight: float


class Earned:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._links: dict[NodeId, tuple[_Link, _Link]] = {}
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
            latest = self._latest(0), self._latest(1)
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
            self._links.pop(node, None)
            links = _link(each.summary), _link(shared)
            if any(link.weight for link in links) and node != self._context.id:
                self._links[node] = links
        if len(self._links) > 2 * MAX_KEPT:
            self._links = dict(nlargest(MAX_KEPT, self._links.items(), key=lambda each: max(each[1])))

    def _latest(self, column: int) -> dict[NodeId, float]:
        """Return the weights of the nodes that we dealt with last, the strongest first."""
        links = [(links[column], node) for node, links in self._links.items() if links[column].weight]
        return strongest({node: link.weight for link, node in nlargest(MAX_VOUCHES, links)})


def _link(summary: Summary | None) -> _Link:
    return _Link(0.0, 0.0) if summary is None else _Link(summary.time, earned_weight(summary))
