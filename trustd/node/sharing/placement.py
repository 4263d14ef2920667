"""Finds a subject's holders: the overlay nodes nearest to its hash, which keep the tickets about it."""

from collections.abc import Sequence
from math import inf

from trustd.crypto.identity import NodeId
from trustd.net.interface import Network
from trustd.node.timing import elapsed
from trustd.protocol.lru import Lru
from trustd.protocol.subjects import overlay_key

REPLICAS = 5
REGION = 2 * REPLICAS
HOLDERS_REMEMBERED_FOR = 60.0
MAX_REMEMBERED_HOLDERS = 256


class Placement:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._recent: Lru[str, tuple[float, list[NodeId]]] = Lru(MAX_REMEMBERED_HOLDERS)

    def remember(self, subject: str, holders: list[NodeId]) -> None:
        self._recent.put(subject, (elapsed(), holders))

    def recent_holders(self, subject: str) -> list[NodeId] | None:
        """A dealing often follows a question, and then its ticket needs no second look-up."""
        found, holders = self._recent.get(subject, (0.0, None))
        return holders if holders and elapsed() - found < HOLDERS_REMEMBERED_FOR else None

    async def holders_of(self, subjects: Sequence[str]) -> dict[str, Sequence[NodeId]]:
        """Find each subject's holders. In a big batch, one wide look-up serves all the keys in its region."""
        network, count = self._network, REGION if len(subjects) > REPLICAS else REPLICAS
        found: dict[str, Sequence[NodeId]] = {}
        region = _Region(0, [], everyone=True)
        for key, subject in sorted((overlay_key(subject), subject) for subject in subjects):
            found[subject] = self.recent_holders(subject) or region.holders(int.from_bytes(key))
            if not found[subject]:
                nearest = await network.closest(key, count)
                # In a large network, a look-up that comes back short has merely failed.
                everyone = len(nearest) < count and len(network.peers()) < count
                region, found[subject] = _Region(int.from_bytes(key), nearest, everyone), nearest[:REPLICAS]
        return found


class _Region:
    """The largest subtree of the key space, around `centre`, whose nodes a look-up has all found."""

    def __init__(self, centre: int, nearest: Sequence[NodeId], everyone: bool) -> None:
        self._centre = centre
        self._needed = 0 if everyone else REPLICAS
        self._size = inf if everyone or not nearest else 1 << (int(nearest[-1], 16) ^ centre).bit_length() - 1
        self._nodes = [node for node in nearest if int(node, 16) ^ centre < self._size]

    def holders(self, key: int) -> list[NodeId]:
        if key ^ self._centre >= self._size or len(self._nodes) < self._needed:
            return []
        return sorted(self._nodes, key=lambda node: int(node, 16) ^ key)[:REPLICAS]
