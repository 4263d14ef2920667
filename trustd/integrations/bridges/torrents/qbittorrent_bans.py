"""The bans in qBittorrent that are not the bridge's, as evidence: the user's, and libtorrent's."""

import time
from collections.abc import Callable, Iterable
from ipaddress import ip_address
from math import inf
from pathlib import Path

from trustd.client.blocking import Client
from trustd.integrations.blocklist import Address, peer_address
from trustd.integrations.bridges.frame import StateFile
from trustd.integrations.bridges.torrents.qbittorrent_api import Logged, WebApi
from trustd.integrations.bridges.torrents.reporting import TOPIC, Reporter
from trustd.integrations.bridges.torrents.senses import DAY, Finding, Swarm
from trustd.integrations.liaison import log
from trustd.protocol.lru import Lru

MAX_BY_HAND_AT_ONCE = 20
"""More are a pasted list, which is not the user's own word."""
MAX_REMEMBERED = 65_536
MAX_SUSPECTS = 64
MAX_TORRENTS_ASKED = 32
MAX_WASTED_PIECES = 3
STATISTICS_LAG = 4.0
LATELY = 300


class UsersBans:
    """Reports an address that the user adds to the list, and withdraws that when the user takes it off.

    What is there at the first look may be years old, or the bans of a bridge whose state file is lost.
    """

    def __init__(self, client: Client, reporter: Reporter | None, home: Path, url: str) -> None:
        self._client = client
        self._reporter = reporter
        self._seen = StateFile(home, "qbittorrent", url, "seen", ip_address)
        self._reported = StateFile(home, "qbittorrent", url, "reported", ip_address)
        self._lifted: Lru[Address, float] = Lru(MAX_REMEMBERED)

    def reported(self) -> set[Address]:
        return self._reported.read()

    def note_lifted(self, addresses: Iterable[Address]) -> None:
        """An options dialog that was open meanwhile, or a crash, brings them back as if they were new."""
        for address in addresses:
            self._lifted.put(address, time.monotonic())

    def learn(self, banned: set[Address], is_trustds: Callable[[Address], bool]) -> bool:
        """True if a report was withdrawn."""
        reported = self._reported.read()
        seen = self._seen.read() if self._seen.path.exists() else None
        withdrawn = reported - banned
        for address in withdrawn:
            self._client.forget(f"ip:{address}", TOPIC)
            log.info("withdrew the report on %s, whose ban you lifted", address)
        new = set() if seen is None else self._report(banned - seen, is_trustds)
        if new or withdrawn:
            self._reported.write(reported - withdrawn | new)
        if banned != seen:
            self._seen.write(banned)
        return bool(withdrawn)

    def _report(self, added: set[Address], is_trustds: Callable[[Address], bool]) -> set[Address]:
        if self._reporter is None:
            return set()
        since = time.monotonic() - DAY
        by_hand = {each for each in added if not is_trustds(each) and self._lifted.get(each, -inf) < since}
        if len(by_hand) > MAX_BY_HAND_AT_ONCE:
            log.info("not reporting %d bans that were added at once", len(by_hand))
            return set()
        for address in by_hand:
            self._reporter.note(Finding(address, "banned by hand in qBittorrent"))
        return by_hand


class CorruptionBans:
    """libtorrent bans the only sender of a failed piece, but also whoever had a part in four.

    A polluter can bring the second on an honest peer, and the log does not tell the two apart. So a ban is
    reported only if too little is wasted for four pieces to have failed, or nobody else has been a source.
    """

    def __init__(self, qbittorrent: WebApi, reporter: Reporter) -> None:
        self._qbittorrent = qbittorrent
        self._reporter = reporter
        self._has_looked = False
        self._last: Logged | None = None
        self._suspects: Lru[Address, float] = Lru(MAX_SUSPECTS)
        self._sources: Lru[tuple[str | None, Address], tuple[float, bool]] = Lru(MAX_REMEMBERED)
        """When a peer was last seen to have sent data for a torrent, or for any, and whether it was much."""

    def look(self, swarms: Iterable[Swarm]) -> None:
        now = time.monotonic()
        for swarm in swarms:
            for peer in (each for each in swarm.peers if each.received):
                self._sources.put((swarm.torrent, peer.address), (now, peer.received >= swarm.proof_of_good))
        for entry in self._news():
            if not entry.blocked and (address := peer_address(entry.ip)):
                self._suspects.put(address, self._suspects.get(address, now))
                self._sources.put((None, address), (now, False))
        if due := [each for each, banned in self._suspects.items() if now - banned >= STATISTICS_LAG]:
            wasted = self._wasted_pieces()
            for address in due:
                del self._suspects[address]
                if wasted and all(
                    pieces <= MAX_WASTED_PIECES or self._was_alone(address, torrent, now)
                    for torrent, pieces in wasted.items()
                ):
                    self._reporter.note(Finding(address, "sent a corrupt piece", DAY))

    def _news(self) -> list[Logged]:
        # The last known entry is asked for again, since the numbers start anew when qBittorrent does.
        entries = self._qbittorrent.peer_log(self._last.id - 1 if self._last else -1)
        if self._last and entries[:1] != [self._last]:
            news = entries = self._qbittorrent.peer_log(-1)
        else:
            news = entries[1:] if self._last else entries
        self._last = entries[-1] if entries else None
        has_looked, self._has_looked = self._has_looked, True
        return news if has_looked else []

    def _was_alone(self, suspect: Address, torrent: str, now: float) -> bool:
        """A suspect that has long been sending good data was more likely joined by a polluter, unseen."""
        return not any(
            where in (None, torrent) and now - seen < LATELY and (address != suspect or sent_much)
            for (where, address), (seen, sent_much) in self._sources.items()
        )

    def _wasted_pieces(self) -> dict[str, float]:
        """In each torrent that the ban may be from, for the log names none."""
        torrents = self._qbittorrent.torrents()
        # qBittorrent's clock may differ from ours.
        since = max((each.last_activity for each in torrents), default=0) - LATELY
        possible = [
            each
            for each in torrents
            if each.downloaded_session and (each.amount_left or each.completion_on > since)
        ]
        if len(possible) > MAX_TORRENTS_ASKED:
            return {}
        found = {each.hash: self._qbittorrent.properties(each.hash) for each in possible}
        return {
            torrent: each.total_wasted / each.piece_size
            for torrent, each in found.items()
            if each.total_wasted > 0 and each.piece_size > 0
        }
