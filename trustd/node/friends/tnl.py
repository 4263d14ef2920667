"""The Trust Node List: whom this node asks. Entries come by hand or by merit.

An entry won by merit drops out by misconduct. One added by hand may lose its voice on a topic,
but only the operator deletes it.
"""

from collections.abc import Sequence
from heapq import nlargest

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.net.interface import UNKNOWN_ORIGIN
from trustd.node.changes import CredibilityChanged, TnlChanged, WeightsChanged
from trustd.node.context import Context
from trustd.node.friends.credibility import Credibility
from trustd.node.timing import elapsed
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.lru import Lru
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import kind_of
from trustd.store.interface import Edit
from trustd.store.rows import Friend
from trustd.trust.evidence import HOUR, NEUTRAL

MAX_FRIENDS = 1024
MAX_NAME = 64
MAX_HOSTS = 4
LONGEST_REST = 3 * HOUR
MERIT_TICKETS = 2.5
MERIT_CREDIBILITY = 0.75
MERIT_WEIGHT = 0.5
MAX_MERITED_PER_ORIGIN = 3
"""Any key can earn merit by copying our tickets, so one address block gets only so many places."""
DEMERIT_CREDIBILITY = 0.45


class Tnl:
    def __init__(self, context: Context, credibility: Credibility) -> None:
        self._context = context
        self._credibility = credibility
        self._friends = context.tables.tnl
        self._active: list[NodeId] | None = None
        self._resting: Lru[NodeId, float] = Lru(MAX_FRIENDS)
        context.changes.subscribe(WeightsChanged, self._forget_order)
        context.changes.subscribe(CredibilityChanged, lambda change: self._review(change.node))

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
        self._changed(node, "tnl-added", cause, by_hand=True)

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
            self._changed(node, "tnl-removed", "removed by hand", by_hand=True)
        return True

    def hand_over(self, old: NodeId, new: NodeId) -> None:
        """A member's new key gets an entry like that of its old one."""
        for _, _, friend in self.edits_to_hand_over(old, new):
            self._friends[new] = friend
            self._changed(new, "tnl-added", f"in place of the key {old}", friend.by_hand)

    def edits_to_hand_over(self, old: NodeId, new: NodeId) -> list[Edit]:
        is_due = old in self._friends and not self._credibility.is_added_by_hand(new)
        return [Edit("tnl", new, replace(self._friends[old], cursor=0))] if is_due else []

    def refresh(self, node: NodeId) -> None:
        """A member that was not heard is back."""
        self._context.changes.publish(TnlChanged(node, self._credibility.is_added_by_hand(node)))

    def discard(self, old: NodeId) -> None:
        if (friend := self._friends.pop(old, None)) is not None:
            self._changed(old, "tnl-removed", "its key was replaced", friend.by_hand)

    def name_of(self, node: NodeId) -> str:
        """For a sentence."""
        return (self._friends[node].name if node in self._friends else "") or node[:12]

    def weight(self, node: NodeId) -> float:
        """The entry's weight, less what its node has lost in credibility, on the topic where it lost most."""
        if self._credibility.refuses(node) or self._credibility.suspensions(node):
            return 0.0
        credibility, standing = self._credibility, self._context.tables.standings.get(node)
        by_topic = [credibility.on_topic(node, topic) for topic in standing.topics] if standing else []
        return self._friends[node].weight * min(1.0, min(by_topic, default=credibility.of(node)) / NEUTRAL)

    def active(self) -> list[NodeId]:
        """The members that are not refused, the weightiest first."""
        if self._active is None:
            heard = [node for node in self._friends if not self._credibility.refuses(node)]
            self._active = sorted(
                heard, key=lambda node: -self._friends[node].weight * self._credibility.of(node)
            )
        return self._active

    def to_ask(self, subjects: Sequence[str]) -> list[NodeId]:
        """The active members, less those that we doubt on these kinds of subject."""
        kinds, doubts = {kind_of(subject) for subject in subjects}, self._credibility.doubts
        return [node for node in self.active() if not all(doubts(node, kind) for kind in kinds)]

    def let_rest(self, node: NodeId, seconds: float) -> None:
        if seconds:
            self._resting.put(node, elapsed() + min(seconds, LONGEST_REST))

    def is_resting(self, node: NodeId) -> bool:
        """It is to be spared routine exchanges and unprovoked challenges."""
        return self._resting.get(node, 0.0) > elapsed()

    def in_good_standing(self) -> list[NodeId]:
        return [node for node in self.active() if not self._credibility.doubts(node)]

    def is_heard(self, ticket: Ticket) -> bool:
        """Whether it is a member's, and on no topic on which we doubt that member."""
        if not self.is_active(ticket.author):
            return False
        if not ticket.topics:
            return not self._credibility.doubts(ticket.author, kind_of(ticket.subject))
        return not any(self._credibility.doubts(ticket.author, each.name) for each in ticket.topics)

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

    def is_active(self, node: NodeId) -> bool:
        return node in self._friends and not self._credibility.refuses(node)

    def is_vouched_for(self, node: NodeId) -> bool:
        friend = self._friends.get(node)
        return friend is not None and friend.by_hand and not self._credibility.refuses(node)

    def upkeep(self) -> None:
        """Follow what time and recommendations have done to credibility, and fill free places."""
        for node in reversed(list(self._friends)):
            self.locate(node)
            self._review(node)
        free = self._context.settings.tnl_size - len(self.in_good_standing())
        if free > 0:
            deserving = [node for node in self._context.tables.standings if self._deserves(node)]
            for node in nlargest(
                free, deserving, key=lambda node: self._credibility.conduct(node).similarity
            ):
                self._review(node)

    def _by_hand(self, node: NodeId, weight: float, name: str) -> Friend:
        friend = self._friends.get(node) or Friend(weight, True, self._context.now())
        return replace(friend, weight=weight, by_hand=True, name=name or friend.name)

    def _review(self, node: NodeId) -> None:
        friend = self._friends.get(node)
        if friend is None:
            if self._deserves(node) and len(self.in_good_standing()) < self._context.settings.tnl_size:
                self._friends[node] = Friend(MERIT_WEIGHT, False, self._context.now())
                self.locate(node)
                self._changed(
                    node, "tnl-added", f"entered by merit, credibility {self._credibility.of(node):.2f}"
                )
        elif not friend.by_hand and (
            self._credibility.of(node) < DEMERIT_CREDIBILITY
            or not self.is_active(node)
            or (friend.origin and self._is_crowded(node))
        ):
            del self._friends[node]
            self._changed(node, "tnl-removed", f"dropped out, credibility {self._credibility.of(node):.2f}")

    def _deserves(self, node: NodeId) -> bool:
        standing = self._context.tables.standings.get(node)
        return (
            standing is not None
            and standing.conduct.true_authored >= MERIT_TICKETS
            and not standing.barred
            and node not in self._friends
            and len(self._friends) < MAX_FRIENDS
            and self._credibility.of(node) >= MERIT_CREDIBILITY
            and not self._credibility.refuses(node)
            and not self._is_crowded(node)
        )

    def _is_crowded(self, node: NodeId) -> bool:
        """The nodes whose address block is unknown count as one block."""
        member = self._friends.get(node)
        origin = member.origin if member else self._context.network.origin(node)
        if origin is not None and origin.startswith(UNKNOWN_ORIGIN):
            origin = None
        others = [each.origin for other, each in self._friends.items() if not each.by_hand and other != node]
        return others.count(origin) >= MAX_MERITED_PER_ORIGIN

    def _forget_order(self, _: WeightsChanged) -> None:
        self._active = None

    def _changed(self, node: NodeId, kind: str, detail: str, by_hand: bool = False) -> None:
        self._context.events.emit(kind, f"node:{node}", detail)
        self._context.changes.publish(TnlChanged(node, by_hand))


def checked_name(name: str) -> str:
    if len(name) > MAX_NAME or not name.isprintable():
        raise InvalidInputError(f"a name is at most {MAX_NAME} printable characters")
    return name
