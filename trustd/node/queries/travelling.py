"""Queries that travel from node to node: flooding, FRep's recursion over the TNL, and a cluster head's round.

A query carries its hop limit, its deadline and a budget of nodes, which each relay splits among those
whom it asks. Answers return along the path, and every hop checks them.
"""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from itertools import chain, zip_longest

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure, may_pass_on
from trustd.node.evidence import Delivery, HeldTickets
from trustd.node.queries.relay_proofs import RelayProofs
from trustd.node.quotas import ITEMS_PER_TURN, STEPS_PER_SUBJECT
from trustd.node.timing import together
from trustd.node.witnesses import Witnesses
from trustd.protocol import limits
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Answer, Query, Route
from trustd.protocol.records import QUERY_ID_BYTES, Ticket
from trustd.protocol.subjects import from_wire, on_wire
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket
from trustd.trust.evidence import NEUTRAL

MAX_FAN_OUT = 24
MAX_SEEN = 2048
MAX_PEERS_TALLIED = 1024
_REMEMBERED_SHAPES = 32
_PASSED_ON_WAIT = 0.8
_SHORTEST_WAIT = 0.05


def room_per_subject(subjects: int) -> int:
    """How many tickets an answer about so many subjects holds on each."""
    return min(limits.MAX_WITNESSES, limits.MAX_TICKETS // subjects)


def _respelt(query: Query, spell: Callable[[str], str]) -> Query:
    if not any("/" in subject for subject in query.subjects):
        return query
    return replace(query, subjects=tuple(map(spell, query.subjects)))


class TravellingQueries:
    def __init__(
        self,
        context: Context,
        disclosure: Disclosure,
        held_tickets: HeldTickets,
        witnesses: Witnesses,
    ) -> None:
        self._context = context
        self._weights, self._credibility = witnesses.weights, witnesses.credibility
        self._disclosure = disclosure
        self._held_tickets = held_tickets
        self._seen: Lru[bytes, tuple[int, int]] = Lru(MAX_SEEN)
        self.relay_proofs = RelayProofs()
        self.sent: deque[Query] = deque(maxlen=_REMEMBERED_SHAPES)
        """The latest queries that we sent, which challenges imitate."""
        self.cooperation: Lru[NodeId, tuple[float, float]] = Lru(MAX_PEERS_TALLIED)
        """How often each peer was asked, and how often it replied."""
        self.cluster_members: Callable[[], Sequence[NodeId]] = tuple

    async def search(self, subjects: Sequence[str], route: Route) -> list[Delivery]:
        """Flood, or recurse over the TNL, as far as the settings say."""
        settings = self._context.settings
        flood = route == "flood"
        depth = settings.flood_depth if flood else settings.tnl_depth
        budget = settings.flood_budget if flood else settings.tnl_budget
        return (
            await self.ask(self._next_hops(route, subjects), subjects, route, depth - 1, budget)
            if depth
            else []
        )

    async def ask(
        self,
        peers: Sequence[NodeId],
        subjects: Sequence[str],
        route: Route = "tnl",
        hops: int = 0,
        budget: int = 0,
    ) -> list[Delivery]:
        """Ask these peers and keep what they hand over. There is a delivery for each that replied."""
        wait = self._context.settings.query_timeout
        query = Query(self.new_id(), tuple(subjects), route, hops, budget or len(peers), wait)
        deliveries = await self._fan_out(query, peers)
        for delivery in deliveries:
            await self._held_tickets.keep(delivery.tickets, delivery.relay, delivery.proof)
        return deliveries

    async def send(
        self, peer: NodeId, query: Query, timeout: float, origin: str | None = None
    ) -> Delivery | None:
        """`origin` is the address block for which we relay, if we do."""
        context = self._context
        answer = await context.call(peer, _respelt(query, on_wire), Answer, timeout)
        attempts, answered = self.cooperation.get(peer, (0, 0))
        self.cooperation.put(peer, (attempts + 1, answered + (answer is not None)))
        if answer is None:
            return None
        if origin is not None and answer.tickets:
            signatures = context.notary.count_unverified(answer.tickets)
            if not context.quotas.allows_checks(origin, peer, signatures):
                return Delivery(peer)
        return self._held_tickets.receive(peer, query.id, query.subjects, answer)

    def new_id(self) -> bytes:
        query = self._context.rng.randbytes(QUERY_ID_BYTES)
        self._seen.put(query, (limits.MAX_HOPS, limits.MAX_BUDGET))
        return query

    def fade_cooperation(self) -> None:
        """So that a peer that was silent for a while is asked again."""
        for peer, (attempts, answered) in list(self.cooperation.items()):
            self.cooperation[peer] = attempts / 2, answered / 2

    async def answer(self, peer: NodeId, query: Query) -> Answer:
        # A duplicate is dropped, unless it may travel further than the copy that came first.
        seen = self._seen.get(query.id)
        if seen is not None and (query.hops <= seen[0] or query.budget <= seen[1]):
            return Answer()
        self._seen.put(query.id, (query.hops, query.budget))

        query = _respelt(query, from_wire)
        # Along the TNL, whatever we pass on shows who our friends are.
        alone = query.route == "tnl" and not self._disclosure.confides_in(peer)
        known: list[Ticket] = []
        open_subjects, origin = [], self._context.network.origin(peer)
        for done, subject in enumerate(dict.fromkeys(query.subjects)):
            if done % ITEMS_PER_TURN == 0:
                await self._context.quotas.wait_turn(len(query.subjects))
            entry = await self._context.store.read(subject)
            self._context.quotas.spend(origin, STEPS_PER_SUBJECT + len(entry.unconfirmed))
            own = self._disclosure.ticket_for(peer, entry.confirmed)
            if own is not None:
                known.append(own)
            if query.route == "tnl" and entry.unconfirmed and not alone:
                known += self._friends_tickets(entry, peer)
            if query.route != "tnl" or own is None or own.summary is None:
                open_subjects.append(subject)
        relayed = (
            await self._relay(peer, query, open_subjects) if query.hops and query.budget and not alone else []
        )
        return self._disclosure.answer(peer, query.id, self._select(query, [known, *relayed]))

    def _friends_tickets(self, entry: LvrEntry, asker: NodeId) -> list[Ticket]:
        now = self._context.now()
        return [
            held.ticket
            for author, held in entry.unconfirmed.items()
            if author != asker and self._is_from_friends(held) and may_pass_on(held.ticket, now, held.seen)
        ]

    def _is_from_friends(self, held: HeldTicket) -> bool:
        """A friend's own ticket, or one that it has passed on from a node of which nothing bad is known."""
        author, is_active = held.ticket.author, self._weights.is_asked
        if self._weights.is_member(author):
            return self._weights.is_quoted(held.ticket)
        relayed = held.proof is None and held.relay is not None and is_active(held.relay)
        return relayed and self._weights.credibility(author) >= NEUTRAL and not self._weights.refuses(author)

    async def _relay(self, asker: NodeId, query: Query, subjects: Sequence[str]) -> list[list[Ticket]]:
        if not subjects or query.wait < _SHORTEST_WAIT:
            return []
        origin = self._context.network.origin(asker)
        budget = self._context.quotas.visits(origin, subjects, query.budget)
        wait = min(query.wait, self._context.settings.query_timeout)
        onward = Query(query.id, tuple(subjects), query.route, query.hops - 1, budget, wait)
        peers = [peer for peer in self._next_hops(query.route, subjects) if peer != asker]
        deliveries = [delivery for delivery in await self._fan_out(onward, peers, origin) if delivery.tickets]
        self.relay_proofs.remember(query.id, deliveries)
        refuses, now = self._weights.refuses, self._context.now()
        return [
            [
                each
                for each in delivery.tickets
                if may_pass_on(each, now) and not (query.route == "tnl" and refuses(each.author))
            ]
            for delivery in deliveries
        ]

    def _next_hops(self, route: Route, subjects: Sequence[str]) -> Sequence[NodeId]:
        if route == "tnl":
            return self._weights.to_ask(subjects)[:MAX_FAN_OUT]
        if route == "cluster":
            return self.cluster_members()
        peers = [peer for peer in self._context.network.neighbours() if not self._weights.refuses(peer)]
        return self._context.rng.sample(peers, min(len(peers), MAX_FAN_OUT))

    async def _fan_out(
        self, query: Query, peers: Sequence[NodeId], origin: str | None = None
    ) -> list[Delivery]:
        """`query.budget` and `query.wait` are ours to spend; each peer gets a share."""
        peers = peers[: query.budget]
        if not peers:
            return []
        share, spare = divmod(query.budget - len(peers), len(peers)) if query.hops else (0, 0)
        wait = query.wait * _PASSED_ON_WAIT
        plain = Query(query.id, query.subjects, query.route, query.hops, share, wait)
        ample = Query(query.id, query.subjects, query.route, query.hops, share + 1, wait) if spare else plain
        self.sent.append(plain)
        asked = [
            self.send(peer, ample if rank < spare else plain, query.wait, origin)
            for rank, peer in enumerate(peers)
        ]
        return [delivery for delivery in await together(asked) if delivery is not None]

    def _select(self, query: Query, sources: Sequence[Sequence[Ticket]]) -> list[Ticket]:
        """Each author's newest ticket, taking from the sources in turn so that none crowds out the rest."""
        room = room_per_subject(len(query.subjects))
        taken: Counter[str] = Counter()
        chosen: dict[tuple[NodeId, str], Ticket] = {}
        for ticket in chain.from_iterable(zip_longest(*sources)):
            if ticket is None:
                continue
            rival = chosen.get((ticket.author, ticket.subject))
            if rival is None:
                if taken[ticket.subject] >= room:
                    continue
                taken[ticket.subject] += 1
            elif ticket.sequence <= rival.sequence:
                if ticket.digest != rival.digest:
                    self._credibility.convict(rival, ticket)
                continue
            chosen[ticket.author, ticket.subject] = ticket
        return list(chosen.values())
