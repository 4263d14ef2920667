"""What may leave this node, and to whom. No other module reads the setting `share`.

- Our tickets, vouches and views go to our audience: everyone, the friends whom we vouch for, or nobody.
- So does whatever would give them away: a challenge's subjects, the witnesses that a look-up prefers, and
  the tickets that we have only because their authors are our friends.
- A withdrawal goes to whoever could have got the ticket, even if they are no longer in the audience.
- Other nodes' tickets travel on only if their authors made them public.
"""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.friends.tnl import Tnl
from trustd.protocol.limits import TICKET_LIFETIME
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Answer, Query
from trustd.protocol.notary import decode_body, read_ticket
from trustd.protocol.records import Ticket, TicketBody
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Experience, HeldTicket

MAX_SIGNED = 1024
MAX_CONFIDANTS = 4096
_SHARE, _PUBLIC_UP_TO, _STALE_UP_TO = "share", "public-revision", "stale-revision"


def ticket_body_of(experience: Experience | None) -> TicketBody | None:
    if experience is None or experience.statement is None:
        return None
    return decode_body(TicketBody, experience.statement)


class Disclosure:
    def __init__(self, context: Context, tnl: Tnl) -> None:
        self._context = context
        self._tnl = tnl
        self._share = context.settings.share
        self._state = context.tables.state
        self._confidants = context.tables.confidants
        self._signed: Lru[bytes, Ticket] = Lru(MAX_SIGNED)
        self.is_public = self._share == "everyone"
        self.has_audience = self._share != "none"
        self._note_change_of_sharing()

    @property
    def stale_up_to(self) -> int:
        """A ticket says whether it is public, so those up to this revision must be signed anew."""
        return int(self._state.get(_STALE_UP_TO, 0))

    def confides_in(self, peer: NodeId) -> bool:
        # A place won by merit does not count: anyone can earn one by copying honest opinions.
        return self.is_public or (self.has_audience and self._tnl.is_vouched_for(peer))

    def ticket_for(self, peer: NodeId, experience: Experience | None) -> Ticket | None:
        if experience is None or (body := ticket_body_of(experience)) is None:
            return None
        if body.summary is None:
            told = body.public or self._confidants.get(peer, 0) >= (experience.since or 1)
        else:
            # One that was signed under another `share` waits until it is signed anew.
            told = body.public == self.is_public and self.confides_in(peer)
            if told and not body.public:
                self._remember_confidant(peer)
        return self.signed(experience) if told else None

    def public_ticket(self, experience: Experience | None) -> Ticket | None:
        """For the overlay."""
        body = ticket_body_of(experience)
        if body is None or not body.public or not (self.is_public or body.summary is None):
            return None
        return self.signed(experience)

    def withdrawal_audience(self, experience: Experience) -> tuple[bool, bool]:
        """Whether anybody may have its ticket, and whether everybody may."""
        since = experience.since or experience.revision
        public = self.is_public or since <= int(self._state.get(_PUBLIC_UP_TO, 0))
        return public or any(since <= told for told in self._confidants.values()), public

    def signed(self, experience: Experience | None) -> Ticket | None:
        """Signed when first needed. Ed25519 is deterministic, so it is the same ticket every time."""
        if experience is None or experience.statement is None:
            return None
        ticket = self._signed.recall(experience.statement)
        if ticket is None:
            ticket = read_ticket(self._context.notary.sign_bytes(TicketBody.KIND, experience.statement))
            self._signed.put(experience.statement, ticket)
        return ticket

    def may_pass_on(self, held: HeldTicket) -> bool:
        ticket = held.ticket
        return ticket.public and min(ticket.issued, held.seen) + TICKET_LIFETIME > self._context.now()

    def answer(self, asker: NodeId, query: bytes, tickets: Sequence[Ticket]) -> Answer:
        """Hand tickets over under our proof."""
        if not tickets:
            return Answer()
        context = self._context
        proof = context.notary.prove(asker, query, context.now(), [each.digest for each in tickets])
        return Answer(tuple([each.signed for each in tickets]), proof)

    def challenge(self, query: Query) -> Query:
        """Its target must not pass on subjects that are for our audience alone."""
        return query if self.is_public else replace(query, hops=0, budget=0)

    def judgeable(self, entry: LvrEntry) -> Iterable[HeldTicket]:
        """Not what strangers sent unasked, if their standing would then tell them what we keep back."""
        body = ticket_body_of(entry.confirmed) if self.is_public else None
        if body is not None and entry.confirmed is not None and body.summary == entry.confirmed.summary:
            return entry.unconfirmed.values()
        tnl = self._context.tables.tnl
        return [
            held
            for author, held in entry.unconfirmed.items()
            if held.origin is None or held.relay is not None or author in tnl
        ]

    def _remember_confidant(self, peer: NodeId) -> None:
        if self._confidants.get(peer) != self._context.store.revision:
            self._confidants.pop(peer, None)
            self._confidants[peer] = self._context.store.revision
            if len(self._confidants) > MAX_CONFIDANTS:
                del self._confidants[next(iter(self._confidants))]

    def _note_change_of_sharing(self) -> None:
        revision, before = self._context.store.revision, self._state.setdefault(_SHARE, self._share)
        if _PUBLIC_UP_TO not in self._state:
            self._state[_PUBLIC_UP_TO] = "0"
            if before == "tnl":  # The first release did not note who was told.
                vouched = filter(self._tnl.is_vouched_for, self._context.tables.tnl)
                self._confidants.update(dict.fromkeys(vouched, revision))
        if before != self._share:
            self._state.update({_SHARE: self._share, _STALE_UP_TO: str(revision)})
            if before == "everyone":
                self._state[_PUBLIC_UP_TO] = str(revision)
