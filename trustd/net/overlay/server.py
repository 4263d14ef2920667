"""The Kademlia overlay: who is nearest to a key, and where a node is."""

import asyncio
from collections.abc import Callable
from random import Random

from kademlia.network import Server
from msgspec import Struct, field

from trustd.crypto.identity import NodeId, node_id
from trustd.net.access_control import AccessControl
from trustd.net.addresses import may_name
from trustd.net.nat.reachability import Reachability
from trustd.net.overlay import datagrams
from trustd.net.overlay.address_records import AddressRecords
from trustd.net.overlay.datagrams import AddressRecord, Contact, Lan, Reply
from trustd.net.overlay.lookup import BUCKET_SIZE, CONTACTS_PER_REPLY, PARALLEL_ASKS, look_up
from trustd.net.overlay.open_questions import SENDINGS
from trustd.net.overlay.routing_table import Table
from trustd.net.overlay.rpc import SignedProtocol
from trustd.net.overlay.silent_contacts import SilentContacts
from trustd.net.sockets import Sockets
from trustd.net.traffic import Traffic
from trustd.protocol.errors import MalformedError
from trustd.protocol.notary import Notary
from trustd.protocol.records import Signed, next_sequence

REPLICAS = 5
PATIENCE_RESENDS = 3
MAX_ADDRESSES_TRIED = 3


class Findings(Struct):
    """All that one look-up has learnt."""

    nearest: list[Contact] = field(default_factory=list)
    tokens: dict[Contact, bytes] = field(default_factory=dict)
    addresses: list[Contact] = field(default_factory=list)
    """Where the node whose ID is the key is said to be, likeliest first."""
    relays: list[Contact] = field(default_factory=list)
    lan: list[Contact] = field(default_factory=list)
    """Where it says that it is on our own LAN. Nothing backs that but its word."""
    sequence: int = -1
    """Of that node's newest record."""
    crowded: bool = False


