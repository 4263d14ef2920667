"""Contacts that stopped answering. Asking them again is what heals a partition and ends an outage."""

from collections.abc import Callable
from itertools import islice

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.net.overlay.datagrams import Contact
from trustd.protocol.lru import Lru

MAX_SILENT = 256
MAX_PAUSE_SECONDS = 20.0
MAX_PAUSE_ALONE_SECONDS = 3.0
SHUN_SECONDS = 10.0
"""How long look-ups skip a silent contact that others still name."""
FORGET_SECONDS = 24 * 3600.0


class _Silence(Struct):
    contact: Contact
    since: float
    tried: float


class SilentContacts:
    def __init__(self) -> None:
        self._silences: Lru[NodeId, _Silence] = Lru(MAX_SILENT)

    def __contains__(self, peer: NodeId) -> bool:
        return peer in self._silences

    def add(self, contact: Contact, now: float) -> None:
        self._silences.put(contact.id, _Silence(contact, now, now))

    def discard(self, peer: NodeId) -> bool:
        return self._silences.pop(peer, None) is not None

    def keep_only(self, wanted: Callable[[NodeId], bool]) -> None:
        for peer in [peer for peer in self._silences if not wanted(peer)]:
            del self._silences[peer]

    def is_fresh(self, contact: Contact, now: float) -> bool:
        silence = self._silences.get(contact.id)
        return silence is not None and silence.contact == contact and now - silence.since < SHUN_SECONDS

    def due(self, now: float, count: int, alone: bool) -> list[Contact]:
        """The next to ask, in turn. The pause grows with the absence; a node that is alone forgets nobody."""
        longest = MAX_PAUSE_ALONE_SECONDS if alone else MAX_PAUSE_SECONDS
        rested = (
            silence
            for silence in self._silences.values()
            if now - silence.tried >= min(longest, (now - silence.since) / 2)
        )
        chosen = list(islice(rested, count))
        for silence in chosen:
            silence.tried = now
            self._silences.move_to_end(silence.contact.id)
            if not alone and now - silence.since > FORGET_SECONDS:
                del self._silences[silence.contact.id]
        return [silence.contact for silence in chosen]
