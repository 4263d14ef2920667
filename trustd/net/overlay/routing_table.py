"""The routing table. Only a contact that has answered a fresh question at its address gets in."""

import heapq
from collections.abc import Callable
from typing import Any

from kademlia.routing import RoutingTable

from trustd.crypto.identity import NodeId
from trustd.net.addresses import block, is_local, machine
from trustd.net.overlay.datagrams import Contact
from trustd.net.overlay.lookup import BUCKET_SIZE
from trustd.protocol.lru import Lru

MAX_CONTACTS_PER_ADDRESS = 4
MAX_BLOCK_CONTACTS_PER_BUCKET = 8
MAX_PROVED = 1024


class Table(RoutingTable):  # type: ignore[misc]
    """A full bucket keeps its old contacts: a newcomer gets in when one of them stops answering."""

    def __init__(self, protocol: object, own: object, clock: Callable[[], float]) -> None:
        super().__init__(protocol, BUCKET_SIZE, own)
        self._clock = clock
        self.contacts: dict[NodeId, Contact] = {}
        self.heard: dict[Contact, float] = {}
        """When each contact last answered, longest ago first."""
        self._positions: dict[Contact, int] = {}
        self._proved: Lru[NodeId, Contact] = Lru(MAX_PROVED)
        """The latest nodes to answer, in the table or not, so that a link needs no second look-up."""

    def address_of(self, peer: NodeId) -> Contact | None:
        return self._proved.get(peer) or self.contacts.get(peer)

    def is_proved(self, contact: Contact) -> bool:
        return contact in self.heard or self._proved.get(contact.id) == contact

    def prove(self, contact: Contact) -> None:
        self._proved.put(contact.id, contact)

    def has_room(self, contact: Contact) -> bool:
        bucket = self._bucket(contact)
        if self._is_full(bucket, contact) and not bucket.has_in_range(self.node):
            return False
        address = machine(contact.host)
        there = (old for old in self.heard if machine(old.host) == address and _is_other(old, contact))
        return is_local(contact.host) or sum(1 for _ in there) < MAX_CONTACTS_PER_ADDRESS

    def add_contact(self, contact: Contact) -> None:
        if contact not in self.heard:
            for old in [old for old in self.heard if not _is_other(old, contact)]:
                self.remove_contact(old)
            while self._is_full(bucket := self._bucket(contact), contact) and bucket.has_in_range(self.node):
                self.split_bucket(self.get_bucket_for(contact))
            if not self.has_room(contact):
                return
            bucket.add_node(contact)
            self.contacts[contact.id] = contact
            self._positions[contact] = contact.long_id
        self.heard.pop(contact, None)
        self.heard[contact] = self._clock()

    def remove_contact(self, contact: Contact) -> None:
        if contact in self.heard:
            super().remove_contact(contact)
            del self.contacts[contact.id], self.heard[contact], self._positions[contact]

    def forget(self, contact: Contact) -> None:
        self.remove_contact(contact)
        if self._proved.get(contact.id) == contact:
            del self._proved[contact.id]

    def keep_only(self, wanted: Callable[[NodeId], bool]) -> None:
        for contact in [*self.heard, *self._proved.values()]:
            if not wanted(contact.id):
                self.forget(contact)

    def nearest(self, key: int, count: int, wanted: Callable[[Contact], bool] | None = None) -> list[Contact]:
        """Exactly the nearest. kademlia's `find_neighbors` stops at the first that it comes across."""
        ranked = [(position ^ key, contact) for contact, position in self._positions.items()]
        heapq.heapify(ranked)
        found: list[Contact] = []
        while ranked and len(found) < count:
            contact = heapq.heappop(ranked)[1]
            if wanted is None or wanted(contact):
                found.append(contact)
        return found

    def successor(self) -> Contact | None:
        """The contact with the next ID after ours, in a ring."""
        own: int = self.node.long_id
        return min(
            self._positions, key=lambda c: (self._positions[c] < own, self._positions[c]), default=None
        )

    def _bucket(self, contact: Contact) -> Any:
        return self.buckets[self.get_bucket_for(contact)]

    def _is_full(self, bucket: Any, contact: Contact) -> bool:
        others = [old for old in bucket.get_nodes() if _is_other(old, contact)]
        alike = 0 if is_local(contact.host) else sum(block(old.host) == block(contact.host) for old in others)
        return len(others) >= BUCKET_SIZE or alike >= MAX_BLOCK_CONTACTS_PER_BUCKET


def _is_other(old: Contact, new: Contact) -> bool:
    """One socket is one node, so a new key there replaces the old, as a new address does."""
    return old.id != new.id and old.endpoint != new.endpoint
