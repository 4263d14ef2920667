"""Invitations to be friends. Each works once, and expires.

Its secret gives a key of its own. Whoever links to us under that key has the invitation, so the secret never
travels, and is not kept here.
"""

from collections.abc import Callable
from hashlib import sha256
from typing import Literal

from msgspec.structs import replace

from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import NodeId, node_id
from trustd.node.context import Context
from trustd.node.friends.members import Members
from trustd.node.witnesses import Witnesses, checked_name
from trustd.protocol.errors import InvalidInputError, MalformedError
from trustd.protocol.messages import Join, Message, Refusal, Welcome
from trustd.protocol.records import Acceptance
from trustd.store.interface import Edit, WriteAhead
from trustd.store.rows import Invitation

MAX_INVITATIONS = 256
SECRET_BYTES = 16

State = Literal["open", "used", "revoked", "expired"]


def key_of(secret: bytes) -> Identity:
    return Identity(sha256(b"trustd invitation\0" + secret).digest())


class Invitations:
    def __init__(self, context: Context, witnesses: Witnesses, members: Members) -> None:
        self._context = context
        self._weights, self._tnl = witnesses.weights, witnesses.tnl
        self._members = members
        self.stored = context.tables.invitations

    def state_of(self, invitation: Invitation) -> State:
        if invitation.used_by is not None or invitation.revoked:
            return "revoked" if invitation.revoked else "used"
        return "open" if invitation.expires > self._context.now() else "expired"

    async def create(self, friend: str, inviter: str, lasts: float) -> tuple[bytes, NodeId]:
        """Returns its secret and its ID."""
        context, secret = self._context, self._context.rng.randbytes(SECRET_BYTES)
        key, now = key_of(secret).id, context.now()
        invitation = Invitation(checked_name(friend), checked_name(inviter), now, now + lasts)
        members = self._members
        async with context.store.changing() as write:
            making_way = self._making_way()
            admissions = members.edits_to_expect(key, invitation.expires) if members.is_closed else []
            ended = [Edit("invitations", each, None) for each in making_way]
            await write([*ended, Edit("invitations", key, invitation), *admissions])
            for each in making_way:
                del self.stored[each]
            self.stored[key] = invitation
            members.announce(admissions)
        if admissions:
            await members.spread()
        return secret, key

    async def revoke(self, which: str) -> int:
        """The open ones for the friend of that name, or with that ID or its start."""
        async with self._context.store.changing() as write:
            if revoked := self._revoked(
                lambda key: self.stored[key].friend == which or (len(which) >= 8 and key.startswith(which))
            ):
                await write([Edit("invitations", key, each) for key, each in revoked.items()])
                self.stored.update(revoked)
        return len(revoked)

    def revoke_all(self) -> None:
        self.stored.update(self._revoked(lambda _: True))

    async def serve(self, peer: NodeId, request: Join) -> Message:
        if peer not in self.stored:
            return Refusal("unknown")
        try:
            if self._context.notary.open(Acceptance, request.acceptance).invitation != peer:
                raise MalformedError("that accepts another invitation")
            async with self._context.store.changing() as write:
                return await self._welcome(peer, node_id(request.acceptance.key), write)
        except (MalformedError, InvalidInputError) as error:
            return Refusal("invalid", str(error)[:200])

    async def _welcome(self, key: NodeId, guest: NodeId, write: WriteAhead) -> Message:
        members, invitation = self._members, self.stored.get(key)
        if invitation is None:  # It made way while we waited for the turn.
            return Refusal("unknown")
        # The guest may have missed our reply. It gains nothing if it has been dropped since.
        again = invitation.used_by == guest and self._weights.is_friend(guest)
        if not again:
            if (state := self.state_of(invitation)) != "open":
                return Refusal(state)
            used, name = replace(invitation, used_by=guest), invitation.friend
            admissions = members.edits_to_admit(guest) if members.is_closed else []
            await write([Edit("invitations", key, used), *admissions, *self.edits_to_befriend(guest, name)])
            self.stored[key] = used
            members.announce(admissions)
            self.befriend(guest, name, f"{name} took up your invitation")
        chain = members.chain_of(guest) if members.is_closed else ()
        return Welcome(invitation.inviter, invitation.friend, chain)

    def edits_to_befriend(self, node: NodeId, name: str) -> list[Edit]:
        """Raises InvalidInputError if the node cannot be a friend. Otherwise `befriend` may follow."""
        return self._tnl.edits_to_add(node, self._weight_of(node), name)

    def befriend(self, node: NodeId, name: str, detail: str) -> None:
        self._tnl.put(node, self._weight_of(node), name, "added by invitation")
        self._context.events.emit("joined", f"node:{node}", detail)

    def _weight_of(self, node: NodeId) -> float:
        """A friend that we have already keeps its weight."""
        known = self._tnl.entries.get(node)
        return known.weight if known and known.by_hand else 1.0

    def _revoked(self, is_meant: Callable[[NodeId], bool]) -> dict[NodeId, Invitation]:
        meant = [key for key, each in self.stored.items() if self.state_of(each) == "open" and is_meant(key)]
        return {key: replace(self.stored[key], revoked=True) for key in meant}

    def _making_way(self) -> list[NodeId]:
        """Name the invitation that must go before there is room for another, if any."""
        if len(self.stored) < MAX_INVITATIONS:
            return []
        if not (ended := [key for key, each in self.stored.items() if self.state_of(each) != "open"]):
            raise InvalidInputError(f"{MAX_INVITATIONS} invitations are open already; revoke some")
        return ended[:1]
