"""Who handed us what we relayed, so that feedback can follow a ticket back. Their proofs say it all."""

from collections.abc import Iterable

from trustd.node.evidence import Delivery
from trustd.protocol.lru import WeighedLru
from trustd.protocol.notary import decode_body
from trustd.protocol.records import Handover, Signed

MAX_QUERIES = 512
MAX_PROOF_BYTES = 4 * 1024 * 1024
_PROOF_OVERHEAD = 300


class RelayProofs:
    def __init__(self) -> None:
        self._proofs: WeighedLru[bytes, tuple[Signed, ...]] = WeighedLru(
            MAX_QUERIES,
            MAX_PROOF_BYTES,
            lambda _, proofs: sum(len(proof.body) + _PROOF_OVERHEAD for proof in proofs),
        )

    def remember(self, query: bytes, deliveries: Iterable[Delivery]) -> None:
        if proofs := [delivery.proof for delivery in deliveries if delivery.proof is not None]:
            self._proofs.put(query, (*self._proofs.get(query, ()), *proofs))

    def proof_of(self, query: bytes, digest: bytes) -> Signed | None:
        """The proof under which that ticket reached us for that query, while we remember it."""
        proofs = self._proofs.get(query, ())
        return next((proof for proof in proofs if decode_body(Handover, proof.body).covers(digest)), None)
