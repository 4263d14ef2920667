"""Pipes through a common peer, for nodes that cannot dial each other.

The two ends run TLS and the usual handshake inside the circuit. The relay keeps no state and passes on
ciphertext, so it can drop the traffic but neither read it nor speak for either end.
"""

import asyncio
import secrets
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress

from trustd.crypto.identity import ID_BYTES, NodeId
from trustd.net.links import frames
from trustd.net.links.certificate import dialling_context
from trustd.net.links.link import Link
from trustd.net.links.pending_handshakes import PendingHandshakes
from trustd.net.links.pipe import MAX_BACKLOG_BYTES, Pipe
from trustd.net.links.pool import Pool
from trustd.net.tasks import Tasks
from trustd.protocol.errors import MalformedError

OPEN, DATA, CLOSE = range(3)
CHUNK_BYTES = 32 * 1024
LENGTH_BYTES = 4


def encode_relayed(peer: NodeId, step: int, data: bytes = b"") -> bytes:
    return bytes.fromhex(peer) + bytes([step]) + data


def decode_relayed(payload: bytes) -> tuple[NodeId, int, bytes]:
    """The far end, the step and the ciphertext. Raises MalformedError."""
    if not ID_BYTES < len(payload) <= ID_BYTES + 1 + CHUNK_BYTES or payload[ID_BYTES] > CLOSE:
        raise MalformedError("a malformed relay frame")
    return payload[:ID_BYTES].hex(), payload[ID_BYTES], payload[ID_BYTES + 1 :]


class Circuit:
    relayed = True

    def __init__(
        self, relay: Link, peer: NodeId, number: int, context: ssl.SSLContext, on_end: Callable[[], None]
    ) -> None:
        self.host, self.local_host = relay.pipe.host, relay.pipe.local_host
        self._relay, self._peer, self._number, self._on_end = relay, peer, number, on_end
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        listening = context.protocol == ssl.PROTOCOL_TLS_SERVER
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=listening)
        self._plain = bytearray()
        self._arrived = asyncio.Event()
        self._ended = False

    async def secure(self) -> None:
        """Run the TLS handshake. If it fails, the pipe ends."""
        while not self._ended:
            try:
                self._tls.do_handshake()
            except ssl.SSLWantReadError:
                await self._flush()
                await self._more()
            except ssl.SSLError:
                self.abort()
            else:
                await self._flush()
                return

    def feed(self, ciphertext: bytes) -> None:
        self._incoming.write(ciphertext)
        self._arrived.set()
        if self._incoming.pending > MAX_BACKLOG_BYTES:
            self.abort()

    async def send(self, data: bytes) -> None:
        if not self._ended:
            with suppress(ssl.SSLError):
                self._tls.write(len(data).to_bytes(LENGTH_BYTES) + data)
            await self._flush()

    async def receive(self) -> bytes | None:
        while not self._ended:
            length = int.from_bytes(self._plain[:LENGTH_BYTES])
            if length > frames.MAX_FRAME_BYTES:
                break
            if len(self._plain) >= LENGTH_BYTES + length:
                data = bytes(self._plain[LENGTH_BYTES : LENGTH_BYTES + length])
                del self._plain[: LENGTH_BYTES + length]
                return data
            try:
                if not (plain := self._tls.read(CHUNK_BYTES)):
                    break
                self._plain += plain
            except ssl.SSLWantReadError:
                await self._more()
            except ssl.SSLError:
                break
        return None

    def backlog(self) -> int:
        return self._relay.pipe.backlog()

    def certificate(self) -> bytes:
        return self._tls.getpeercert(binary_form=True) or b""

    def abort(self) -> None:
        if not self._ended:
            self._ended = True
            self._arrived.set()
            self._on_end()

    async def _more(self) -> None:
        await self._arrived.wait()
        self._arrived.clear()

    async def _flush(self) -> None:
        self._relay.used = asyncio.get_running_loop().time()
        while chunk := self._outgoing.read(CHUNK_BYTES):
            await self._relay.send(frames.RELAY, self._number, encode_relayed(self._peer, DATA, chunk))


class Circuits:
    """Both our own ends of circuits, and the relaying for others."""

    def __init__(
        self,
        pool: Pool,
        pending_handshakes: PendingHandshakes,
        tasks: Tasks,
        context: ssl.SSLContext,
        greet: Callable[[Pipe], Awaitable[None]],
        relays: bool,
    ) -> None:
        self._pool, self._pending_handshakes, self._tasks = pool, pending_handshakes, tasks
        self._context, self._greet, self._relays = context, greet, relays
        self._ends: dict[tuple[Link, NodeId, int], Circuit] = {}

    async def open(self, relay: Link, peer: NodeId) -> Circuit:
        number = secrets.randbelow(frames.MAX_NUMBER)
        circuit = self._add(relay, peer, number, dialling_context())
        try:
            await relay.send(frames.RELAY, number, encode_relayed(peer, OPEN))
            await circuit.secure()
        except asyncio.CancelledError:
            circuit.abort()
            raise
        return circuit

    async def forward(self, source: Link, number: int, payload: bytes) -> None:
        peer, step, data = decode_relayed(payload)
        target = self._target(source, peer) if self._relays else None
        if target is not None and not target.pipe.relayed and not target.congested:
            source.used = target.used = asyncio.get_running_loop().time()
            target.expecting = True
            await target.send(frames.RELAYED, number, encode_relayed(source.peer, step, data))
        elif step != CLOSE:
            await source.send(frames.RELAYED, number, encode_relayed(peer, CLOSE))

    async def deliver(self, relay: Link, number: int, payload: bytes) -> None:
        peer, step, data = decode_relayed(payload)
        circuit = self._ends.get((relay, peer, number))
        if circuit is not None:
            if step == DATA:
                circuit.feed(data)
            else:
                circuit.abort()
        elif step == OPEN and self._pending_handshakes.admits(relay.pipe.host):
            guest = self._add(relay, peer, number, self._context)
            task = self._pending_handshakes.enter(relay.pipe.host, self._receive(guest))
            task.add_done_callback(lambda _: guest.abort() if task.cancelled() else None)
        elif step != CLOSE:
            await relay.send(frames.RELAY, number, encode_relayed(peer, CLOSE))

    def relay_closed(self, relay: Link) -> None:
        for (carrier, _, _), circuit in list(self._ends.items()):
            if carrier is relay:
                circuit.abort()

    def _target(self, source: Link, peer: NodeId) -> Link | None:
        """A guest is joined to its host, and to nobody else."""
        if source.guest_of:
            return self._pool.links.get(peer) if peer == source.guest_of else None
        return self._pool.links.get(peer) or self._pool.guest_link(peer, source.peer)

    async def _receive(self, circuit: Circuit) -> None:
        await circuit.secure()
        await self._greet(circuit)

    def _add(self, relay: Link, peer: NodeId, number: int, context: ssl.SSLContext) -> Circuit:
        def end() -> None:
            del self._ends[relay, peer, number]
            self._tasks.spawn("end circuit", relay.send(frames.RELAY, number, encode_relayed(peer, CLOSE)))

        circuit = self._ends[relay, peer, number] = Circuit(relay, peer, number, context, end)
        return circuit
