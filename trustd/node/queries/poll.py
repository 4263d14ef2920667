"""CFMBRF's way to collect: the stakes decide how many peers are asked and which, each once in TA."""

from collections.abc import Sequence

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.queries.travelling import MAX_FAN_OUT, MAX_PEERS_TALLIED, TravellingQueries
from trustd.node.timing import elapsed
from trustd.node.witnesses import Witnesses
from trustd.protocol.lru import Lru
from trustd.trust import cfmbrf
from trustd.trust.evidence import Relation, Stakes

VECTOR_LENGTH = 16


class Poll:
    def __init__(
        self,
        context: Context,
        queries: TravellingQueries,
        witnesses: Witnesses,
    ) -> None:
        self._context = context
        self._weights = witnesses.weights
        self._queries = queries
        self._of_interest: Lru[str, bool] = Lru(VECTOR_LENGTH)
        self._vectors: Lru[NodeId, tuple[float, tuple[str, ...]]] = Lru(MAX_PEERS_TALLIED)

    async def collect(self, subjects: Sequence[str], stakes: Stakes) -> int:
        """Returns how many peers replied. A peer's reputation vector covers all our recent subjects."""
        for subject in subjects:
            self._of_interest.put(subject, True)
        due = [
            peer
            for peer in cfmbrf.choose_witnesses(self._candidates(), stakes)
            if self._is_due(peer, subjects)
        ]
        vector = elapsed(), tuple(self._of_interest)
        deliveries = await self._queries.ask(due, vector[1])
        for delivery in deliveries:
            self._vectors.put(delivery.relay, vector)
        return len(deliveries)

    def _is_due(self, peer: NodeId, subjects: Sequence[str]) -> bool:
        fetched, covered = self._vectors.get(peer, (0.0, ()))
        stale = elapsed() - fetched >= self._context.settings.vector_interval
        return stale or any(subject not in covered for subject in subjects)

    def _candidates(self) -> list[cfmbrf.Candidate]:
        relations: dict[NodeId, Relation] = dict.fromkeys(self._weights.to_ask(), "trusted")
        for peer in sorted(self._context.network.peers(), key=lambda peer: not peer.linked):
            if not self._weights.refuses(peer.id):
                relations.setdefault(peer.id, "neighbour" if peer.linked else "stranger")
        return [
            cfmbrf.Candidate(
                node, relation, self._weights.credibility(node), *self._queries.cooperation.get(node, (0, 0))
            )
            for node, relation in list(relations.items())[:MAX_FAN_OUT]
        ]
