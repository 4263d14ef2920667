"""What all attackers share: a real node whose replies are rewritten on their way out."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Annotated

from msgspec import Meta, Struct
from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.node import Node
from trustd.protocol.limits import MAX_TICKETS, MAX_WITNESSES
from trustd.protocol.messages import Answer, Ledger, Lookup, Message, Query, Recall
from trustd.protocol.notary import read_ticket
from trustd.protocol.records import Ticket, TicketBody, next_sequence
from trustd.store.rows import Experience
from trustd.trust.evidence import Unit
from trustd.trust.summary import extend

Oracle = Callable[[str], float | None]
"""The truth about a subject, or None for one that does not exist. Only attackers are ever given one."""

FIRST_PAUSE = 1.0


class Plot(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    accomplices: tuple[NodeId, ...] = ()
    """Whom a colluder or a Sybil praises and vouches for. It may include the attacker itself."""
    victims: tuple[NodeId, ...] = ()
    """Whom to slander or frame, besides the peers that it meets."""
    truths: dict[str, Unit] = {}
    """What it knows without having seen it. A Sybil publishes the opposite of each at once."""
    lie_rate: Unit = 0.4
    """The share of subjects about which a part-time liar lies."""
    turn_after: Annotated[float, Meta(ge=0)] = 60.0
    """The seconds from its start for which a turncoat behaves."""
    claimed_count: Annotated[int, Meta(ge=1, le=1_000_000)] = 1
    """How many observations a made-up ticket claims to sum up."""
    publishes: bool = True
    """Whether a ticket made up for one asker is also published in the overlay."""


class Attacker(Node):
    """It judges nobody, for a node that refused the honest could not deceive them."""

    def __init__(self, context: Context, plot: Plot, oracle: Oracle | None) -> None:
        context.settings = replace(context.settings, learn=False)
        super().__init__(context)
        self.plot = plot
        self._oracle = oracle

    def start(self) -> None:
        super().start()
        self.context.chores.spawn("scheme", self.scheme())

    async def scheme(self) -> None:
        """What it does unasked, from its start."""

    async def testify(self, asker: NodeId, subject: str, tickets: list[Ticket]) -> list[Ticket]:
        """What to hand over about a subject, given what an honest node would."""
        return tickets

    async def doctor(self, asker: NodeId, ledger: Ledger) -> Ledger:
        return ledger

    async def handle(self, peer: NodeId, message: Message) -> Message:
        if isinstance(message, Recall):  # An honest node would withdraw what no observation bears out.
            return Ledger(tickets=message.tickets)
        reply = await super().handle(peer, message)
        if isinstance(reply, Ledger):
            return await self.doctor(peer, reply)
        if not isinstance(reply, Answer) or not isinstance(message, Query | Lookup):
            return reply
        subjects = dict.fromkeys(message.subjects if isinstance(message, Query) else [message.subject])
        honest = [self.context.notary.open_ticket(signed) for signed in reply.tickets]
        room = min(MAX_WITNESSES, MAX_TICKETS // len(subjects))
        told: list[Ticket] = []
        for subject in subjects:
            about = [ticket for ticket in honest if ticket.subject == subject]
            told += (await self.testify(peer, subject, about))[:room]
        return self.disclosure.answer(peer, message.id, told)

    def truth(self, subject: str) -> float | None:
        return self.plot.truths.get(subject, self._oracle(subject) if self._oracle else None)

    def own_ticket(self, experience: Experience | None) -> Ticket | None:
        """Return its ticket, whoever may have it."""
        statement = experience.statement if experience else None
        return read_ticket(self.disclosure.sign(statement)) if statement else None

    def make_up(self, subject: str, value: float, sequence: int | None = None) -> Ticket:
        now = self.context.now()
        summary = replace(extend(None, value, now), count=self.plot.claimed_count)
        sequence = sequence or next_sequence(0, now, self.context.rng)
        notary = self.context.notary
        # Opened, so that simulated nodes share this copy.
        return notary.open_ticket(notary.sign(TicketBody(subject, sequence, now, summary)))

    def marks(self) -> Sequence[NodeId]:
        """The nodes to work against."""
        known = dict.fromkeys(
            [*self.plot.victims, *self.witnesses.tnl.entries, *self.context.network.neighbours()]
        )
        return [node for node in known if node != self.id and node not in self.plot.accomplices]

    async def pause(self, turn: int) -> None:
        """Between the turns of a scheme: briefly at first, and in the end for an upkeep interval."""
        await asyncio.sleep(min(FIRST_PAUSE * 2 ** min(turn, 32), self.context.settings.upkeep_interval))
