"""What friends think of other nodes (FRep, eq. 6). It can lower a node's weight, and no more."""

from collections.abc import Callable, Mapping, Sequence
from heapq import nlargest

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.trust import frep
from trustd.trust.evidence import NEUTRAL

MAX_RECOMMENDERS = 32


class Views(Struct, frozen=True):
    """One node's views of others, as in a `Ledger`."""

    credibility: dict[NodeId, float] = {}
    doubted_on: dict[NodeId, tuple[str, ...]] = {}


class Recommendations:
    """`similarity` gives a recommender's weight, or None for a node that is no longer in the TNL."""

    def __init__(self, similarity: Callable[[NodeId], float | None]) -> None:
        self._similarity = similarity
        self._views: Mapping[NodeId, Views] = {}
        self._weighed: Sequence[tuple[float, Views]] = ()

    def __contains__(self, recommender: NodeId) -> bool:
        return recommender in self._views

    def hear(self, friend: NodeId, views: Views) -> bool:
        """Take a TNL member's views in place of its earlier ones, and say whether they differ."""
        if friend in views.credibility:
            others = {node: value for node, value in views.credibility.items() if node != friend}
            views = Views(others, views.doubted_on)
        if changed := self._views.get(friend, Views()) != views:
            self._views = {**self._views, friend: views}
            self.weigh()
        return changed

    def weigh(self) -> None:
        weights = {node: weight for node in self._views if (weight := self._similarity(node)) is not None}
        kept = nlargest(MAX_RECOMMENDERS, weights, key=weights.__getitem__)
        self._views = {node: self._views[node] for node in kept}
        self._weighed = [(weights[node], self._views[node]) for node in kept if weights[node] > 0]

    def of(self, node: NodeId, topic: str | None = None) -> float:
        """Return FRep's NC. On a topic, doubts that rest on other topics are left out."""
        if not self._weighed:
            return NEUTRAL
        heard = [
            (weight, views.credibility[node])
            for weight, views in self._weighed
            if node in views.credibility and (topic is None or topic in views.doubted_on.get(node, (topic,)))
        ]
        return frep.recommended_credibility(heard) if heard else NEUTRAL
