"""Contacts that stopped answering. Asking them again is what heals a partition and ends an outage."""

from itertools import islice

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.net.datagrams import Contact
from trustd.protocol.lru import Lru

MAX_LOST = 256
MAX_PAUSE_SECONDS = 20.0
MAX_PAUSE_ALONE_SECONDS = 3.0
SHUN_SECONDS = 10.0
"""How long look-ups skip a lost contact that others still name."""
FORGET_SECONDS = 24 * 3600.0


class _Loss(Struct):
    contact: Contact
    since: float
    tried: float


class Lost:
    def __init__(self) -> None:
        self._losses: Lru[NodeId, _Loss] = Lru(MAX_LOST)

    def __contains__(self, peer: NodeId) -> bool:
        return peer in self._losses

    def add(self, contact: Contact, now: float) -> None:
        self._losses.put(contact.id, _Loss(contact, now, now))

    def discard(self, peer: NodeId) -> bool:
        return self._losses.pop(peer, None) is not None

    def is_fresh(self, contact: Contact, now: float) -> bool:
        loss = self._losses.get(contact.id)
        return loss is not None and loss.contact == contact and now - loss.since < SHUN_SECONDS

    def due(self, now: float, count: int, alone: bool) -> list[Contact]:
        """The next to ask, in turn. The pause grows with the absence; a node that is alone forgets nobody."""
        longest = MAX_PAUSE_ALONE_SECONDS if alone else MAX_PAUSE_SECONDS
        rested = (
            loss for loss in self._losses.values() if now - loss.tried >= min(longest, (now - loss.since) / 2)
        )
        chosen = list(islice(rested, count))
        for loss in chosen:
            loss.tried = now
            self._losses.move_to_end(loss.contact.id)
            if not alone and now - loss.since > FORGET_SECONDS:
                del self._losses[loss.contact.id]
        return [loss.contact for loss in chosen]
