"""Attackers that try to get an honest node punished."""

from itertools import count

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.timing import together
from trustd.protocol.limits import MAX_ACCUSATIONS, MAX_HOPS
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Done, Equivocation, Exchange, Feedback, Ledger
from trustd.protocol.notary import encode_body, read_ticket
from trustd.protocol.records import Signed, Ticket, TicketBody
from trustd.testnet.attackers.attacker import Attacker, Oracle, Plot
from trustd.trust.summary import extend

MAX_MARKS = 16
MAX_SAMPLES = 16
SUBJECTS_DISPUTED = 4


class _Framer(Attacker):
    async def scheme(self) -> None:
        for turn in count():
            await self.pause(turn)
            await together([self._visit(mark) for mark in self.marks()[:MAX_MARKS]])

    async def frame(self, mark: NodeId, tickets: list[Ticket]) -> None:
        """Make use of a mark's genuine tickets."""

    async def _visit(self, mark: NodeId) -> None:
        ledger = await self.context.call(mark, Exchange(), Ledger)
        tickets = await self.evidence.tickets.open_all(ledger.tickets, mark) if ledger else []
        if tickets := [ticket for ticket in tickets if ticket.summary is not None]:
            await self.frame(mark, tickets)


class Forger(_Framer):
    """Hands over lies under honest nodes' keys, and accuses those nodes of equivocation with them."""

    def __init__(self, context: Context, plot: Plot, oracle: Oracle | None) -> None:
        super().__init__(context, plot, oracle)
        self._samples: Lru[NodeId, Ticket] = Lru(MAX_SAMPLES)

    async def frame(self, mark: NodeId, tickets: list[Ticket]) -> None:
        self._samples.put(mark, tickets[-1])
        await self.evidence.tickets.keep(tickets)

    async def testify(self, asker: NodeId, subject: str, tickets: list[Ticket]) -> list[Ticket]:
        others = [held.ticket for held in (await self.context.store.read(subject)).unconfirmed.values()]
        genuine = {each.author: each for each in (*others, *tickets) if each.summary is not None}
        seen = [each.summary.recent for each in genuine.values() if each.summary is not None]
        truth = seen[0] if seen else self.truth(subject)
        models = [
            each for author, each in (self._samples | genuine).items() if author not in (self.id, asker)
        ]
        return [self._forge(model, subject, 1 - (truth or 0.0)) for model in models]

    async def doctor(self, asker: NodeId, ledger: Ledger) -> Ledger:
        accusations = [
            Equivocation(each.signed, self._forge(each, each.subject, 1 - each.summary.recent).signed)
            for each in self._samples.values()
            if each.summary is not None
        ]
        return replace(ledger, equivocations=tuple(accusations[:MAX_ACCUSATIONS]))

    def _forge(self, model: Ticket, subject: str, value: float) -> Ticket:
        """The model's key and signature around another statement."""
        body = encode_body(
            TicketBody(subject, model.sequence, model.issued, extend(None, value, model.issued))
        )
        return read_ticket(Signed(model.signed.key, body, model.signed.signature))


class FalseFeedbackSender(_Framer):
    """Disputes true votes: with the relay's real proof, with the same again, and with a proof of its own."""

    async def frame(self, mark: NodeId, tickets: list[Ticket]) -> None:
        context = self.context
        subjects = [
            each.subject for each in context.rng.sample(tickets, min(len(tickets), SUBJECTS_DISPUTED))
        ]
        # Asked through others, the dispute also reaches those who relay for the mark.
        relays = list(dict.fromkeys([mark, *context.rng.sample(self.marks(), 1)]))
        for delivery in await self.queries.travelling.ask(relays, subjects, "tnl", 1, MAX_MARKS):
            for ticket in delivery.tickets[:SUBJECTS_DISPUTED]:
                if ticket.summary is None or delivery.proof is None:
                    continue
                observed = self.make_up(ticket.subject, 1 - ticket.summary.recent).signed
                own_proof = context.notary.prove(
                    self.id, self.queries.travelling.new_id(), context.now(), [ticket.digest]
                )
                for proof in (delivery.proof, delivery.proof, own_proof):
                    await context.call(
                        delivery.relay, Feedback(ticket.signed, proof, observed, MAX_HOPS), Done
                    )
