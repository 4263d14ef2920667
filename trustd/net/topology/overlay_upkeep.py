"""Upkeep keeps a node in the overlay: its table fresh, its record stored, and its saved peers current."""

import asyncio
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from random import Random

from trustd.crypto.identity import ID_BYTES, NodeId
from trustd.net.addresses import format_address, is_numeric, parse_address, scope
from trustd.net.links.pool import Pool
from trustd.net.nat.reachability import Reachability
from trustd.net.overlay.datagrams import Contact, Lan
from trustd.net.overlay.lookup import BUCKET_SIZE
from trustd.net.overlay.server import REPLICAS, Overlay
from trustd.net.topology.announced_addresses import AnnouncedAddresses
from trustd.net.topology.mesh import Mesh
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import parse_node_id

MAX_SAVED_PEERS = 64
MIN_GAP_SECONDS = 0.25
FIRST_PAUSE_SECONDS = 1.0
MAX_PAUSE_SECONDS = 600.0
MAX_EDGE_PAUSE_SECONDS = 3600.0
MAX_FAILED_PAUSE_SECONDS = 15.0
STALE_SECONDS = 120.0
HURRY_SECONDS = 10.0
HURRIED_PINGS = 8


class OverlayUpkeep:
    def __init__(
        self,
        own_id: NodeId,
        edge: bool,
        overlay: Overlay,
        pool: Pool,
        mesh: Mesh,
        reachability: Reachability,
        announced_addresses: AnnouncedAddresses,
        now: Callable[[], float],
        rng: Random,
    ) -> None:
        self._own_id, self._edge, self._overlay, self._pool = own_id, edge, overlay, pool
        self._mesh, self._reachability, self._now, self._rng = mesh, reachability, now, rng
        self._announced_addresses, self._due = announced_addresses, asyncio.Event()
        self._announced: tuple[Contact | None, list[Contact], Lan | None] = (None, [], None)
        self._pause = FIRST_PAUSE_SECONDS
        self._hurry_until = 0.0
        self._arrived: float | None = None
        """When, until the far buckets have been told."""

    def rejoin(self, saved: MutableMapping[NodeId, str], now: float) -> None:
        for peer, address in list(saved.items())[:MAX_SAVED_PEERS]:
            with suppress(InvalidInputError):
                contact = Contact(parse_node_id(peer), *parse_address(address))
                if is_numeric(contact.host) and contact.id != self._own_id:
                    self._overlay.silent.add(contact, now)
                    self._overlay.ping(contact)

    def save(self, saved: MutableMapping[NodeId, str]) -> None:
        """A saved peer goes only to make room for a live one, so an outage erases nothing."""
        live, kept = self._overlay.table.contacts, dict(saved)
        gone = [peer for peer in kept if peer not in live]
        for peer in sorted(live, key=lambda peer: (peer not in kept, peer not in self._pool.links)):
            if peer not in kept and len(kept) >= MAX_SAVED_PEERS:
                if not gone:
                    break
                del saved[gone[0]], kept[gone.pop(0)]
            if kept.get(peer) != (address := format_address(*live[peer].endpoint)):
                saved[peer] = kept[peer] = address
        for peer in [*gone, *(peer for peer in kept if peer in live)][: max(0, len(kept) - MAX_SAVED_PEERS)]:
            del saved[peer]

    def arrive(self) -> None:
        """We are new here, or somewhere new: tell the overlay."""
        self._arrived, self._pause = asyncio.get_running_loop().time(), FIRST_PAUSE_SECONDS
        self._due.set()

    def contact_returned(self, now: float) -> None:
        """One silent contact that answers again may mean that many will."""
        if now > self._hurry_until and not self._edge:
            self._hurry_until, self._pause = now + HURRY_SECONDS, FIRST_PAUSE_SECONDS
            self._due.set()

    def tend(self) -> None:
        if self._to_announce() != self._announced:
            self._due.set()

    def tick(self, now: float) -> None:
        table = self._overlay.table
        alone = not table.contacts or not self._pool.links
        if self._edge and not alone:
            return
        count = HURRIED_PINGS if alone or now < self._hurry_until else 1
        for contact in self._overlay.silent.due(now, count, alone):
            self._overlay.ping(contact, sendings=2)
        stalest, heard = next(iter(table.heard.items()), (None, now))
        if stalest is not None and now - heard > STALE_SECONDS:
            self._overlay.ping(stalest)

    async def run(self) -> None:
        """Announce after each change, and then ever less often, for the network may be growing around us."""
        longest = MAX_EDGE_PAUSE_SECONDS if self._edge else MAX_PAUSE_SECONDS
        while True:
            self._due.clear()
            self._announced = self._to_announce()
            stored = await self._overlay.announce(*self._announced, self._now(), self._rng)
            if stored and not self._edge and self._reachability.reachable is not None:
                await self._explore()
            if not stored:
                self._pause = min(self._pause, MAX_FAILED_PAUSE_SECONDS)
            await asyncio.sleep(MIN_GAP_SECONDS)
            with suppress(TimeoutError):
                async with asyncio.timeout(self._pause):
                    await self._due.wait()
            self._pause = min(2 * self._pause, longest)

    async def _explore(self) -> None:
        """Look into far buckets: all on arrival, which also tells them of us, and later one at a time."""
        arrived, self._arrived = self._arrived, None
        table = self._overlay.table
        own, bits = int(self._own_id, 16), 8 * ID_BYTES
        nearest = table.nearest(own, REPLICAS)
        depth = bits - (nearest[-1].long_id ^ own).bit_length() + 1 if nearest else 1
        if arrived is not None:
            for contact in table.nearest(own, 2 * BUCKET_SIZE, lambda old: table.heard[old] <= arrived):
                self._overlay.ping(contact)
        for level in [self._rng.randrange(depth)] if arrived is None else range(min(depth, BUCKET_SIZE)):
            bit = bits - 1 - level
            key = own ^ (1 << bit | self._rng.getrandbits(bit))
            await self._overlay.find(key.to_bytes(ID_BYTES), REPLICAS)

    def _to_announce(self) -> tuple[Contact | None, list[Contact], Lan | None]:
        relays, address = self._mesh.relays(), self._reachability.dialable_address()
        # Holders refuse a record that names a more private address than the one that it came from.
        if address is None or any(scope(relay.host) > scope(address[0]) for relay in relays):
            return None, relays, self._announced_addresses.lan()
        return Contact(self._own_id, *address), relays, self._announced_addresses.lan()
