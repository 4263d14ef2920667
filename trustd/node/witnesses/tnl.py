"""The Trust Node List (TNL): the entries, and the changes to them.

An entry added by hand may lose its voice on a topic, but only the operator deletes it. `weights.py` says what
an entry counts for, and `merit.py` gives out the free places.
"""

from collections.abc import Mapping
from typing import Literal

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.net.interface import UNKNOWN_ORIGIN
from trustd.node.changes import TnlChanged
from trustd.node.context import Context
from trustd.node.timing import elapsed
from trustd.node.witnesses.credibility import Credibility
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.lru import Lru
from trustd.store.interface import Edit
from trustd.store.rows import Friend
from trustd.trust.evidence import HOUR, Role

MAX_FRIENDS = 1024
MAX_NAME = 64
MAX_HOSTS = 4
LONGEST_REST = 3 * HOUR


class Tnl:
    def __init__(self, context: Context, credibility: Credibility) -> None:
        self._context = context
        self._credibility = credibility
        self._friends = context.tables.tnl
        self.entries: Mapping[NodeId, Friend] = self._friends
        self._resting: Lru[NodeId, float] = Lru(MAX_FRIENDS)

    async def add(self, node: NodeId, weight: float = 1.0, name: str = "") -> None:
        async with self._context.store.changing() as write:
            await write(self.edits_to_add(node, weight, name))
            self.put(node, weight, name, "added by hand")

    def edits_to_add(self, node: NodeId, weight: float, name: str) -> list[Edit]:
        """Raises InvalidInputError if the node cannot be added. Otherwise `put` may follow."""
        if node == self._context.id:
            raise InvalidInputError("that is this node's own ID")
        if not 0 < weight <= 1:
            raise InvalidInputError("a TNL weight must be above 0 and at most 1")
        if len(name) > MAX_NAME:
            raise InvalidInputError(f"a name is at most {MAX_NAME} characters")
        if node not in self._friends and len(self._friends) >= MAX_FRIENDS:
            raise InvalidInputError(f"the TNL is full at {MAX_FRIENDS} entries")
        entry = Edit("tnl", node, self._by_hand(node, weight, name))
        return [entry, *self._credibility.edits_to_set(node, barred=False)]

    def put(self, node: NodeId, weight: float, name: str, cause: str) -> None:
        self._friends[node] = self._by_hand(node, weight, name)
        self.locate(node)
        self._credibility.bar(node, False)
        self._changed(node, "tnl-added", cause, chosen=True)

    async def remove(self, node: NodeId) -> bool:
        async with self._context.store.changing() as write:
            if node not in self._friends:
                return False
            old_key = self._credibility.predecessor(node) or node
            barred = self._credibility.edits_to_set(node, barred=True)
            await write([Edit("tnl", node, None), Edit("tnl", old_key, None), *barred])
            self._friends.pop(node, None)  # It may have dropped out meanwhile.
            self._credibility.bar(node, True)
            self.discard(old_key)
            self._changed(node, "tnl-removed", "removed by hand", chosen=True)
        return True

    def hand_over(self, old: NodeId, new: NodeId) -> None:
        """A member's new key gets an entry like that of its old one."""
        for _, _, friend in self.edits_to_hand_over(old, new):
            self._friends[new] = friend
            self._changed(new, "tnl-added", f"in place of the key {old}", friend.is_chosen)

    def edits_to_hand_over(self, old: NodeId, new: NodeId) -> list[Edit]:
        is_due = old in self._friends and not self._credibility.is_chosen(new)
        return [Edit("tnl", new, replace(self._friends[old], cursor=0))] if is_due else []

    def refresh(self, node: NodeId) -> None:
        """A member that was not heard is back."""
        self._context.changes.publish(TnlChanged(node, self._credibility.is_chosen(node)))

    def admit(
        self, node: NodeId, weight: float, place: Literal["merit", "provider", "anchor"], cause: str
    ) -> None:
        """Give a place to a node that the operator did not add, or another place than it had."""
        entry = self._friends.get(node) or Friend(weight, False, self._context.now())
        self._friends[node] = entry = replace(entry, weight=weight, place=place)
        self.locate(node)
        self._changed(node, "tnl-added", cause, entry.is_chosen)

    def discard(self, old: NodeId, cause: str = "its key was replaced") -> None:
        if (friend := self._friends.pop(old, None)) is not None:
            self._changed(old, "tnl-removed", cause, friend.is_chosen)

    def with_role(self, *roles: Role) -> list[NodeId]:
        return [node for node, member in self._friends.items() if member.role in roles]

    def name_of(self, node: NodeId) -> str:
        """Return what to call the node in a sentence."""
        return (self._friends[node].name if node in self._friends else "") or node[:12]

    def note(self, node: NodeId, **fields: float) -> None:
        """Remember how far we have read a member's log, or when we last saw it."""
        if (old := self._friends.get(node)) is not None and (new := replace(old, **fields)) != old:
            self._friends[node] = new

    def let_rest(self, node: NodeId, seconds: float) -> None:
        if seconds:
            self._resting.put(node, elapsed() + min(seconds, LONGEST_REST))

    def is_resting(self, node: NodeId) -> bool:
        """It is to be spared routine exchanges and unprovoked challenges."""
        return self._resting.get(node, 0.0) > elapsed()

    def locate(self, node: NodeId) -> None:
        """Remember where a member is, since the network forgets that with the link."""
        if (friend := self._friends.get(node)) is None:
            return
        host, origin = self._context.network.host(node), self._context.network.origin(node)
        if origin == friend.origin and (host is None or host in friend.hosts):
            return
        hosts = friend.hosts if host in (None, *friend.hosts) else (*friend.hosts, str(host))[-MAX_HOSTS:]
        known = friend.origin if origin.startswith(UNKNOWN_ORIGIN) else origin
        if (hosts, known) != (friend.hosts, friend.origin):
            self._friends[node] = replace(friend, hosts=hosts, origin=known)

    def _by_hand(self, node: NodeId, weight: float, name: str) -> Friend:
        friend = self._friends.get(node) or Friend(weight, True, self._context.now())
        return replace(friend, weight=weight, by_hand=True, name=name or friend.name)

    def _changed(self, node: NodeId, kind: str, detail: str, chosen: bool = False) -> None:
        self._context.events.emit(kind, f"node:{node}", detail)
        self._context.changes.publish(TnlChanged(node, chosen))


def checked_name(name: str) -> str:
    if len(name) > MAX_NAME or not name.isprintable():
        raise InvalidInputError(f"a name is at most {MAX_NAME} printable characters")
    return name
