"""Makes links, whoever dials and by whichever pipe."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import NodeId
from trustd.net.access_control import AccessControl
from trustd.net.addresses import MAX_PORT, Endpoint, block, is_local
from trustd.net.interface import UnreachableError
from trustd.net.links import frames, websocket
from trustd.net.links.certificate import listening_context
from trustd.net.links.circuits import Circuits
from trustd.net.links.handshake import (
    HANDSHAKE_SECONDS,
    Greeting,
    Handshake,
    OutsiderError,
    OwnAddressError,
    Wanted,
)
from trustd.net.links.link import Link, Surroundings
from trustd.net.links.listener import Listener
from trustd.net.links.pending_handshakes import PendingHandshakes
from trustd.net.links.pipe import Pipe
from trustd.net.links.pool import Pool
from trustd.net.links.request_server import RequestServer
from trustd.net.nat.reachability import Reachability
from trustd.net.rates import Rates
from trustd.net.sockets import Sockets
from trustd.net.tasks import Tasks
from trustd.net.traffic import Traffic
from trustd.protocol.errors import MalformedError
from trustd.protocol.notary import Notary

MAX_LINK_TASKS = 8192
MAX_DIAL_BACKS = 16
DIAL_BACKS_PER_SECOND = 1


class Connector:
    def __init__(
        self,
        identity: Identity,
        notary: Notary,
        access: AccessControl,
        sockets: Sockets,
        pool: Pool,
        request_server: RequestServer,
        traffic: Traffic,
        reachability: Reachability,
        relays: bool,
        on_change: Callable[[Link], None],
    ) -> None:
        """`on_change` is told of each link that opens or closes, except a guest's."""
        self._sockets, self._pool, self._traffic = sockets, pool, traffic
        self._reachability, self._on_change = reachability, on_change
        self._tasks, self._dial_backs = Tasks(MAX_LINK_TASKS), Tasks(MAX_DIAL_BACKS)
        self._dial_back_rates = Rates(DIAL_BACKS_PER_SECOND, MAX_DIAL_BACKS // 2)
        self._surroundings = Surroundings(
            request_server, traffic, self._tasks, self._on_frame, self._on_close
        )
        self._handshake = Handshake(identity, notary, access)
        self._connector = websocket.make_connector(sockets.source)
        context = listening_context(identity)
        self._pending_handshakes = PendingHandshakes(traffic)
        self._listener = Listener(context, self._pending_handshakes, self._greet)
        self._circuits = Circuits(pool, self._pending_handshakes, self._tasks, context, self._greet, relays)

    def start(self) -> None:
        self._tasks.spawn("listener", self._listener.run(self._sockets.tcp))

    async def close(self) -> None:
        await self._tasks.close()
        self._sockets.tcp.close()
        await self._dial_backs.close()
        await self._pending_handshakes.close()
        for link in self._pool.everything():
            link.close()
        await self._listener.close()
        await self._connector.close()

    async def dial(self, endpoint: Endpoint, expected: NodeId | None, wanted: Wanted | None = None) -> Link:
        """Raises UnreachableError, saying why in plain words."""
        if not self._sockets.can_reach(endpoint[0]):
            raise UnreachableError(f"it cannot be reached from {self._sockets.host}, where this node listens")
        return await self._dial(websocket.connect(self._connector, endpoint), expected, endpoint[1], wanted)

    async def dial_any(self, endpoints: Sequence[Endpoint], expected: NodeId | None) -> Link:
        """The first that works. Raises the first one's UnreachableError."""
        errors: list[UnreachableError] = []
        try:
            for endpoint in endpoints:
                try:
                    return await self.dial(endpoint, expected)
                except UnreachableError as error:
                    if expected is None and isinstance(error, OwnAddressError):
                        raise
                    errors.append(error)
            raise errors[0]
        finally:
            errors.clear()  # They lead back to this frame, and that cycle would keep their pipes.

    async def dial_through(self, relay: Link, peer: NodeId) -> Link:
        return await self._dial(self._circuits.open(relay, peer), peer, 0)

    async def _dial(
        self, connecting: Awaitable[Pipe], expected: NodeId | None, port: int, wanted: Wanted | None = None
    ) -> Link:
        pipe, greeting = None, None
        try:
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                pipe = await connecting
                greeting = await self._handshake.dial(
                    pipe, expected, port, self._reachability.port_for(pipe.host), wanted
                )
        except TimeoutError:
            raise UnreachableError("it does not answer") from None
        except MalformedError as error:
            raise UnreachableError(str(error)) from None
        finally:
            if pipe is not None and greeting is None:
                pipe.abort()
        return self._open(pipe, greeting)

    async def _greet(self, pipe: Pipe) -> None:
        if not pipe.relayed:
            self._reachability.reached_from(pipe.host)
        greeting = None
        try:
            greeting = await self._handshake.accept(pipe, self._pool.has_room)
        except OutsiderError:
            self._traffic.refusals["outsider"] += 1
        except UnreachableError:
            pass
        except MalformedError:
            self._traffic.refusals["malformed"] += 1
        finally:
            if greeting is None:
                pipe.abort()
            else:
                self._open(pipe, greeting)

    def _open(self, pipe: Pipe, greeting: Greeting) -> Link:
        link = Link(pipe, greeting, self._surroundings)
        if not pipe.relayed and not link.guest_of:
            self._reachability.seen_as(greeting.seen, pipe.host, greeting.dialled)
        self._pool.add(link)
        if not link.guest_of:
            self._on_change(link)
        return link

    def _on_close(self, link: Link) -> None:
        self._pool.remove(link)
        self._circuits.relay_closed(link)
        if not link.guest_of:
            self._on_change(link)

    async def _on_frame(self, link: Link, kind: int, number: int, payload: bytes) -> None:
        allowed = (frames.RELAY,) if link.guest_of else (frames.RELAY, frames.RELAYED, frames.DIAL_BACK)
        if link.pipe.relayed or kind not in allowed:
            self._traffic.refusals["unsupported"] += 1
        elif kind == frames.RELAY:
            await self._circuits.forward(link, number, payload)
        elif kind == frames.RELAYED:
            await self._circuits.deliver(link, number, payload)
        elif not 0 < number <= MAX_PORT:
            raise MalformedError("a dial-back to no port")
        else:
            host = link.pipe.host
            asker = link.peer if is_local(host) else block(host)
            if self._dial_back_rates.allows(asker, asyncio.get_running_loop().time()):
                self._dial_backs.spawn("dial back", self._dial_back((host, number)))

    async def _dial_back(self, endpoint: Endpoint) -> None:
        """Only ever to the host that asked. Our arrival is all the answer that it needs."""
        with suppress(UnreachableError, TimeoutError):
            async with asyncio.timeout(HANDSHAKE_SECONDS):
                pipe = await websocket.connect(self._connector, endpoint)
                pipe.abort()
