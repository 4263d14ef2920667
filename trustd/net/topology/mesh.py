"""Each node chooses the links that it keeps open, so that together they form one connected graph.

Each member links to the next ID in the ring, which joins up the graph again after a partition, and to
contacts at random until it has enough. Half of those it dials itself, so strangers cannot surround it.
"""

import asyncio
from functools import partial
from random import Random

from trustd.crypto.identity import NodeId
from trustd.net.addresses import scope
from trustd.net.links import frames
from trustd.net.links.link import Link
from trustd.net.links.pool import Pool
from trustd.net.nat.reachability import Reachability
from trustd.net.options import PeeringOptions
from trustd.net.overlay.datagrams import MAX_RELAYS, Contact
from trustd.net.overlay.server import Overlay
from trustd.net.topology.peer_finder import PeerFinder
from trustd.protocol.lru import Lru

IDLE_SECONDS = 60.0
SETTLED_SECONDS = 3.0
SLOW_DIAL_SECONDS = 0.5
FIRST_REST_SECONDS = 1.0
MAX_REST_SECONDS = 30.0
MAX_EDGE_REST_SECONDS = 1800.0
MAX_RESTING = 512


class Mesh:
    def __init__(
        self,
        options: PeeringOptions,
        pool: Pool,
        overlay: Overlay,
        finder: PeerFinder,
        reachability: Reachability,
        rng: Random,
    ) -> None:
        self._options, self._pool, self._overlay = options, pool, overlay
        self._finder, self._reachability, self._rng = finder, reachability, rng
        self._dialling: set[Contact] = set()
        self._resting: Lru[Contact, tuple[float, float]] = Lru(MAX_RESTING)
        """When a contact was last dialled, and how long it is then left alone."""
        self._relays: list[Link] = []
        self._last_dial = 0.0
        self._successor: tuple[Contact | None, float] = (None, 0.0)
        """And since when. It changes often while a network forms, and a link costs a TLS handshake."""

    def relays(self) -> list[Contact]:
        """The neighbours that our address record names. They change only when they must.

        Any that others can dial will do, but members that we chose come before those who chose us.
        """
        table = self._overlay.table.contacts
        dialable: dict[Link, Contact] = {}
        for link in self._pool.direct():
            if link.dialled and link.address:
                dialable[link] = Contact(link.peer, *link.address)
            elif link.peer in table:
                dialable[link] = table[link.peer]
        widest = max((scope(contact.host) for contact in dialable.values()), default=None)
        usable = [link for link, contact in dialable.items() if scope(contact.host) == widest]
        usable.sort(key=lambda link: (not (link.dialled and link.peer in table), link not in self._relays))
        self._relays = usable[:MAX_RELAYS]
        return [dialable[link] for link in self._relays]

    async def tend(self, now: float) -> None:
        links = self._pool.direct()
        wants_ring = self._options.wanted_links > 0 and not self._options.edge
        successor = self._overlay.table.successor() if wants_ring else None
        self._top_up(links, successor, now)
        self._trim(links, successor.id if successor else None, now)
        self._pool.close_expired(now)
        for link in self._rng.sample(links, len(links)):
            if link.dialled and (port := self._reachability.dial_back_due(link.pipe.host, now)):
                await link.send(frames.DIAL_BACK, port)

    def _top_up(self, links: list[Link], successor: Contact | None, now: float) -> None:
        linked = {link.peer for link in links}
        longest_rest = MAX_EDGE_REST_SECONDS if self._options.edge and links else MAX_REST_SECONDS

        def is_free(contact: Contact) -> bool:
            last, rest = self._resting.get(contact, (0.0, 0.0))
            rested = now - last >= min(rest, longest_rest)
            return rested and contact.id not in linked and contact not in self._dialling

        missing = self._missing(links, now)
        if successor != self._successor[0]:
            self._successor = successor, now
        if successor and is_free(successor) and (missing > 0 or now - self._successor[1] > SETTLED_SECONDS):
            self._dial(successor, now)
            missing -= 1
        if missing > 0:
            free = list(filter(is_free, self._overlay.table.contacts.values()))
            for contact in self._rng.sample(free, min(missing, len(free))):
                self._dial(contact, now)

    def _missing(self, links: list[Link], now: float) -> int:
        """How many to dial now: our own half at once, the rest slowly, since others may yet dial us."""
        wanted, dialled = self._options.wanted_links, sum(link.dialled for link in links)
        patient = not self._options.edge and now - self._last_dial < SLOW_DIAL_SECONDS
        rest = 0 if patient else min(wanted - len(links), wanted if self._options.edge else 1)
        return max(rest, (wanted + 1) // 2 - dialled) - len(self._dialling)

    def _dial(self, contact: Contact, now: float) -> None:
        self._last_dial = now
        last, rest = self._resting.get(contact, (0.0, 0.0))
        is_repeat = now - last < rest + IDLE_SECONDS
        self._resting.put(
            contact, (now, min(MAX_EDGE_REST_SECONDS, 2 * rest) if is_repeat and rest else FIRST_REST_SECONDS)
        )
        self._dialling.add(contact)
        self._finder.dial(contact).add_done_callback(partial(self._dialled, contact))

    def _dialled(self, contact: Contact, _: asyncio.Future[None]) -> None:
        self._dialling.discard(contact)
        if contact.id not in self._pool.links:
            self._overlay.ping(contact)

    def _trim(self, links: list[Link], successor: NodeId | None, now: float) -> None:
        """Close idle circuits of ours, and the idlest of our links while we have well over enough."""
        idle = [
            link
            for link in self._pool.links.values()
            if link.dialled and not link.busy and now - link.used > IDLE_SECONDS
        ]
        for circuit in [link for link in idle if link.pipe.relayed]:
            circuit.close()
        wanted, edge = self._options.wanted_links, self._options.edge
        enough = wanted if edge else wanted + wanted // 2
        if len(links) > enough and sum(link.dialled for link in links) > (wanted + 1) // 2:
            spare = [
                link
                for link in idle
                if not link.closed and link not in self._relays and link.peer != successor
                if edge or not self._pool.favoured(link.peer)
            ]
            if spare:
                min(spare, key=lambda link: link.used).close()