class Overlay(Server):  # type: ignore[misc]
    protocol_class = SignedProtocol
    protocol: SignedProtocol
    storage: AddressRecords

    def __init__(
        self,
        notary: Notary,
        access: AccessControl,
        sockets: Sockets,
        traffic: Traffic,
        reachability: Reachability,
        on_contact: Callable[[Contact, bool], None],
    ) -> None:
        self._loop = asyncio.get_running_loop()
        super().__init__(
            BUCKET_SIZE, PARALLEL_ASKS, bytes.fromhex(notary.id), AddressRecords(self._loop.time)
        )
        self._notary, self._sockets, self._reachability = notary, sockets, reachability
        self._access, self._sequence = access, 0
        self.protocol = self._create_protocol()
        self.protocol.attach(notary, access, sockets, traffic, reachability, on_contact)
        self.table: Table = self.protocol.router
        self.silent: SilentContacts = self.protocol.silent

    async def start(self) -> None:
        """In place of `listen`, which binds a socket of its own and starts kademlia's republishing."""
        self.transport, _ = await self._loop.create_datagram_endpoint(
            lambda: self.protocol, sock=self._sockets.udp
        )

    def stop(self) -> None:
        self.protocol.calls.close()
        super().stop()

    def drop_outsiders(self) -> None:
        for kept in (self.table, self.silent, self.storage):
            kept.keep_only(self._access.admits)

    def ping(self, contact: Contact, sendings: int = SENDINGS) -> asyncio.Future[Reply | None]:
        """However it ends, the table takes note."""
        return self.protocol.calls.ask(contact, self._reachability.port_for(contact.host), sendings=sendings)

    async def closest(self, key: bytes, count: int) -> list[NodeId]:
        return self._with_us(await self.find(key, count), key, count)

    async def closest_unless_crowded(self, key: bytes, count: int) -> list[NodeId] | None:
        findings = await self.find(key, count, can_turn=True)
        return None if findings.crowded else self._with_us(findings, key, count)

    def _with_us(self, findings: Findings, key: bytes, count: int) -> list[NodeId]:
        found = [contact.id for contact in findings.nearest]
        if self._reachability.is_member:
            found.append(self._notary.id)
        position = int.from_bytes(key)
        return sorted(found, key=lambda peer: int(peer, 16) ^ position)[:count]

    async def locate(self, peer: NodeId, tried: Contact | None) -> Findings:
        """Where else a node may be than at the address already tried."""
        findings = await self.find(bytes.fromhex(peer), REPLICAS, tried)
        if entry := self.storage.get(peer):
            # Its addresses were checked against its author's when it was stored.
            self._note_record(findings, peer, entry.signed, lambda _: True)
        answered = [contact for contact in findings.nearest if contact.id == peer]
        untried = [contact for contact in dict.fromkeys(answered + findings.addresses) if contact != tried]
        findings.addresses = untried[:MAX_ADDRESSES_TRIED]
        return findings

    async def announce(
        self, direct: Contact | None, relays: list[Contact], lan: Lan | None, now: float, rng: Random
    ) -> bool:
        """Meet the nodes nearest to us, and leave our address record with them. False if none took it."""
        findings = await self.find(self.node.id, CONTACTS_PER_REPLY)
        # Going past the stored number makes up for a clock that was set back across a restart.
        self._sequence = next_sequence(max(self._sequence, findings.sequence), now, rng)
        packed = (
            (datagrams.encode_contact(direct) if direct else None),
            tuple(map(datagrams.encode_contact, relays)),
        )
        record = self._notary.sign(AddressRecord(self._sequence, datagrams.MAX_RECORD_SECONDS, *packed, lan))
        stores = [
            self.protocol.calls.ask(holder, port=0, record=record, token=findings.tokens[holder])
            for holder in findings.nearest[:REPLICAS]
        ]
        for store in asyncio.as_completed(stores):
            if (reply := await store) is not None and reply.stored:
                return True
        return False

    async def find(
        self, key: bytes, count: int, skipped: Contact | None = None, can_turn: bool = False
    ) -> Findings:
        findings, position, calls = Findings(), int.from_bytes(key), self.protocol.calls

        async def ask(contact: Contact) -> list[Contact] | None:
            if contact == skipped:
                return None
            port = self._reachability.port_for(contact.host)
            reply = await calls.ask(contact, port, target=key, can_turn=can_turn)
            if reply is None or not reply.member:
                return None
            findings.crowded |= can_turn and reply.crowded
            return self._note_reply(findings, key.hex(), contact, reply)

        start = self.table.nearest(position, max(BUCKET_SIZE, count))
        patience = PATIENCE_RESENDS * calls.resend_seconds
        findings.nearest = await look_up(
            start, lambda contact: contact.long_id ^ position, ask, count, patience, lambda: findings.crowded
        )
        return findings

    def _note_reply(
        self, findings: Findings, key: str, speaker: Contact, reply: Reply
    ) -> list[Contact] | None:
        def is_usable(contact: Contact) -> bool:
            return may_name(speaker.host, contact.host) and contact.id != self._notary.id

        try:
            named = list(filter(is_usable, map(datagrams.decode_contact, reply.contacts)))
            if reply.record is not None:
                self._note_record(findings, key, reply.record, is_usable)
        except MalformedError:
            return None
        findings.tokens[speaker] = reply.token
        findings.addresses += [contact for contact in named if contact.id == key]
        now = self._loop.time()
        named = [contact for contact in named if self._access.admits(contact.id)]
        return [c for c in named if self._sockets.can_reach(c.host) and not self.silent.is_fresh(c, now)]

    def _note_record(
        self, findings: Findings, key: str, signed: Signed, is_usable: Callable[[Contact], bool]
    ) -> None:
        if node_id(signed.key) != key:
            raise MalformedError("another node's record")
        record = self._notary.open_remembered(AddressRecord, signed)
        if record.sequence > findings.sequence:
            named = list(filter(is_usable, datagrams.contacts_in(record)))
            findings.sequence = record.sequence
            findings.lan = datagrams.lan_contacts(key, record.lan, self._reachability.seen_hosts())
            findings.addresses[:0] = [contact for contact in named if contact.id == key]
            findings.relays = [
                contact for contact in named if contact.id != key and self._access.admits(contact.id)
            ]
