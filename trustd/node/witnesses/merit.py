"""Gives the TNL's free places to nodes that have told the truth, and takes them back for misconduct."""

from heapq import nlargest

from trustd.crypto.identity import NodeId
from trustd.net.interface import UNKNOWN_ORIGIN
from trustd.node.changes import CredibilityChanged
from trustd.node.context import Context
from trustd.node.witnesses.credibility import Credibility
from trustd.node.witnesses.tnl import MAX_FRIENDS, Tnl
from trustd.node.witnesses.weights import Weights

MERIT_TICKETS = 2.5
MERIT_CREDIBILITY = 0.75
MERIT_WEIGHT = 0.5
MAX_MERITED_PER_ORIGIN = 3
"""Any key can earn merit by copying our tickets, so one address block gets only so many places."""
DEMERIT_CREDIBILITY = 0.45


class Merit:
    def __init__(self, context: Context, credibility: Credibility, tnl: Tnl, weights: Weights) -> None:
        self._context = context
        self._credibility = credibility
        self._tnl = tnl
        self._weights = weights
        context.changes.subscribe(CredibilityChanged, lambda change: self._review(change.node))

    def upkeep(self) -> None:
        """Follow what time and recommendations have done to credibility, and fill free places."""
        for node in reversed(list(self._tnl.entries)):
            self._tnl.locate(node)
            self._review(node)
        if (free := self._free_places()) > 0:
            deserving, conduct = filter(self._deserves, self._credibility), self._credibility.conduct
            for node in nlargest(free, deserving, key=lambda node: conduct(node).similarity):
                self._review(node)

    def _free_places(self) -> int:
        return self._context.settings.tnl_size - len(self._weights.in_good_standing())

    def _review(self, node: NodeId) -> None:
        member, credibility = self._tnl.entries.get(node), self._credibility
        if member is None:
            if self._deserves(node) and self._free_places() > 0:
                self._tnl.admit(
                    node, MERIT_WEIGHT, "merit", f"entered by merit, credibility {credibility.of(node):.2f}"
                )
        elif member.role == "merit" and (
            credibility.of(node) < DEMERIT_CREDIBILITY
            or credibility.refuses(node)
            or (member.origin and self._is_crowded(node))
        ):
            self._tnl.discard(node, f"dropped out, credibility {credibility.of(node):.2f}")

    def _deserves(self, node: NodeId) -> bool:
        standing = self._credibility.standing(node)
        return (
            standing.conduct.true_authored >= MERIT_TICKETS
            and not standing.barred
            and node not in self._tnl.entries
            and len(self._tnl.entries) < MAX_FRIENDS
            and self._credibility.of(node) >= MERIT_CREDIBILITY
            and not self._credibility.refuses(node)
            and not self._is_crowded(node)
        )

    def _is_crowded(self, node: NodeId) -> bool:
        """The nodes whose address block is unknown count as one block."""
        members = self._tnl.entries
        origin = members[node].origin if node in members else self._context.network.origin(node)
        if origin is not None and origin.startswith(UNKNOWN_ORIGIN):
            origin = None
        others = [each.origin for other, each in members.items() if each.role == "merit" and other != node]
        return others.count(origin) >= MAX_MERITED_PER_ORIGIN
