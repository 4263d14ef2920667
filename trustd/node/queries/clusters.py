"""Clusters: members elect heads, the heads serve in turns, and a newcomer picks the best of them.

A head hands over its members' signed tickets, never a rating of its own. The asker then checks with the
members, so a head that hides bad tickets only gets itself reported.
"""

from collections import Counter
from collections.abc import Sequence

import msgspec

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.evidence import Delivery
from trustd.node.queries.cluster_members import MAX_MEMBERS, ClusterMembers
from trustd.node.queries.travelling import TravellingQueries, room_per_subject
from trustd.node.timing import Alarm
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.limits import Label
from trustd.protocol.records import MAX_CAPACITY, Membership, Signed, next_sequence
from trustd.protocol.reports import ClusterView, Head
from trustd.store.interface import Edit
from trustd.trust import heads
from trustd.trust.evidence import HOUR, Filter, Testimony

BEATS_PER_LEASE = 3
MEMBERS_CHECKED = 16
_NAME, _CAPACITY = "cluster", "cluster-capacity"


class Clusters:
    def __init__(
        self,
        context: Context,
        cluster_members: ClusterMembers,
        queries: TravellingQueries,
        witnesses: Witnesses,
    ) -> None:
        self._context = context
        self._weights = witnesses.weights
        self._cluster_members = cluster_members
        self._queries = queries
        self._state = context.tables.state
        self._alarm = Alarm()
        self._members: dict[NodeId, Membership] = {}
        self._sequence = 0
        queries.cluster_members = self._served

    @property
    def name(self) -> str | None:
        return self._state.get(_NAME)

    async def join(self, name: str, capacity: float = 1.0) -> None:
        """A node is in one cluster at a time."""
        if not 0 <= capacity <= MAX_CAPACITY:
            raise InvalidInputError(f"a capacity is from 0 to {MAX_CAPACITY:g}")
        name = self._named(name)
        async with self._context.store.changing() as write:
            await write([Edit("state", _NAME, name), Edit("state", _CAPACITY, repr(capacity))])
            old = self.name
            self._state.update({_NAME: name, _CAPACITY: repr(capacity)})
        if old is not None and old != name:
            await self._end_lease(old)
        await self._renew_lease()
        self._alarm.ring()

    async def leave(self) -> bool:
        async with self._context.store.changing() as write:
            if (name := self.name) is None:
                return False
            await write([Edit("state", _NAME, None)])
            del self._state[_NAME]
        await self._end_lease(name)
        return True

    async def run(self) -> None:
        while True:
            await self._renew_lease()
            await self._alarm.wait(self._context.settings.cluster_beat if self.name else 24 * HOUR)

    async def collect(self, subjects: Sequence[str], name: str | None) -> int:
        """Ask through the head on duty, or the next that answers, and return how many nodes replied."""
        members = await self._roster(self._named(name))
        replied: list[Delivery] = []
        for head in self._rota(members):
            if head != self._context.id and (replied := await self._ask_head(head, subjects)):
                break
        unheard = self._others(members, replied)
        sample = self._context.rng.sample(unheard, min(len(unheard), MEMBERS_CHECKED)) if replied else unheard
        checked = await self._queries.ask(sample, subjects, "cluster")
        for delivery in replied:
            self._count_withheld(delivery, checked, len(subjects))
        return len(replied) + len(checked)

    async def view(self, name: str | None = None, screen: Filter = "dense") -> ClusterView:
        """Elect among the members that answer, and rate each head from its members' tickets."""
        name = self._named(name)
        members = await self._roster(name)
        replies: dict[NodeId, Delivery] = {}
        subjects: list[str] = []
        for _ in range(heads.HEADS):
            rota = self._rota(members)
            if subjects == [f"node:{head}" for head in rota]:
                break
            subjects = [f"node:{head}" for head in rota]
            others = [head for head in rota if head != self._context.id]
            asked = await self._queries.ask(others, subjects, "cluster", 1, len(others) * (MAX_MEMBERS + 1))
            replies = {delivery.relay: delivery for delivery in asked}
            members = {node: each for node, each in members.items() if node in replies or node not in others}
        rota = self._rota(members)
        unheard = self._others(members, list(replies.values()))
        checked = (
            [*await self._queries.ask(unheard, subjects, "cluster"), *replies.values()] if subjects else []
        )
        rated = []
        for head in rota:
            withheld = self._count_withheld(replies[head], checked, len(subjects)) if head in replies else 0
            rating, ratings = await self._rate(head, members, screen)
            rated.append(Head(head, head == rota[0], rating, ratings, withheld))
        best = heads.best({head.node: head.rating for head in rated})
        return ClusterView(name, name == self.name, sorted(members), rated, best)

    async def _rate(
        self, head: NodeId, members: dict[NodeId, Membership], screen: Filter
    ) -> tuple[float | None, list[Testimony]]:
        entry = await self._context.store.read(f"node:{head}")
        summaries = {author: held.ticket.summary for author, held in entry.unconfirmed.items()}
        summaries[self._context.id] = entry.confirmed.summary if entry.confirmed else None
        values = {
            node: said.recent for node, said in summaries.items() if said and node in members and node != head
        }
        rating, kept = heads.filtered_rating(list(values.values()), screen)
        return rating, [
            Testimony(
                node,
                value,
                keep / max(1, sum(kept)),
                keep,
                "a member" if keep else f"an outlier by the {screen} filter",
            )
            for (node, value), keep in zip(values.items(), kept, strict=True)
        ]

    async def _ask_head(self, head: NodeId, subjects: Sequence[str]) -> list[Delivery]:
        return await self._queries.ask([head], subjects, "cluster", 1, MAX_MEMBERS + 1)

    def _others(self, members: dict[NodeId, Membership], replies: Sequence[Delivery]) -> list[NodeId]:
        """Not only those whose tickets are missing: a head may pass off an old ticket as the newest."""
        heard = {self._context.id, *(delivery.relay for delivery in replies)}
        return [node for node in members if node not in heard]

    def _count_withheld(self, handed: Delivery, checked: Sequence[Delivery], subjects: int) -> int:
        """Not punished: a member that was slow to answer its head looks the same."""
        shown = {ticket.digest for ticket in handed.tickets}
        filled, room = Counter(ticket.subject for ticket in handed.tickets), room_per_subject(subjects)
        withheld = {
            ticket.digest
            for each in checked
            for ticket in each.tickets
            if ticket.public and ticket.author == each.relay and filled[ticket.subject] < room
        } - shown
        if withheld:
            detail = f"as cluster head, left out {len(withheld)} of its members' tickets"
            self._context.events.emit("withheld", f"node:{handed.relay}", detail, tickets=len(withheld))
        return len(withheld)

    async def _roster(self, name: str) -> dict[NodeId, Membership]:
        members = await self._cluster_members.fetch(name)
        return {node: member for node, member in members.items() if not self._weights.refuses(node)}

    def _rota(self, members: dict[NodeId, Membership]) -> list[NodeId]:
        elected = heads.elect({node: (member.links, member.capacity) for node, member in members.items()})
        return heads.in_turn(elected, self._context.now(), self._context.settings.cluster_turn)

    def _served(self) -> list[NodeId]:
        """Any member that stands for head relays: an asker may know before we do that a head has died."""
        standing = float(self._state.get(_CAPACITY, 0)) > 0
        return [node for node in self._members if node != self._context.id] if standing else []

    async def _renew_lease(self) -> None:
        if (name := self.name) is not None:
            lease = BEATS_PER_LEASE * self._context.settings.cluster_beat
            members = await self._cluster_members.fetch(name, self._membership(name, lease))
            self._members = members if name == self.name else self._members

    async def _end_lease(self, name: str) -> None:
        self._members = {}
        await self._cluster_members.fetch(name, self._membership(name, 0.0))

    def _membership(self, name: str, lease: float) -> Signed:
        context = self._context
        self._sequence = next_sequence(self._sequence, context.now(), context.rng)
        capacity, links = float(self._state[_CAPACITY]), len(context.network.neighbours())
        return context.notary.sign(Membership(name, self._sequence, lease, capacity, links))

    def _named(self, name: str | None) -> str:
        if not (name := name or self.name):
            raise InvalidInputError("this node is in no cluster: name one, or join one")
        try:
            msgspec.convert(name, Label)
        except msgspec.ValidationError:
            raise InvalidInputError(
                "a cluster's name is up to 64 letters, digits, '.', '_' and '-'"
            ) from None
        return name
