"""Keeps qBittorrent's list of banned addresses in step with the blocklist.

That list has no labels, so a ledger in the home says which bans are the bridge's. An address enters the
ledger before it is banned and leaves after its ban is lifted; one that was banned already never enters.
"""

from collections.abc import Collection, Iterable
from hashlib import sha256
from ipaddress import ip_address
from itertools import chain, islice
from pathlib import Path

from trustd.client.blocking import Client
from trustd.client.calls import TrustdError
from trustd.integrations.blocklist import Address, Blocklist, peer_address
from trustd.integrations.liaison import Outage, Searches, log
from trustd.integrations.qbittorrent_api import BridgeError, WebApi
from trustd.store.files import write_private

MAX_BANS = 10_000
MAX_SPELT_OUT_RANGE = 256
"""qBittorrent bans single addresses. Those of a wider range are banned as they connect."""
MAX_NAMED_IN_LOG = 5


class Bridge:
    def __init__(self, client: Client, qbittorrent: WebApi, home: Path) -> None:
        self._client = client
        self._qbittorrent = qbittorrent
        self._ledger = home / f"qbittorrent-{sha256(qbittorrent.url.encode()).hexdigest()[:12]}.bans"
        self._blocklist = Blocklist()
        self._searches = Searches(client)
        self._outage = Outage()
        self._announced = False

    def step(self) -> None:
        """One round. While either side is down, the bans stay as they are."""
        try:
            peers = self._qbittorrent.peers()
            ours = self._align(peers)
            # Banned peers are asked about too, or news of their recovery might never come.
            if self._searches.run(f"ip:{each}" for each in chain(peers, ours)):
                self._align(peers)
        except (BridgeError, TrustdError) as error:
            self._outage.failed(error)
            return
        self._outage.over()
        if not self._announced:
            self._announced = True
            log.info("keeping the bans of qBittorrent at %s in step", self._qbittorrent.url)

    def lift_all(self) -> int:
        """Lift the bridge's own bans, and count them."""
        ours = self._read_ledger()
        if ours:
            self._qbittorrent.lift(ours)
            self._write_ledger(set())
        return len(ours)

    def _align(self, peers: set[Address]) -> set[Address]:
        """Returns the bans that are the bridge's now."""
        self._blocklist = self._blocklist.refreshed(self._client)
        recorded = self._read_ledger()
        banned = {each for each in map(peer_address, self._qbittorrent.bans()) if each is not None}
        users = banned - recorded
        wanted = set(islice((each for each in self._due(peers, recorded) if each not in users), MAX_BANS))
        new, stale = wanted - banned, (recorded & banned) - wanted
        if not wanted <= recorded:
            self._write_ledger(recorded | wanted)
        if stale:
            self._qbittorrent.lift(stale)
            log.info("lifted the ban on %s", _named(stale))
        if new:
            self._qbittorrent.ban(list(new))
            log.info("banned %s", _named(new))
        if not recorded <= wanted:
            self._write_ledger(wanted)
        return wanted

    def _due(self, peers: set[Address], recorded: set[Address]) -> Iterable[Address]:
        """The addresses to ban, each once, the most pressing first in case there are too many."""
        met = (each for each in chain(peers, recorded) if each in self._blocklist)
        narrow = (each for each in self._blocklist.networks if each.num_addresses <= MAX_SPELT_OUT_RANGE)
        spelt_out: Iterable[Address] = chain.from_iterable(
            sorted(narrow, key=lambda each: each.num_addresses)
        )
        seen: set[Address] = set()
        for address in chain(met, spelt_out):
            if address not in seen and not address.is_unspecified:
                seen.add(address)
                yield address

    def _read_ledger(self) -> set[Address]:
        try:
            return set(map(ip_address, self._ledger.read_text().split()))
        except FileNotFoundError:
            return set()
        except OSError as error:
            raise BridgeError(f"cannot read {self._ledger}: {error.strerror}") from None
        except ValueError:
            raise BridgeError(
                f"{self._ledger} is damaged: delete it, and the present bans will count as your own"
            ) from None

    def _write_ledger(self, addresses: set[Address]) -> None:
        try:
            lines = sorted(f"{each}\n" for each in addresses)
            write_private(self._ledger, "".join(lines).encode(), replace=True)
        except OSError as error:
            raise BridgeError(f"cannot write {self._ledger}: {error.strerror}") from None


def _named(addresses: Collection[Address]) -> str:
    if len(addresses) > MAX_NAMED_IN_LOG:
        return f"{len(addresses)} addresses"
    return ", ".join(sorted(map(str, addresses)))
