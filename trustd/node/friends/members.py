"""A closed network's members: admitting and expelling, the gate of the network, and spreading the word.

Every member holds all admissions. Each also shows its own chain when it links, so a newcomer gets in with a
member that has not heard of it yet.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import blake2b
from typing import Literal

import msgspec

from trustd.crypto.identity import NodeId, node_id
from trustd.node.changes import LinkOpened
from trustd.node.context import Context
from trustd.node.friends.membership import MAX_CHAIN, Entry, MemberTree, trace
from trustd.node.quotas import ITEMS_PER_TURN
from trustd.node.timing import Alarm, together
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import InvalidInputError, MalformedError
from trustd.protocol.limits import MAX_TICKETS
from trustd.protocol.messages import Message, Refusal, Roll
from trustd.protocol.notary import decode_body, encode_body
from trustd.protocol.records import Admission, Signed, next_sequence
from trustd.store.interface import Edit
from trustd.trust.evidence import DAY

MAX_ADMISSIONS = 4096
MAX_PER_SPONSOR = 512
GUEST_GRACE = DAY
"""Clocks differ, and it is for the inviter to say that an invitation has expired."""
_FOUNDER = "founder"
_decode_chain = msgspec.msgpack.Decoder(tuple[Signed, ...]).decode


class Members:
    roll: MemberTree

    def __init__(self, context: Context, witnesses: Witnesses) -> None:
        self._context = context
        self._credibility = witnesses.credibility
        self._stored = context.tables.admissions
        self.is_closed = context.settings.closed
        if self.is_closed:
            context.tables.state.setdefault(_FOUNDER, context.id)
        self._entries = {
            place: Entry(node_id(signed.key), decode_body(Admission, signed.body), signed)
            for place, signed in self._stored.items()
        }
        self.membership: MemberTree
        self._to_tell: set[NodeId] = set()
        self._alarm = Alarm()
        self._retrace()
        for node in list(witnesses.credibility):
            if node in self.membership.members or not self.is_closed:
                self._hear_again(node)
        if self.is_closed:
            context.changes.subscribe(LinkOpened, lambda change: self._tell([change.peer]))

    @property
    def founder(self) -> NodeId | None:
        """The key that founded the network, which names it for good. It is kept while the node is open."""
        return self._context.tables.state.get(_FOUNDER)

    def credentials(self) -> bytes:
        return encode_body(self.chain_of(self._context.id))

    def admits(self, peer: NodeId, credentials: bytes = b"") -> bool:
        if credentials and peer not in self.membership.members:
            try:
                self._settle(self._merge(_decode_chain(credentials)[:MAX_CHAIN]))
            except (msgspec.DecodeError, RecursionError, ValueError):
                return False
        return peer in self.membership.members

    def host_of(self, guest: NodeId) -> NodeId | None:
        entry = self._guests.get(guest)
        return entry.sponsor if entry and self._is_current(entry) else None

    def chain_of(self, member: NodeId) -> tuple[Signed, ...]:
        return tuple(each.signed for each in self.membership.members.get(member, ()))

    def sponsor_of(self, member: NodeId) -> NodeId | None:
        admitted = [each for each in self.membership.members[member] if each.said.role == "member"]
        return admitted[-1].sponsor if admitted else None

    def edits_to_expect(self, guest: NodeId, until: float) -> list[Edit]:
        """Once it is announced, this has our relays let an invitation's key through to us."""
        me = self._context.id
        if len(self.membership.members.get(me, ())) >= MAX_CHAIN - 1 or me not in self.membership.members:
            raise InvalidInputError(
                "this node is too far from the founder to invite: let the founder invite it"
            )
        return [self._draft(guest, "guest", until)[0]]

    def edits_to_admit(self, node: NodeId) -> list[Edit]:
        """A member gets no second admission, which would put it beyond its inviter's reach."""
        if node in self.membership.members:
            return []
        admission, after = self._draft(node, "member")
        if node not in after.members:
            raise InvalidInputError("the founder has expelled that node, and only the founder can invite it")
        return [admission]

    def announce(self, admissions: Sequence[Edit]) -> None:
        self._settle(self._merge(each.value for each in admissions))

    async def expel(self, node: NodeId) -> list[NodeId]:
        """Returns all who are out now."""
        credibility = self._credibility
        async with self._context.store.changing() as write:
            expulsion, after = self._draft(self._key_to_expel(node), "expelled")
            out = [each for each in self.membership.members if each not in after.members]
            edits = [expulsion]
            for each in out:
                edits += (
                    [] if credibility.is_retired(each) else credibility.edits_to_set(each, retired="expelled")
                )
            await write(edits)
            self.announce([expulsion])
        await self.spread()
        return out

    def _key_to_expel(self, node: NodeId) -> NodeId:
        me, before = self._context.id, self.membership.members
        if not self.is_closed or node not in before:
            raise InvalidInputError(
                f"{node} is no member" if self.is_closed else "this network is not closed"
            )
        if node == me or node in self.membership.founders:
            raise InvalidInputError("neither this node nor the founder can be expelled")
        admitted = [each for each in before[node] if each.said.role == "member"][-1]
        if me not in self.membership.founders and admitted.sponsor != me:
            raise InvalidInputError("only the founder and the member who invited it can expel a node")
        return node if me in self.membership.founders else admitted.said.node

    def enter(self, founder: NodeId, chain: Sequence[Signed]) -> None:
        """It takes effect when the node next starts as a closed one."""
        if founder != self.founder:
            self._context.tables.state[_FOUNDER] = founder
            self._stored.clear()
            self._entries.clear()
            self._retrace()
        self._settle(self._merge(chain))

    def name_successor(self, successor: NodeId) -> Signed | None:
        return None if self.founder is None else self._signed(successor, "successor", 0.0)

    def take_over(self, previous: NodeId, admission: Signed) -> None:
        """What a replaced key has signed counts no more, so its successor signs it again."""
        said = [each.said for each in self._entries.values() if each.sponsor == previous]
        again = [self._signed(each.node, each.role, each.until) for each in said if each.role != "successor"]
        self._merge([admission, *again])
        self._retrace()

    async def run(self) -> None:
        while self.is_closed:
            if not await self._alarm.wait(self._context.settings.upkeep_interval):
                self._retrace()
                self._to_tell.update(self._context.network.neighbours())
            await self.spread()

    async def serve(self, peer: NodeId, request: Roll) -> Message:
        if not self.is_closed:
            return Refusal("unsupported", "this network is not closed")
        changed = False
        for start in range(0, len(request.admissions), ITEMS_PER_TURN):
            await self._context.quotas.wait_turn(len(request.admissions))
            changed |= self._merge(request.admissions[start : start + ITEMS_PER_TURN])
        self._settle(changed)
        return Roll(self._digest)

    def _draft(
        self, node: NodeId, role: Literal["member", "expelled", "guest"], until: float = 0.0
    ) -> tuple[Edit, MemberTree]:
        """Sign an admission without keeping it, and work out the roll that it would give."""
        me, signed = self._context.id, self._signed(node, role, until)
        place, entry = f"{me} {node}", Entry(me, decode_body(Admission, signed.body), signed)
        own = sum(each.sponsor == me for each in self._entries.values())
        if not self._is_news(entry, own):
            raise InvalidInputError("this node has signed as many admissions as the network takes")
        after = trace(self.founder or "", (self._entries | {place: entry}).values())
        return Edit("admissions", place, signed), after

    def _signed(
        self, node: NodeId, role: Literal["member", "expelled", "guest", "successor"], until: float
    ) -> Signed:
        context, old = self._context, self._entries.get(f"{self._context.id} {node}")
        sequence = next_sequence(old.said.sequence if old else 0, context.now(), context.rng)
        return context.notary.sign(Admission(self.founder or context.id, node, sequence, role, until))

    def _merge(self, records: Iterable[Signed]) -> bool:
        """Keep what is news from members. Call `_settle` after it."""
        changed = untraced = False
        counts = Counter(each.sponsor for each in self._entries.values())
        for signed in records:
            sponsor = node_id(signed.key)
            if sponsor not in self.membership.members and untraced:
                self.membership, untraced = trace(self.founder or "", self._entries.values()), False
            if sponsor not in self.membership.members and sponsor not in self.membership.replaced:
                continue
            try:
                entry = Entry(sponsor, self._context.notary.open_remembered(Admission, signed), signed)
            except MalformedError:
                continue
            if self._is_news(entry, counts[sponsor]):
                place = f"{sponsor} {entry.said.node}"
                counts[sponsor] += place not in self._entries
                self._entries[place], self._stored[place] = entry, signed
                changed = untraced = True
        if untraced:
            self.membership = trace(self.founder or "", self._entries.values())
        return changed

    def _is_news(self, entry: Entry, held_of_sponsor: int) -> bool:
        sponsor, said = entry.sponsor, entry.said
        if (old := self._entries.get(f"{sponsor} {said.node}")) is None:
            # There is always room to expel.
            is_new = said.role == "expelled" and sponsor in self.membership.founders
            is_new |= held_of_sponsor < MAX_PER_SPONSOR and len(self._entries) < MAX_ADMISSIONS
        else:
            is_new = said.sequence > old.said.sequence and old.said.role != "successor"
        counts_here = sponsor in self.membership.members or said.role == "successor"
        return is_new and counts_here and said.founder == self.founder and self._is_current(entry)

    def _settle(self, changed: bool) -> None:
        if not changed:
            return
        before = self._announced
        self._retrace()
        for node in sorted(self._announced - before):
            self._context.events.emit("admitted", f"node:{node}", "is a member")
            self._hear_again(node)
        for node in sorted(before - self._announced - self.membership.replaced):
            self._context.events.emit("expelled", f"node:{node}", "is no member any more")
            if node != self._context.id and not self._credibility.is_retired(node):
                self._credibility.retire(node, "expelled")
        if self.is_closed:
            self._context.network.guard(self)
            self._tell(self._context.network.neighbours())

    def _hear_again(self, node: NodeId) -> None:
        if self._credibility.standing(node).retired == "expelled":
            self._credibility.retire(node, None)

    def _retrace(self) -> None:
        me = self._context.id
        current = [each for each in self._entries.values() if self._is_current(each)]
        self.membership = trace(self.founder or "", current)
        counting = {each.signed for each in self.membership.entries}
        # Our own are kept: while a sponsor's new key is on its way, we may seem to be out.
        for place, entry in list(self._entries.items()):
            if entry.signed not in counting and (entry.sponsor != me or not self._is_current(entry)):
                del self._entries[place], self._stored[place]
        self._guests = {each.said.node: each for each in self.membership.entries if each.said.role == "guest"}
        self._announced = set(self.membership.members)
        self._digest = blake2b(
            b"".join(each.signed.signature for each in self.membership.entries), digest_size=16
        ).digest()

    def _is_current(self, entry: Entry) -> bool:
        return entry.said.role != "guest" or entry.said.until + GUEST_GRACE > self._context.now()

    def _tell(self, peers: Iterable[NodeId]) -> None:
        self._to_tell.update(peers)
        self._alarm.ring()

    async def spread(self) -> None:
        peers, self._to_tell = sorted(self._to_tell), set()
        await together([self._compare(peer) for peer in peers if peer in self.membership.members])

    async def _compare(self, peer: NodeId) -> None:
        """Only news is passed on further, so two nodes that cannot agree do not go on for ever."""
        reply = await self._context.call(peer, Roll(self._digest), Roll)
        records = [each.signed for each in self.membership.entries]
        for start in range(0, len(records), MAX_TICKETS):
            if reply is None or reply.digest == self._digest:
                return
            reply = await self._context.call(
                peer, Roll(self._digest, tuple(records[start : start + MAX_TICKETS])), Roll
            )
