"""kademlia's protocol, with signed datagrams in place of its own.

- A sender's ID is the hash of the key that signed, and a question names the one node that it is for.
- A question alone changes nothing in the table, so replaying it gains nothing: we ping the asker first.
- All that we send because of a question, that ping included, is no longer than the question.
- A record is stored only by its author, from an address that has shown a token of ours.
- In a closed network, an outsider gets no reply at all.
"""

import asyncio
import hmac
import secrets
from collections.abc import Callable
from typing import Any

from kademlia.protocol import KademliaProtocol
from msgspec.structs import replace

from trustd.crypto.identity import NodeId, node_id
from trustd.net.access_control import AccessControl
from trustd.net.addresses import Endpoint, block, format_address, is_local, may_name
from trustd.net.nat.reachability import Reachability
from trustd.net.overlay import datagrams
from trustd.net.overlay.address_records import AddressRecords, Entry
from trustd.net.overlay.crowds import Crowds
from trustd.net.overlay.datagrams import AddressRecord, Contact, Datagram, Reply, RpcRequest
from trustd.net.overlay.lookup import CONTACTS_PER_REPLY
from trustd.net.overlay.open_questions import Call, OpenQuestions
from trustd.net.overlay.routing_table import Table
from trustd.net.overlay.silent_contacts import SilentContacts
from trustd.net.rates import Rate, Rates
from trustd.net.sockets import Sockets, endpoint_of, waiting_datagrams
from trustd.net.traffic import Traffic
from trustd.protocol.errors import ForgedError, MalformedError
from trustd.protocol.notary import Notary, encode_body
from trustd.protocol.records import Signed

MAX_QUESTIONS_PER_SECOND = 500
"""From one address block, after a burst of two seconds' worth."""
STRANGER_COST = 4
"""A question from a node that is not in the table counts as this many."""
MAX_STRANGERS_QUESTIONS_PER_SECOND = 1000
"""From all who are not in the table together, since a source address can be forged."""
MAX_CHECKS = 64
DATAGRAMS_PER_TURN = 24
DRAIN_SECONDS = 0.02
TOKEN_SECONDS = 300
_ITEM_OVERHEAD = 2


