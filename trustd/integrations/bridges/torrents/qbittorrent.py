"""Keeps qBittorrent's list of banned addresses in step with the blocklist.

That list has no labels, so a state file in the home says which bans are the bridge's. An address enters the
state file before it is banned and leaves after its ban is lifted; one that was banned already never enters.
"""

from collections.abc import Collection, Iterable, Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address
from itertools import chain, islice
from pathlib import Path

from trustd.client.blocking import Client
from trustd.integrations.blocklist import Address, Blocklist, Delta, peer_address
from trustd.integrations.bridges.frame import StateFile
from trustd.integrations.bridges.torrents.qbittorrent_api import WebApi
from trustd.integrations.bridges.torrents.qbittorrent_bans import CorruptionBans, UsersBans
from trustd.integrations.bridges.torrents.reporting import Reporter
from trustd.integrations.liaison import Searches, log
from trustd.protocol.spans import Span

MAX_BANS = 10_000
MAX_SPELT_OUT_RANGE = 256
"""qBittorrent bans single addresses. Those of a wider range are banned as they connect."""
MAX_NEWS = 32
"""A change of more spans is a published list's, and pushes no older ban out of a full list."""
LINES_READ_PER_ROUND = 500
"""The list can be read only as a whole, so a long one is read that much less often."""
MAX_BANS_ASKED_ABOUT = 256
MAX_NAMED_IN_LOG = 5


class QbittorrentBridge:
    def __init__(self, client: Client, qbittorrent: WebApi, home: Path, report: bool = False) -> None:
        self.title = qbittorrent.site.title
        self._qbittorrent = qbittorrent
        self._state_file = StateFile(home, "qbittorrent", qbittorrent.site.url, "bans", ip_address)
        self._blocklist = Blocklist(client)
        self._searches = Searches(client)
        self._reporter = Reporter(client) if report else None
        self._corruption = CorruptionBans(qbittorrent, self._reporter) if self._reporter else None
        self._users = UsersBans(client, self._reporter, home, qbittorrent.site.url)
        self._singles: set[Span] = set()
        self._narrow: set[Span] = set()
        self._news: list[Span] = []
        self._ours: list[Address] = []
        """The most pressing first."""
        self._met_and_banned: list[Address] = []
        """A search may have brought their bans, and then only a search brings news of their recovery."""
        self._is_behind = True
        self._in_step: list[str] | None = None
        """qBittorrent's list, if it needed no change when it was last read."""
        self._unlearnt: set[Address] | None = None
        self._rounds_to_reading = 0

    def step(self) -> None:
        swarms = self._qbittorrent.swarms()
        if self._reporter:
            self._reporter.look(swarms)
        peers = {peer.address for swarm in swarms for peer in swarm.peers}
        self._rounds_to_reading -= 1
        self._catch_up(peers)
        if self._searches.run(f"ip:{each}" for each in chain(peers, self._met_and_banned)):
            self._catch_up(peers)
        self._learn()
        if self._corruption:
            self._corruption.look(swarms)

    def lift(self) -> int:
        ours = self._state_file.read()
        if ours:
            self._qbittorrent.lift(ours)
            self._state_file.write(set())
        return len(ours)

    def _catch_up(self, peers: set[Address]) -> None:
        if delta := self._blocklist.refresh():
            self._note(delta)
        met = [each for each in peers if each in self._blocklist]
        still_banned = (each for each in dict.fromkeys(met + self._met_and_banned) if each in self._blocklist)
        self._met_and_banned = list(islice(still_banned, MAX_BANS_ASKED_ABOUT))
        self._is_behind |= bool(delta or met)
        if self._is_behind or self._rounds_to_reading <= 0:
            lines = self._qbittorrent.bans()
            if self._is_behind or lines != self._in_step:
                self._is_behind = True
                self._align(lines, met)
                self._is_behind = False
            self._rounds_to_reading = 1 + len(lines) // LINES_READ_PER_ROUND

    def _note(self, delta: Delta) -> None:
        self._singles -= delta.removed
        self._narrow -= delta.removed
        added = [each for each in delta.added if each.last - each.first < MAX_SPELT_OUT_RANGE]
        for span in added:
            (self._singles if span.first == span.last else self._narrow).add(span)
        if len(added) <= MAX_NEWS:
            self._news = (added + self._news)[:MAX_NEWS]

    def _align(self, lines: list[str], met: list[Address]) -> None:
        recorded = self._state_file.read()
        banned = {each for each in map(peer_address, lines) if each is not None}
        # One that the user has just taken off is on the blocklist until its report is withdrawn.
        users = (banned - recorded) | self._users.reported()
        ranges = list(_ranges(lines))
        due = (each for each in self._due(met, recorded) if each not in users and not _within(each, ranges))
        ours = list(islice(due, MAX_BANS))
        wanted = set(ours)
        new, stale = wanted - banned, (recorded & banned) - wanted
        if not wanted <= recorded:
            self._state_file.write(recorded | wanted)
        if stale:
            self._users.note_lifted(stale)
            self._qbittorrent.lift(stale)
            log.info("lifted the ban on %s", _named(stale))
        if new:
            self._qbittorrent.ban([each for each in ours if each in new])
            log.info("banned %s", _named(new))
        if not recorded <= wanted:
            self._state_file.write(wanted)
        self._in_step = None if new or stale else lines
        self._ours, self._news, self._unlearnt = ours, [], (banned - stale) | new

    def _due(self, met: list[Address], recorded: set[Address]) -> Iterator[Address]:
        """The addresses to ban, each once, the most pressing first in case there are too many."""
        known = chain(met, _spelt_out(self._news), self._ours, recorded)
        still_blocked = (each for each in known if each in self._blocklist)
        seen: set[Address] = set()
        for address in chain(still_blocked, _spelt_out(self._singles), _spelt_out(self._narrow)):
            if address not in seen and peer_address(str(address)) == address:
                seen.add(address)
                yield address

    def _learn(self) -> None:
        if self._unlearnt is not None:
            ours = set(self._ours)
            if self._users.learn(self._unlearnt, lambda each: each in ours or each in self._blocklist):
                self._is_behind = True
            self._unlearnt = None
        if self._reporter:
            self._reporter.send()


def _spelt_out(spans: Iterable[Span]) -> Iterator[Address]:
    for bits, first, last in spans:
        yield from map(IPv4Address if bits == 32 else IPv6Address, range(first, last + 1))


def _ranges(lines: Iterable[str]) -> Iterator[Span]:
    for start, dash, end in (line.partition("-") for line in lines):
        if dash and (first := peer_address(start)) and (last := peer_address(end)):
            yield Span(first.max_prefixlen, int(first), int(last))


def _within(address: Address, ranges: Iterable[Span]) -> bool:
    span = Span(address.max_prefixlen, int(address), int(address))
    return any(each.holds(span) for each in ranges)


def _named(addresses: Collection[Address]) -> str:
    if len(addresses) > MAX_NAMED_IN_LOG:
        return f"{len(addresses)} addresses"
    return ", ".join(sorted(map(str, addresses)))
