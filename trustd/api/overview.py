"""What the operator asks first: who of my friends is there, and how much is banned."""

import asyncio
from contextlib import suppress

from msgspec.structs import replace

from trustd.api.tally import Tally
from trustd.client import replies
from trustd.crypto.identity import NodeId
from trustd.net.peering import Peering
from trustd.node.node import Node
from trustd.node.timing import elapsed
from trustd.node.verdicts import scans
from trustd.protocol.reports import Question
from trustd.store.errors import StoreError
from trustd.store.sqlite import SqliteStore
from trustd.trust.evidence import HOUR

MAX_CALLED_AT_ONCE = 32
BETWEEN_CALLS = 30.0
CALL_PATIENCE = 1.5


class Overview:
    def __init__(self, node: Node, peering: Peering, store: SqliteStore) -> None:
        self._node, self._peering, self._store = node, peering, store
        self._weights, self._tnl = node.witnesses.weights, node.witnesses.tnl.entries
        self._bans = Tally(self._count_bans, node.context.chores)
        self._reports = Tally(self._count_reports, node.context.chores)
        self._called: dict[NodeId, float] = {}
        peering.on_link(self._note_seen)
        peering.on_link_end(self._note_seen)

    async def run(self) -> None:
        """A link may last for weeks, and a crash would not note its end."""
        while True:
            await asyncio.sleep(HOUR)
            for node in filter(self._peering.is_linked, list(self._tnl)):
                self._note_seen(node)

    async def bans(self) -> int | None:
        """How many addresses and ranges are banned, or in a dry run would be."""
        cursor = await self._node.verdicts.listing.cursor()
        return await self._bans.get(cursor) if self._node.verdicts.index.has_started else None

    def friends(self) -> list[replies.Friend]:
        """As known now, and without their reports."""
        shown = []
        for node, friend in self._tnl.items():
            standing, topics = self._weights.status(node)
            if self._weights.is_friend(
                node, even_if_refused=True
            ) and not self._node.witnesses.credibility.is_replaced(node):
                online = self._peering.is_linked(node)
                seen = self._node.context.now() if online else friend.seen
                mutual = self._vouches_for_us(node)
                shown.append(
                    replies.Friend(node, friend.name, online, seen, standing, topics, mutual, friend.weight)
                )
        return sorted(shown, key=lambda each: (not each.name, each.name.casefold(), each.node))

    async def friends_in_full(self) -> list[replies.Friend]:
        reports, _ = await asyncio.gather(self._reports.get(), self._call_the_unlinked())
        return [
            replace(each, reports=None if reports is None else reports.get(each.node, 0))
            for each in self.friends()
        ]

    async def _call_the_unlinked(self) -> None:
        """An idle link is closed, so that there is none does not show that a friend is away."""
        now = elapsed()
        self._called = {node: at for node, at in self._called.items() if now - at < BETWEEN_CALLS}
        due = [
            node
            for node in self._weights.to_ask()
            if self._weights.is_friend(node)
            and node not in self._called
            and not self._peering.is_linked(node)
        ][:MAX_CALLED_AT_ONCE]
        self._called |= dict.fromkeys(due, now)
        await asyncio.gather(*(self._peering.try_link(node, CALL_PATIENCE) for node in due))

    def _note_seen(self, node: NodeId) -> None:
        self._node.witnesses.tnl.note(node, seen=self._node.context.now())

    def _vouches_for_us(self, node: NodeId) -> bool:
        """A list that is not public stops coming once we are off it, so alone it proves nothing."""
        follows, its_list = (
            node in self._store.tables.followers,
            self._node.witnesses.vouch_lists.lists.get(node),
        )
        if its_list is None:
            return follows
        return self._node.id in its_list.vouches and (follows or its_list.public)

    async def _count_bans(self) -> int:
        count = 0
        async for page in scans.rows(self._store, True, start="ip:"):
            count += len({ban.scope for ban in self._node.verdicts.bans.listed(Question(""), page)})
        return count

    async def _count_reports(self) -> dict[NodeId, int]:
        with suppress(StoreError):
            await self._store.sync()
        return await self._store.count_tickets(list(self._tnl), self._node.context.now())
