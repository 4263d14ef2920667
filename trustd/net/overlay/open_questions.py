"""Our open questions on the overlay: sent again on a timeout that follows the measured round trips."""

import asyncio
import secrets
from collections.abc import Callable

from msgspec import Struct, field

from trustd.crypto.identity import node_id
from trustd.net.access_control import AccessControl
from trustd.net.addresses import is_local, machine
from trustd.net.overlay import datagrams
from trustd.net.overlay.datagrams import Contact, Datagram, Reply, RpcRequest
from trustd.net.rates import Rates
from trustd.net.sockets import Sockets
from trustd.net.traffic import Traffic
from trustd.protocol.errors import ForgedError
from trustd.protocol.notary import Notary
from trustd.protocol.records import Signed

MAX_CALLS = 1024
SENDINGS = 5
FIRST_RESEND_SECONDS = 0.25
MIN_RESEND_SECONDS = 0.06
MAX_RESEND_SECONDS = 1.0
LAST_WAIT_SECONDS = 2.0
MAX_UNANSWERED = 12
"""Datagrams to an address that has never answered; after them, one a second."""


class Call(Struct):
    contact: Contact
    datagram: Datagram
    padded_to: int
    sendings: int
    reply: asyncio.Future[Reply | None]
    sent: list[float] = field(default_factory=list)
    timer: asyncio.TimerHandle | None = None


class OpenQuestions:
    def __init__(
        self,
        notary: Notary,
        access: AccessControl,
        sockets: Sockets,
        traffic: Traffic,
        is_proved: Callable[[Contact], bool],
        on_end: Callable[[Call, Reply | None], None],
    ) -> None:
        self._notary, self._sockets, self._traffic = notary, sockets, traffic
        self._access, self._is_proved, self._on_end = access, is_proved, on_end
        self._loop = asyncio.get_running_loop()
        self._network = datagrams.network_tag(notary.network)
        self._open: dict[bytes, Call] = {}
        self._unanswered = Rates(1, MAX_UNANSWERED)
        self._round_trip: float | None = None
        self._spread = 0.0

    @property
    def resend_seconds(self) -> float:
        """As TCP reckons it (RFC 6298), over all contacts."""
        if self._round_trip is None:
            return FIRST_RESEND_SECONDS
        return min(MAX_RESEND_SECONDS, max(MIN_RESEND_SECONDS, self._round_trip + 4 * self._spread))

    def ask(
        self,
        contact: Contact,
        port: int,
        target: bytes | None = None,
        record: Signed | None = None,
        token: bytes = b"",
        sendings: int = SENDINGS,
        can_turn: bool = False,
    ) -> asyncio.Future[Reply | None]:
        """The reply, or None. Cancelling it leaves the call open, so the table still learns how it ends."""
        reply: asyncio.Future[Reply | None] = self._loop.create_future()
        if len(self._open) >= MAX_CALLS or not self._sockets.can_reach(contact.host):
            reply.set_result(None)
            return reply
        nonce = secrets.token_bytes(datagrams.NONCE_BYTES)
        question = RpcRequest(nonce, bytes.fromhex(contact.id), port, target, record, token, can_turn)
        signed = self._notary.sign(question)
        # Whoever gives a port also pays for the ping that checks it.
        size = (datagrams.FIND_BYTES if target else datagrams.PING_BYTES) + (
            datagrams.PING_BYTES if port else 0
        )
        datagram = Datagram(self._network, datagrams.QUESTION, 0, nonce, signed)
        call = self._open[nonce] = Call(contact, datagram, size, sendings, reply)
        self._send(call)
        return reply

    def settle(self, datagram: Datagram) -> None:
        """Take a reply. Raises MalformedError unless the node that was asked signed it for this question."""
        call = self._open.get(datagram.nonce)
        if call is None or not self._access.admits(call.contact.id):
            return
        if node_id(datagram.signed.key) != call.contact.id:
            raise ForgedError("a reply from another node than the one asked")
        reply = self._notary.open(Reply, datagram.signed)
        if reply.nonce != datagram.nonce:
            raise ForgedError("a reply to another question")
        if datagram.attempt < len(call.sent):
            self._measure(self._loop.time() - call.sent[datagram.attempt])
        self._unanswered.forgive(_destination(call.contact))
        self._end(call, reply)

    def close(self) -> None:
        for call in self._open.values():
            if call.timer is not None:
                call.timer.cancel()
            if not call.reply.done():
                call.reply.set_result(None)
        self._open.clear()

    def _send(self, call: Call) -> None:
        attempt, now = len(call.sent), self._loop.time()
        call.sent.append(now)
        if not self._access.admits(call.contact.id):
            self._end(call, None)
            return
        if self._is_proved(call.contact) or self._unanswered.allows(_destination(call.contact), now):
            data = datagrams.encode_datagram(call.datagram._replace(attempt=attempt), call.padded_to)
            if not self._sockets.send(data, call.contact.endpoint):
                self._end(call, None)
                return
            self._traffic.sent(len(data))
        if len(call.sent) < call.sendings:
            pause = min(MAX_RESEND_SECONDS, self.resend_seconds * 2 ** max(0, attempt - 1))
            call.timer = self._loop.call_later(pause, self._send, call)
        else:
            call.timer = self._loop.call_later(LAST_WAIT_SECONDS, self._end, call, None)

    def _end(self, call: Call, reply: Reply | None) -> None:
        del self._open[call.datagram.nonce]
        if call.timer is not None:
            call.timer.cancel()
        self._on_end(call, reply)
        if not call.reply.done():
            call.reply.set_result(reply)

    def _measure(self, seconds: float) -> None:
        if self._round_trip is None:
            self._round_trip, self._spread = seconds, seconds / 2
        self._spread += (abs(seconds - self._round_trip) - self._spread) / 4
        self._round_trip += (seconds - self._round_trip) / 8


def _destination(contact: Contact) -> object:
    return contact.endpoint if is_local(contact.host) else machine(contact.host)
