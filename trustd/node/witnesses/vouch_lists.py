"""The vouch lists that this node holds, its own among them, and the ones that it asks for."""

from collections.abc import Iterable, Mapping, Sequence, Set
from contextlib import suppress
from itertools import filterfalse

from msgspec.structs import replace

from trustd.crypto.identity import NodeId, node_id
from trustd.node.changes import (
    CredibilityChanged,
    EarnedChanged,
    TnlChanged,
    VoicesChanged,
    VouchListsChanged,
    WeightsChanged,
)
from trustd.node.context import Context
from trustd.node.timing import elapsed
from trustd.node.witnesses.credibility import Credibility
from trustd.node.witnesses.earned import Earned
from trustd.node.witnesses.trust_paths import TrustPaths
from trustd.protocol.errors import MalformedError
from trustd.protocol.notary import decode_body
from trustd.protocol.records import Signed, VouchList, next_sequence
from trustd.trust import web
from trustd.trust.bans import LEAST_SHARE

ASKED_OF_ALL = 32
"""The lists of so many of the strongest voices are asked of every friend, in case one is away."""
RESIGNED_AFTER = 60.0
_NO_LIST = VouchList(0, {})


class VouchLists:
    def __init__(self, context: Context, credibility: Credibility, earned: Earned) -> None:
        self._context = context
        self._credibility = credibility
        self._signed = context.tables.vouch_lists
        self._lists = {author: decode_body(VouchList, signed.body) for author, signed in self._signed.items()}
        self.paths = TrustPaths(context, credibility, earned, self._lists)
        self._own_list_is_current = self._has_signed = False
        self._signed_at = 0.0
        self._relayed: frozenset[NodeId] | None = None
        self._sources: dict[NodeId, list[NodeId]] | None = None
        """For each friend, the nodes whose lists it is asked for. Withdrawn vouches do not outdate it."""
        self._strongest: Sequence[NodeId] = ()
        context.changes.subscribe(WeightsChanged, self._follow)

    @property
    def lists(self) -> Mapping[NodeId, VouchList]:
        return self._lists

    def wanted_from(self, friend: NodeId, first_hand: Set[NodeId] | None = None) -> dict[NodeId, int]:
        """Return the lists to ask a friend for, with the sequence numbers of those that we hold.

        If it may know the friends whom we hear at `first_hand`, it also stands in for the others.
        """
        if self._sources is None:
            self._sources, self._strongest = (
                self.paths.web().by_friend(),
                self.paths.web().wanted[:ASKED_OF_ALL],
            )
        spare = [] if first_hand is None else [node for node in self._strongest if node not in first_hand]
        held = self._lists.get
        return {
            node: held(node, _NO_LIST).sequence for node in (friend, *self._sources.get(friend, ()), *spare)
        }

    def relayed_authors(self, public: bool) -> frozenset[NodeId]:
        """Return our friends, and those behind them whose complaints can still ban at our followers."""
        own = self.sign_own_list(public).vouches
        if self._relayed is None:
            reached = self.paths.trace(own, self._credibility.refuses, LEAST_SHARE / web.PASSED_ON).wanted
            self._relayed = frozenset([*own, *filterfalse(self._credibility.refuses, reached)])
        return self._relayed

    def accept(self, records: Iterable[Signed], wanted: Mapping[NodeId, int]) -> None:
        """Keep the lists that we asked for."""
        # The ID that we asked under is already in memory, in its voucher's list.
        news, asked = False, dict(zip(wanted, wanted, strict=True)) if records else {}
        with suppress(MalformedError):
            for signed in records:
                if (author := asked.get(node_id(signed.key))) is None:
                    continue
                vouches, old = self._open(signed), self._lists.get(author, _NO_LIST)
                if vouches.sequence > old.sequence:
                    if (
                        not (vouches.vouches | vouches.providers).keys()
                        <= (old.vouches | old.providers).keys()
                    ):
                        self._sources = None
                    self._signed[author], self._lists[author] = signed, vouches
                    news |= replace(vouches, sequence=old.sequence, withdrawal=old.withdrawal) != old
        if news:
            self._announce()
        if len(self._lists) > 2 * web.MAX_LISTS:
            kept = {self._context.id, *self.paths.web().wanted}
            for author in [author for author in self._lists if author not in kept]:
                del self._lists[author], self._signed[author]
            self._announce()

    def drop(self, author: NodeId) -> None:
        """Drop a list that is not public, as we will hear of no changes. Its withdrawal stays."""
        if not (held := self._lists.get(author, _NO_LIST)).public:
            del self._lists[author], self._signed[author]
            if held.withdrawal is not None:
                self._signed[author], self._lists[author] = held.withdrawal, self._open(held.withdrawal)
            self._announce()

    def sign_own_list(self, public: bool) -> VouchList:
        """A list knows no topics, so a node that we doubt on any is left out of it.

        Each run signs it anew, so that it outranks one that a restore from a backup has lost.
        """
        context, current = self._context, self._lists.get(self._context.id, _NO_LIST)
        if self._own_list_is_current:
            return current
        is_cut = self._is_unfit_to_recommend
        vouches = web.strongest(self.paths.chosen(is_cut, anchors=False))
        served = {
            node: round(weight, 2) for node, weight in self.paths.providers().items() if not is_cut(node)
        }
        providers = web.strongest(served, web.MAX_VOUCHES - len(vouches))
        # Most dealings with a node change its weight a little, and each new list goes to all followers.
        may_wait = (
            current.providers.keys() == providers.keys() and elapsed() < self._signed_at + RESIGNED_AFTER
        )
        self._own_list_is_current = current.providers == providers or not may_wait
        if (
            not self._has_signed
            or current.vouches != vouches
            or (current.providers != providers and not may_wait)
        ):
            sequence, withdrawal = (
                next_sequence(current.sequence, context.now(), context.rng),
                current.withdrawal,
            )
            if not self._has_signed:
                withdrawal = None if public else context.notary.sign(VouchList(sequence, {}))
            self._lists[context.id] = current = VouchList(
                sequence + 1, vouches, public, withdrawal, providers
            )
            self._signed[context.id] = context.notary.sign(current)
            self._has_signed, self._signed_at, self._relayed = True, elapsed(), None
            context.changes.publish(VouchListsChanged())
        return current

    def _is_unfit_to_recommend(self, node: NodeId) -> bool:
        return self._credibility.refuses(node) or self._credibility.doubts(node)

    def _open(self, signed: Signed) -> VouchList:
        vouches = self._context.notary.open_remembered(VouchList, signed)
        if (withdrawal := vouches.withdrawal) is not None:
            empty = self._context.notary.open_remembered(VouchList, withdrawal)
            if withdrawal.key != signed.key or empty != VouchList(empty.sequence, {}):
                raise MalformedError("a vouch list's withdrawal is not an empty list of its author")
        return vouches

    def _announce(self) -> None:
        self._context.changes.publish(VoicesChanged())
        self._context.changes.publish(VouchListsChanged())

    def _follow(self, change: WeightsChanged) -> None:
        if isinstance(change, CredibilityChanged) and not self.paths.starts_at(change.node):
            return
        self._own_list_is_current = False
        if isinstance(change, EarnedChanged):
            self._sources = None
        if isinstance(change, VoicesChanged):
            self._relayed = None
            if change.node is not None and not self._credibility.refuses(change.node):
                self._sources = None
        if isinstance(change, TnlChanged) and change.node and change.node not in self._context.tables.tnl:
            self.drop(change.node)