class SignedProtocol(KademliaProtocol):  # type: ignore[misc]
    storage: AddressRecords

    def attach(
        self,
        notary: Notary,
        access: AccessControl,
        sockets: Sockets,
        traffic: Traffic,
        reachability: Reachability,
        on_contact: Callable[[Contact, bool], None],
    ) -> None:
        """Add what kademlia's constructor has no room for.

        `on_contact` is told of each new contact, and whether it is a silent one come back.
        """
        self._notary, self._sockets, self._traffic = notary, sockets, traffic
        self._access, self._reachability, self._on_contact = access, reachability, on_contact
        self._clock = asyncio.get_running_loop().time
        self._network = datagrams.network_tag(notary.network)
        self._secret = secrets.token_bytes()
        self._rates = Rates(MAX_QUESTIONS_PER_SECOND, 2 * MAX_QUESTIONS_PER_SECOND)
        self._strangers = Rate(MAX_STRANGERS_QUESTIONS_PER_SECOND, MAX_STRANGERS_QUESTIONS_PER_SECOND)
        self._checking: set[Endpoint] = set()
        self._last_drained = 0.0
        self._crowds = Crowds(int(notary.id, 16))
        self.router = Table(self, self.source_node, self._clock)
        self.silent = SilentContacts()
        self.calls = OpenQuestions(notary, access, sockets, traffic, self.router.is_proved, self._call_ended)

    def __getattr__(self, name: str) -> Any:
        """rpcudp would make an unsigned remote call of any unknown attribute."""
        raise AttributeError(name)

    def datagram_received(self, data: bytes, address: tuple[str, int]) -> None:
        self._take(data, address)
        # asyncio reads one datagram a turn of its loop, which starves the overlay of a busy node.
        if self._clock() - self._last_drained > DRAIN_SECONDS:
            for waiting in waiting_datagrams(self._sockets.udp, DATAGRAMS_PER_TURN):
                self._take(*waiting)
            self._last_drained = self._clock()

    def _take(self, data: bytes, address: tuple[str, int]) -> None:
        self._traffic.received(len(data))
        try:
            datagram = datagrams.decode_datagram(data)
            if datagram.network != self._network:
                self._traffic.refusals["another network"] += 1
            elif datagram.kind == datagrams.REPLY:
                self.calls.settle(datagram)
            else:
                self._answer(datagram, len(data), endpoint_of(address))
        except ForgedError:
            self._traffic.refusals["forged"] += 1
        except MalformedError:
            self._traffic.refusals["malformed"] += 1

    def welcome_if_new(self, contact: Contact) -> None:
        """Ping a node that says it is a member, once; its reply puts it in the table."""
        known = contact in self.router.heard or contact.endpoint in self._checking
        if not known and len(self._checking) < MAX_CHECKS and self.router.has_room(contact):
            self._check(contact, sendings=1)

    def _check(self, contact: Contact, sendings: int) -> asyncio.Future[Reply | None]:
        self._checking.add(contact.endpoint)
        reply = self.calls.ask(contact, port=0, sendings=sendings)
        reply.add_done_callback(lambda _: self._checking.discard(contact.endpoint))
        return reply

    def _call_ended(self, call: Call, reply: Reply | None) -> None:
        contact, table = call.contact, self.router
        if reply is None:
            if table.heard.get(contact, 0.0) <= call.sent[0] and call.sendings > 1:
                if contact in table.heard:
                    self.silent.add(contact, self._clock())
                table.forget(contact)
            return
        table.prove(contact)
        old = table.contacts.get(contact.id)
        if not reply.member:
            table.remove_contact(contact)
            self.silent.discard(contact.id)
        elif old is None or old == contact:
            self._admit(contact)
        elif old.endpoint not in self._checking:
            # Anyone can pass our pings on to a node, so it has moved only if its old address is silent.
            silence = self._check(old, sendings=3)
            silence.add_done_callback(
                lambda _: None if contact.id in table.contacts else self._admit(contact)
            )

    def _admit(self, contact: Contact) -> None:
        if not self._access.admits(contact.id):
            return
        is_new = contact not in self.router.heard
        self.router.add_contact(contact)
        if is_new:
            self._on_contact(contact, self.silent.discard(contact.id))

    def _answer(self, datagram: Datagram, size: int, source: Endpoint) -> None:
        host, asker = source[0], node_id(datagram.signed.key)
        if not self._access.admits(asker):
            self._traffic.refusals["outsider"] += 1
            return
        if not self._within_rate(asker, source):
            self._traffic.refusals["busy"] += 1
            return
        question = self._notary.open(RpcRequest, datagram.signed)
        if question.to != self.source_node.id or question.nonce != datagram.nonce or asker == self._notary.id:
            raise MalformedError("a question meant for another node")
        member = self._reachability.is_member_for(host)
        stored = (
            member and question.record is not None and self._store(question.record, question, asker, source)
        )
        reply = Reply(question.nonce, member, self._token(source, 0), stored=stored)
        if question.target is not None and member:
            spare = size - datagrams.PING_BYTES * (2 if question.port else 1)
            reply = self._with_findings(reply, question.target, question.can_turn, asker, host, spare)
        data = datagrams.encode_datagram(
            datagram._replace(kind=datagrams.REPLY, signed=self._notary.sign(reply))
        )
        if len(data) <= size and self._sockets.send(data, source):
            self._traffic.sent(len(data))
        if question.port and len(data) + datagrams.PING_BYTES <= size:
            self.welcome_if_new(Contact(asker, host, question.port))

    def _within_rate(self, asker: NodeId, source: Endpoint) -> bool:
        host, now, contact = source[0], self._clock(), self.router.contacts.get(asker)
        if contact is not None and contact.host == host:
            return is_local(host) or self._rates.allows(block(host), now)
        if is_local(host):
            return self._rates.allows(source, now, STRANGER_COST)
        return self._rates.allows(block(host), now, STRANGER_COST) and self._strangers.allows(now)

    def _with_findings(
        self, reply: Reply, target: bytes, can_turn: bool, asker: NodeId, host: str, spare: int
    ) -> Reply:
        entry, record = self.storage.get(target.hex()), None
        if entry is not None and (length := len(encode_body(entry.signed))) <= spare:
            record, spare = entry.signed, spare - length

        def is_of_use(contact: Contact) -> bool:
            return contact.id != asker and may_name(host, contact.host)

        key, contacts = int.from_bytes(target), []
        nearest = self.router.nearest(key, CONTACTS_PER_REPLY, is_of_use)
        crowded = can_turn and self._crowds.note(
            key, asker, [each.long_id for each in nearest], self._clock()
        )
        for contact in nearest:
            packed = datagrams.encode_contact(contact)
            if (spare := spare - len(packed) - _ITEM_OVERHEAD) >= 0:
                contacts.append(packed)
        return replace(reply, contacts=tuple(contacts), record=record, crowded=crowded)

    def _store(self, signed: Signed, question: RpcRequest, asker: NodeId, source: Endpoint) -> bool:
        if node_id(signed.key) != asker or len(signed.body) > datagrams.MAX_ADDRESS_RECORD_BYTES:
            raise MalformedError("a record that is too long, or not the sender's own")
        record, host = self._notary.open(AddressRecord, signed), source[0]
        proved = any(hmac.compare_digest(question.token, self._token(source, age)) for age in (0, 1))
        if not proved or not all(may_name(host, named.host) for named in datagrams.contacts_in(record)):
            self._traffic.refusals["records"] += 1
            return False
        origin = format_address(*source) if is_local(host) else block(host)
        self.storage[asker] = Entry(signed, record.sequence, origin, self._clock() + record.lifetime)
        return True

    def _token(self, source: Endpoint, age: int) -> bytes:
        period = int(self._clock() // TOKEN_SECONDS) - age
        return hmac.digest(self._secret, f"{period} {source}".encode(), "sha256")[: datagrams.TOKEN_BYTES]
