"""This node's earlier keys. Each has signed for the next, so that friends can follow."""

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.friends.invitations import Invitations
from trustd.node.friends.members import Members
from trustd.node.witnesses import Witnesses
from trustd.protocol.limits import MAX_SUCCESSIONS
from trustd.protocol.notary import decode_body
from trustd.protocol.records import Signed, Succession
from trustd.store.interface import Edit
from trustd.store.rows import EarlierKey

_KEY = "key"


class OwnKeys:
    def __init__(
        self, context: Context, witnesses: Witnesses, members: Members, invitations: Invitations
    ) -> None:
        self._context = context
        self._tnl = witnesses.tnl
        self._members = members
        self._earlier = context.tables.earlier_keys
        self._earlier.pop(context.id, None)  # It signed for a key that a crash kept from being stored.
        previous = context.tables.state.setdefault(_KEY, context.id)
        if previous != context.id:
            context.tables.state[_KEY] = context.id
            signed = self._earlier.get(previous)
            if signed and decode_body(Succession, signed.succession.body).successor == context.id:
                witnesses.credibility.retire(previous, "replaced")
                invitations.revoke_all()  # They name the old key.
                self._take_over(previous, signed)
            else:
                self._earlier.clear()

    def successions(self) -> tuple[Signed, ...]:
        return tuple(each.succession for each in self._earlier.values())

    async def sign_for(self, successor: NodeId, stolen: bool) -> None:
        """It takes effect when the node next starts, and only if that is under the successor's key."""
        context = self._context
        succession = context.notary.sign(Succession(successor, stolen))
        earlier = EarlierKey(succession, self._members.name_successor(successor))
        async with context.store.changing() as write:
            oldest = list({**self._earlier, context.id: earlier})[:-MAX_SUCCESSIONS]
            dropped = [Edit("earlier_keys", old, None) for old in oldest]
            await write([*dropped, Edit("earlier_keys", context.id, earlier)])
            self._earlier[context.id] = earlier
            for old in oldest:
                del self._earlier[old]

    def take_back(self) -> None:
        self._earlier.pop(self._context.id, None)

    def _take_over(self, previous: NodeId, signed: EarlierKey) -> None:
        context, tables = self._context, self._context.tables
        tables.untold.update(dict.fromkeys([*self._tnl.entries, *tables.followers], context.now()))
        if signed.admission is not None:
            self._members.take_over(previous, signed.admission)
        context.events.emit(
            "key-rotated", f"node:{context.id}", f"this node's key replaces {previous}", old=previous
        )
