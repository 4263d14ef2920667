"""Turns what a BitTorrent client sees into outcomes: at most one good and one bad a peer and torrent."""

from collections.abc import Callable

from trustd.protocol.lru import Lru

MAX_TORRENTS = 1024
MAX_PEERS_PER_TORRENT = 1024
MAX_OPEN_PIECES = 8192
MAX_CULPRITS = 8192


class Swarms:
    def __init__(self, report: Callable[[str, bool], None]) -> None:
        self._report = report
        self._senders: Lru[tuple[str, int], set[str]] = Lru(MAX_OPEN_PIECES)
        self._is_clean: Lru[str, dict[str, bool]] = Lru(MAX_TORRENTS)
        self._culprits: Lru[tuple[str, str], bool] = Lru(MAX_CULPRITS)

    def block_arrived(self, torrent: str, piece: int, peer: str) -> None:
        self._senders.put((torrent, piece), self._senders.get((torrent, piece), set()) | {peer})
        peers = self._is_clean.get(torrent, {})
        if len(peers) < MAX_PEERS_PER_TORRENT:
            peers.setdefault(peer, True)
        self._is_clean.put(torrent, peers)

    def piece_failed(self, torrent: str, piece: int) -> None:
        """Any of its senders may be honest, so none is blamed yet; but none will be praised."""
        peers = self._is_clean.get(torrent, {})
        for peer in self._senders.pop((torrent, piece), set()) & peers.keys():
            peers[peer] = False

    def convicted(self, torrent: str, peer: str) -> None:
        if (torrent, peer) not in self._culprits:
            self._culprits.put((torrent, peer), True)
            self._report(peer, False)

    def finished(self, torrent: str) -> None:
        """Praise waits until now, so that a polluter earns none with its first few pieces."""
        for peer, is_clean in self._is_clean.pop(torrent, {}).items():
            if is_clean and (torrent, peer) not in self._culprits:
                self._report(peer, True)
