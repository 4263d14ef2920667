"""What may leave this node, and to whom. No other module reads the setting `share`.

1. Our tickets, vouches and views go to our audience: everyone, the friends whom we vouch for, or nobody.
2. So does whatever would give them away: a challenge's subjects, the witnesses that a look-up prefers, and
   the tickets that we have only because their authors are our friends.
3. A withdrawal goes to whoever could have got the ticket, even if they are no longer in the audience.
4. Other nodes' tickets and vouch lists travel on only if their authors made them public.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from math import inf

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.quotas import ITEMS_PER_TURN
from trustd.node.timing import paced
from trustd.node.witnesses import Witnesses
from trustd.protocol.lifetimes import end_of_ticket, has_expired
from trustd.protocol.limits import MAX_MESSAGE_BYTES
from trustd.protocol.lru import Lru
from trustd.protocol.messages import Answer, Query
from trustd.protocol.notary import decode_body, read_statement, read_ticket
from trustd.protocol.records import Signed, Ticket, TicketBody, VouchList
from trustd.store.log import ANY_REACH, OWN, LogEntry, Reach, Scope
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Experience, HeldTicket
from trustd.trust.evidence import NEUTRAL

MAX_SIGNED = 1024
MAX_CONFIDANTS = 4096
_SHARE, _TOLD_PUBLICLY = "share", "told-revision"

Told = tuple[tuple[Signed, ...], tuple[Signed, ...]]


def reach_of(ticket: Ticket) -> Reach:
    """Mere praise is only sampled, or each would cost a hundred messages."""
    if not ticket.public:
        return Reach.FRIENDS
    if ticket.summary is None or ticket.subject.startswith("ip:") or ticket.replaces_until:
        return Reach.RELAYED
    warns = ticket.summary.recent < NEUTRAL or any(each.recent < NEUTRAL for each in ticket.topics)
    return Reach.RELAYED if warns else Reach.SAMPLED


def may_pass_on(ticket: Ticket, now: float, seen: float = inf) -> bool:
    """A ticket that is dated into the future lasts no longer than from the time that it was `seen`."""
    return ticket.public and not has_expired(ticket, now + max(0.0, ticket.issued - seen))


class Disclosure:
    def __init__(
        self,
        context: Context,
        witnesses: Witnesses,
    ) -> None:
        self._context = context
        self._weights, self._vouch_lists = witnesses.weights, witnesses.vouch_lists
        self._share = share = context.settings.share
        self._state = state = context.tables.state
        self._confidants = context.tables.confidants
        self._signed: Lru[bytes, Signed] = Lru(MAX_SIGNED)
        self.is_public = share == "everyone"
        before, revision, state[_SHARE] = state.get(_SHARE, share), context.store.revision, share
        if _TOLD_PUBLICLY not in state:  # The first two releases noted less of what was told.
            if before == "tnl" and "public-revision" not in state:
                self._confidants.update(
                    dict.fromkeys(filter(self._weights.is_friend, witnesses.tnl.entries), revision)
                )
            state[_TOLD_PUBLICLY] = (
                str(revision) if before == "everyone" else state.get("public-revision", "0")
            )

    def confides_in(self, peer: NodeId) -> bool:
        # A place won by merit does not count: anyone can earn one by copying honest opinions.
        return self.is_public or (self._share == "tnl" and self._weights.is_friend(peer))

    def has_told(self, peer: NodeId) -> bool:
        """Such a node may hold our tickets, so it hears of withdrawals even if we refuse it all else."""
        return peer in self._confidants or peer in self._context.tables.followers

    def ticket_for(self, peer: NodeId, experience: Experience | None) -> Ticket | None:
        """Return our ticket on a subject if the peer may have it, or else a withdrawal that it may have."""
        for body in filter(None, (experience.statement, experience.withdrawal) if experience else ()):
            said = decode_body(TicketBody, body)
            if said.summary is None:
                told = said.public or (
                    experience and self._confidants.get(peer, 0) >= (experience.since or 1)
                )
            else:  # One that was signed under another `share` waits until it is signed anew, or has ended.
                current = said.public == self.is_public or self._has_ended(body)
                told = current and self.confides_in(peer)
            if told:
                self._note_told(peer, said.public, said.summary is None)
                return read_ticket(self.sign(body))
        return None

    def withdrawal_audience(self, experience: Experience) -> tuple[bool, bool]:
        """Say whether anybody may have its ticket, and whether everybody may."""
        since = experience.since or experience.revision
        public = self.is_public or since <= int(self._state[_TOLD_PUBLICLY])
        on_its_way = any(map(self.confides_in, self._context.tables.followers))
        return public or on_its_way or any(since <= told for told in self._confidants.values()), public

    def note_held(self, ticket: Ticket, revision: int) -> None:
        """Somebody has shown us a ticket of ours, which a restored node may not know that it has told."""
        if ticket.public and ticket.summary is not None:
            self._state[_TOLD_PUBLICLY] = str(revision)

    def scope_for(self, peer: NodeId, relayed: bool, skipped: Collection[NodeId] = ()) -> Scope:
        """Return the part of the log that a peer may read, with others' tickets only if `relayed`."""
        now = self._context.now()
        if not self.confides_in(peer) or self._weights.refuses(peer):
            return Scope(now, ANY_REACH, only_withdrawals=True)
        authors = self._vouch_lists.relayed_authors(self.is_public) if relayed else frozenset()
        return Scope(now, ANY_REACH, authors.difference(skipped, [peer]), (Reach.RELAYED,))

    def overlay_scope(self) -> Scope:
        return Scope(self._context.now(), (Reach.SAMPLED, Reach.RELAYED), only_withdrawals=not self.is_public)

    async def records_for(self, peer: NodeId, entries: Sequence[LogEntry], outsider: bool = False) -> Told:
        """Return these entries of the peer's scope as they are sent: our own, and then the others'."""
        own, signed = [each for each in entries if each.author == OWN], []
        async for entry in paced(own, ITEMS_PER_TURN):
            if not outsider or await self._owes(peer, entry):
                self._note_told(peer, entry.reach != Reach.FRIENDS, entry.withdraws)
                signed.append(self.sign(entry.record.body))
        return tuple(signed), tuple([each.record for each in entries if each.author != OWN])

    def vouch_lists_for(
        self, peer: NodeId, known: Mapping[NodeId, int], room: int = MAX_MESSAGE_BYTES // 2
    ) -> dict[NodeId, tuple[int, Signed]]:
        """Return the lists that are newer than the peer's, with their numbers, as far as there is room."""
        self._vouch_lists.sign_own_list(self.is_public)
        confides, me = self.confides_in(peer), self._context.id
        newer: dict[NodeId, tuple[int, Signed]] = {}
        for author in known if confides else known.keys() & {me}:
            if (held := self._vouch_lists.lists.get(author)) is None or held.sequence <= known[author]:
                continue
            sequence, signed = held.sequence, self._context.tables.vouch_lists[author]
            if not (confides and (held.public or author == me)):
                if held.withdrawal is None or not known[author]:
                    continue
                sequence, signed = decode_body(VouchList, held.withdrawal.body).sequence, held.withdrawal
            if sequence > known[author] and (room := room - len(signed.body) - 512) > 0:
                newer[author] = sequence, signed
        return newer

    def sign(self, body: bytes) -> Signed:
        """A ticket is signed when it is first needed. Ed25519 gives the same signature every time."""
        if (signed := self._signed.recall(body)) is None:
            self._signed.put(body, signed := self._context.notary.sign_bytes(TicketBody.KIND, body))
        return signed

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
        """Leave out what strangers sent unasked, if their standing would then tell them what we keep back."""
        own = entry.confirmed
        if (
            self.is_public
            and own
            and own.statement
            and decode_body(TicketBody, own.statement).summary == own.summary
        ):
            return entry.unconfirmed.values()
        return [
            held
            for author, held in entry.unconfirmed.items()
            if held.origin is None or held.relay is not None or self._weights.is_member(author)
        ]

    async def _owes(self, outsider: NodeId, withdrawal: LogEntry) -> bool:
        """A stranger is not told of all the subjects on which we now speak only to friends."""
        known = (await self._context.store.read(withdrawal.subject)).confirmed
        if known is None or withdrawal.reach == Reach.FRIENDS:
            return known is not None and self._confidants.get(outsider, 0) >= (known.since or 1)
        return known.withdrawal is None or self.has_told(outsider)

    def _has_ended(self, body: bytes) -> bool:
        return end_of_ticket(read_statement(body)) <= self._context.now()

    def _note_told(self, peer: NodeId, public: bool, withdraws: bool) -> None:
        revision = self._context.store.revision
        if public and not withdraws and self._state[_TOLD_PUBLICLY] != str(revision):
            self._state[_TOLD_PUBLICLY] = str(revision)
        elif not public and not withdraws and self._confidants.get(peer) != revision:
            self._confidants.pop(peer, None)
            self._confidants[peer] = revision
            if len(self._confidants) > MAX_CONFIDANTS:
                del self._confidants[next(iter(self._confidants))]
