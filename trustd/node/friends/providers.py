"""Gives places in the TNL to the nodes that have served us best, so that we hear their tickets and lists.

A member learns that we ask it. So only shared dealings count here, and only a node that may know of them
gets a place. The others' tickets still count, when a look-up finds them.
"""

from itertools import islice

from trustd.node.changes import EarnedChanged
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.witnesses import MAX_FRIENDS, Witnesses

MAX_PLACES = 32
"""A member keeps its place while it is among twice as many, or each dealing could bring a change."""
PLACE_WEIGHT = 0.5


class ProviderPlaces:
    def __init__(self, context: Context, witnesses: Witnesses, disclosure: Disclosure) -> None:
        self._tnl, self._weights, self._disclosure = witnesses.tnl, witnesses.weights, disclosure
        context.changes.subscribe(EarnedChanged, self._review)

    def _review(self, _: EarnedChanged) -> None:
        tnl = self._tnl
        best = list(islice(filter(self._disclosure.confides_in, self._weights.providers()), 2 * MAX_PLACES))
        for node in tnl.with_role("provider"):
            if node not in best:
                tnl.discard(node, "it is no longer among those that have served this node best")
        for node in best[:MAX_PLACES]:
            member = tnl.entries.get(node)
            if member.role == "merit" if member else len(tnl.entries) < MAX_FRIENDS:
                tnl.admit(node, PLACE_WEIGHT, "provider", "it has served this node well")
