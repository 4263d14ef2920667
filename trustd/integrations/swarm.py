"""Turns what libtorrent sees into outcomes: at most one good and one bad for each peer and torrent.

libtorrent also bans honest peers that shared too many pieces with a polluter. Other nodes act on our word,
so a ban alone is not reported: the peer must have been alone with a failed piece, or caught with a bad block.
"""

from collections.abc import Callable

from msgspec import Struct

from trustd.protocol.lru import Lru

MAX_TORRENTS = 1024
MAX_PEERS_PER_TORRENT = 1024
MAX_OPEN_PIECES = 8192


class _Conduct(Struct):
    delivered: bool = False
    in_failed_piece: bool = False
    alone_in_failed_piece: bool = False
    banned: bool = False
    blamed: bool = False
    praised: bool = False


class Swarms:
    def __init__(self, report: Callable[[str, bool], None]) -> None:
        self._report = report
        self._sources: Lru[tuple[str, int], set[str]] = Lru(MAX_OPEN_PIECES)
        self._peers: Lru[str, Lru[str, _Conduct]] = Lru(MAX_TORRENTS)

    def block_requested(self, torrent: str, piece: int, peer: str) -> None:
        """News of a block's arrival can come after its piece has failed; that of its request cannot."""
        self._sources.put((torrent, piece), self._sources.get((torrent, piece), set()) | {peer})

    def block_arrived(self, torrent: str, peer: str) -> None:
        self._conduct(torrent, peer).delivered = True

    def piece_failed(self, torrent: str, piece: int) -> None:
        sources = self._sources.pop((torrent, piece), set())
        for peer in sources:
            conduct = self._conduct(torrent, peer)
            conduct.in_failed_piece = True
            conduct.alone_in_failed_piece |= len(sources) == 1
            if conduct.alone_in_failed_piece and conduct.banned:
                self._blame(peer, conduct)

    def banned(self, torrent: str, peer: str) -> None:
        conduct = self._conduct(torrent, peer)
        conduct.banned = True
        if conduct.alone_in_failed_piece:
            self._blame(peer, conduct)

    def expelled(self, torrent: str, peer: str) -> None:
        """Its block differs from the right one; or else it was banned before, and has come back."""
        conduct = self._conduct(torrent, peer)
        if conduct.in_failed_piece and not conduct.banned:
            self._blame(peer, conduct)

    def finished(self, torrent: str) -> None:
        """Praise waits until now, so that a polluter earns none with its first few pieces."""
        for peer, conduct in (self._peers.get(torrent) or {}).items():
            if conduct.delivered and not (conduct.in_failed_piece or conduct.banned or conduct.praised):
                conduct.praised = True
                self._report(peer, True)

    def _blame(self, peer: str, conduct: _Conduct) -> None:
        if not conduct.blamed:
            conduct.blamed = True
            self._report(peer, False)

    def _conduct(self, torrent: str, peer: str) -> _Conduct:
        peers = self._peers.get(torrent) or Lru(MAX_PEERS_PER_TORRENT)
        conduct = peers.get(peer) or _Conduct()
        peers.put(peer, conduct)
        self._peers.put(torrent, peers)
        return conduct
