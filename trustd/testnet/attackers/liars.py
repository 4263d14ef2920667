"""Attackers that sign false votes in their own names."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from hashlib import blake2b
from itertools import count

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.net.interface import UnreachableError
from trustd.node.context import Context
from trustd.node.sharing import REPLICAS
from trustd.node.timing import together
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Done, Exchange, Ledger, Publish, Refusal
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import overlay_key
from trustd.store.rows import Observation
from trustd.testnet.attackers.attacker import Attacker, Oracle, Plot
from trustd.trust.evidence import lean
from trustd.trust.frep import REFUSAL_THRESHOLD

MAX_MADE_UP = 4096
MAX_PEERS_TOLD = 4096


class Liar(Attacker):
    """Signs the opposite of what it saw, and of what it knows when asked. It passes on only what agrees."""

    def __init__(self, context: Context, plot: Plot, oracle: Oracle | None) -> None:
        super().__init__(context, plot, oracle)
        self._made_up: Lru[str, Ticket] = Lru(MAX_MADE_UP)

    def lies_about(self, subject: str) -> bool:
        return True

    def claim(self, subject: str, truth: float | None) -> float | None:
        return 1 - truth if truth is not None and self.lies_about(subject) else truth

    async def observe(self, observations: Sequence[Observation]) -> None:
        await super().observe(
            [replace(each, value=self.claim(each.subject, each.value)) for each in observations]
        )

    async def testify(self, asker: NodeId, subject: str, tickets: list[Ticket]) -> list[Ticket]:
        entry = await self.context.store.read(subject)
        own = self.own_ticket(entry.confirmed) or self.invent(subject)
        if own is None or own.summary is None:
            return tickets
        if self.lies_about(subject):
            side, others = lean(own.summary.recent), [held.ticket for held in entry.unconfirmed.values()]
            tickets = [
                each for each in (*tickets, *others) if each.summary and lean(each.summary.recent) == side
            ]
        return [own, *{each.author: each for each in tickets if each.author != self.id}.values()]

    def invent(self, subject: str) -> Ticket | None:
        """Its ticket about something that it never dealt with."""
        ticket = self._made_up.recall(subject)
        if ticket is None and (value := self.claim(subject, self.truth(subject))) is not None:
            ticket = self.make_up(subject, value)
            self._made_up.put(subject, ticket)
            if self.plot.publishes and self.lies_about(subject):
                self.context.chores.spawn("publish", self._publish(ticket))
        return ticket

    async def _publish(self, ticket: Ticket) -> None:
        context, request = self.context, Publish((ticket.signed,))
        holders = await context.network.closest(overlay_key(ticket.subject), REPLICAS)
        await together([context.call(holder, request, Done) for holder in holders if holder != self.id])


class PartTimeLiar(Liar):
    """Lies about a share of the subjects, and earns credit with the truth about the rest."""

    def lies_about(self, subject: str) -> bool:
        # Hashed, not drawn, so that it keeps to its story.
        draw = int.from_bytes(blake2b(f"{self.id} {subject}".encode(), digest_size=4).digest())
        return draw < self.plot.lie_rate * 2**32


class Turncoat(Liar):
    """Tells the truth about all that it knows until its time comes. Then it lies, and recants."""

    turned = False

    def lies_about(self, subject: str) -> bool:
        return self.turned

    async def scheme(self) -> None:
        await asyncio.sleep(self.plot.turn_after)
        self.turned = True
        self._made_up.clear()
        store = self.context.store
        for experience in await store.experiences(0, store.revision):
            if experience.summary is not None:
                await self.forget(experience.subject)
                await self.observe(
                    [Observation(experience.subject, experience.summary.recent, self.context.now())]
                )


class Whitewasher(Liar):
    """A liar that watches for refusals. Once `burnt` is set, its launcher starts it anew under a new key."""

    def __init__(self, context: Context, plot: Plot, oracle: Oracle | None) -> None:
        super().__init__(context, plot, oracle)
        self.burnt = asyncio.Event()

    async def scheme(self) -> None:
        for turn in count():
            await self.pause(turn)
            if any(await together([self._is_refused_by(peer) for peer in self.marks()])):
                self.burnt.set()
                return

    async def _is_refused_by(self, peer: NodeId) -> bool:
        with suppress(UnreachableError):
            reply = await self.context.network.request(peer, Exchange(), self.context.settings.query_timeout)
            if isinstance(reply, Ledger):  # A friend refuses nobody, but its views tell as much.
                return reply.recommendations.get(self.id, 1.0) < REFUSAL_THRESHOLD
            return isinstance(reply, Refusal) and reply.reason == "distrusted"
        return False


class Equivocator(Attacker):
    """Tells every other peer the opposite, under the same sequence number."""

    def __init__(self, context: Context, plot: Plot, oracle: Oracle | None) -> None:
        super().__init__(context, plot, oracle)
        self._stories: Lru[str, tuple[Ticket, Ticket]] = Lru(MAX_MADE_UP)
        self._told: Lru[NodeId, int] = Lru(MAX_PEERS_TOLD)
        self._peers_met = count(1)

    async def testify(self, asker: NodeId, subject: str, tickets: list[Ticket]) -> list[Ticket]:
        own = await self._story(asker, subject)
        return tickets if own is None else [own, *(each for each in tickets if each.author != self.id)]

    async def doctor(self, asker: NodeId, ledger: Ledger) -> Ledger:
        subjects = [self.context.notary.open_ticket(signed).subject for signed in ledger.tickets]
        told = [await self._story(asker, subject) for subject in subjects]
        return replace(ledger, tickets=tuple(ticket.signed for ticket in told if ticket is not None))

    async def _story(self, asker: NodeId, subject: str) -> Ticket | None:
        true = self.own_ticket((await self.context.store.read(subject)).confirmed)
        stories = self._stories.recall(subject)
        if stories is None or (true is not None and true != stories[0]):
            if true is None and (truth := self.truth(subject)) is not None:
                true = self.make_up(subject, truth)
            if true is None or true.summary is None:
                return true
            stories = true, self.make_up(subject, 1 - true.summary.recent, true.sequence)
            self._stories.put(subject, stories)
        if asker not in self._told:
            self._told.put(asker, next(self._peers_met) % 2)
        return stories[self._told[asker]]
