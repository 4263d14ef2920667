"""The vouch lists that this node holds, its own among them, and the web of trust that they make.

Only TNL entries added by hand are vouches. A place won by merit is not, because fakes can copy honest
opinions.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from heapq import nlargest

from trustd.crypto.identity import NodeId, node_id
from trustd.node.context import Context
from trustd.node.friends.credibility import Credibility
from trustd.node.timing import elapsed
from trustd.protocol.errors import MalformedError
from trustd.protocol.limits import MAX_MESSAGE_BYTES, MAX_TICKETS
from trustd.protocol.notary import decode_body
from trustd.protocol.records import Signed, VouchList, next_sequence
from trustd.trust import web

MAX_BYTES_SENT = MAX_MESSAGE_BYTES // 2
RETRACE_AFTER = 1.0
"""Credibility changes with every observation; the web follows it no more often than this."""


class Vouches:
    def __init__(self, context: Context, credibility: Credibility) -> None:
        self._context = context
        self._credibility = credibility
        self._signed = context.tables.vouch_lists
        self._lists = {author: decode_body(VouchList, signed.body) for author, signed in self._signed.items()}
        self._own: web.Vouches = {}
        self._web: web.Web | None = None
        self._checked = (-1, 0.0)
        self._signed_at_epoch = -1
        self._sources: dict[NodeId, list[NodeId]] | None = None
        """For each friend, the nodes whose lists it is asked for. Withdrawn vouches do not outdate it."""

    @property
    def lists(self) -> Mapping[NodeId, VouchList]:
        return self._lists

    def tnl_changed(self) -> None:
        self._checked = (-1, 0.0)
        if not self._by_hand().keys() <= self._own.keys():
            self._sources = None

    def web(self) -> web.Web:
        epoch, not_before = self._checked
        if epoch < 0 or (epoch != self._context.changes.epoch and elapsed() >= not_before):
            self._checked = self._context.changes.epoch, elapsed() + RETRACE_AFTER
            own = web.own_vouches(self._by_hand(), self._credibility.of)
            own = {friend: round(weight, 2) or weight for friend, weight in own.items()}
            if own != self._own:
                self._own, self._web = own, None
        if self._web is None:
            self._web, self._sources = web.trace(self._context.id, self._vouches_of), None
        return self._web

    def wanted_from(self, friend: NodeId) -> dict[NodeId, int]:
        """The lists to ask a friend for, with the sequence numbers of those that we hold."""
        if self._sources is None:
            traced, self._sources = self.web(), defaultdict(list)
            for node in traced.wanted:
                if (voice := traced.voice(node)) is not None:
                    self._sources[voice.via].append(node)
        return {node: self._sequence(node) for node in self._sources.get(friend, (friend,))}

    def newer_than(self, known: Mapping[NodeId, int]) -> tuple[Signed, ...]:
        self._sign_own_list()
        newer: list[Signed] = []
        room = MAX_BYTES_SENT
        for author, sequence in known.items():
            if self._sequence(author) > sequence and (
                author == self._context.id or self._lists[author].public
            ):
                room -= len(self._signed[author].body) + 128
                if room < 0 or len(newer) >= MAX_TICKETS:
                    break
                newer.append(self._signed[author])
        return tuple(newer)

    def accept(self, records: Iterable[Signed], wanted: Mapping[NodeId, int]) -> bool:
        """Keep the lists that we asked for, and say whether any was news."""
        news = False
        with suppress(MalformedError):
            for signed in records:
                author = node_id(signed.key)
                if author not in wanted:
                    break
                vouches = self._context.notary.open_remembered(VouchList, signed)
                if vouches.sequence > self._sequence(author):
                    old = self._lists.get(author)
                    if old is None or not vouches.vouches.keys() <= old.vouches.keys():
                        self._sources = None
                    self._signed[author], self._lists[author] = signed, vouches
                    news = True
        if news:
            self._web = None
            self._context.changes.everything()
        return news

    def prune(self) -> None:
        if len(self._lists) > 2 * web.MAX_LISTS:
            kept = {self._context.id, *self.web().wanted}
            for author in [author for author in self._lists if author not in kept]:
                del self._lists[author], self._signed[author]

    def _sign_own_list(self) -> None:
        context = self._context
        if self._signed_at_epoch == context.changes.epoch:
            return
        self._signed_at_epoch = context.changes.epoch
        by_hand, public = self._by_hand(), context.settings.share == "everyone"
        vouches = {
            node: by_hand[node] for node in nlargest(web.MAX_VOUCHES, by_hand, key=by_hand.__getitem__)
        }
        current = self._lists.get(context.id)
        if current is None or (current.vouches, current.public) != (vouches, public):
            sequence = next_sequence(self._sequence(context.id), context.now(), context.rng)
            self._lists[context.id] = own = VouchList(sequence, vouches, public)
            self._signed[context.id] = context.notary.sign(own)

    def _by_hand(self) -> dict[NodeId, float]:
        """A suspended friend's vouch is withdrawn for others too."""
        tnl, refuses = self._context.tables.tnl, self._credibility.refuses
        return {node: friend.weight for node, friend in tnl.items() if friend.by_hand and not refuses(node)}

    def _vouches_of(self, node: NodeId) -> Mapping[NodeId, float] | None:
        if node == self._context.id:
            return self._own
        held = self._lists.get(node)
        return None if held is None or self._credibility.refuses(node) else held.vouches

    def _sequence(self, author: NodeId) -> int:
        return self._lists[author].sequence if author in self._lists else 0
