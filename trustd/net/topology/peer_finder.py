"""A node's ID leads to a link with it: by its last address, by a look-up, or through its relays."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import suppress
from functools import partial

from trustd.crypto.identity import NodeId
from trustd.net.access_control import AccessControl
from trustd.net.interface import UnreachableError
from trustd.net.links.connector import Connector
from trustd.net.links.link import Link
from trustd.net.links.pool import Pool
from trustd.net.overlay.datagrams import Contact
from trustd.net.overlay.server import Overlay
from trustd.net.tasks import Tasks
from trustd.protocol.lru import Lru

MAX_ATTEMPTS = 512
MAX_REMEMBERED_FAILURES = 1024
HEAD_START_SECONDS = 0.5
"""How long one way is tried alone before the next is tried beside it."""
FIRST_PAUSE_SECONDS = 0.25
MAX_PAUSE_SECONDS = 8.0
DOUBTFUL_WAIT_SECONDS = 1.0
"""The longest that a request waits for a peer that was not found last time, or has left the overlay."""


class PeerFinder:
    def __init__(self, pool: Pool, overlay: Overlay, connector: Connector, access: AccessControl) -> None:
        self._access = access
        self._pool, self._overlay, self._connector = pool, overlay, connector
        self._loop = asyncio.get_running_loop()
        self._tasks = Tasks(MAX_ATTEMPTS)
        self._searches: dict[NodeId, asyncio.Future[None]] = {}
        """Each is done as soon as there is a link, or no hope of one."""
        self._dials: dict[Contact, asyncio.Future[None]] = {}
        self._failures: Lru[NodeId, tuple[float, float]] = Lru(MAX_REMEMBERED_FAILURES)
        """Until when a peer counts as dead, and the length of that pause."""

    async def close(self) -> None:
        await self._tasks.close()
        for search in self._searches.values():
            _finish(search)

    async def link_to(self, peer: NodeId, timeout: float) -> Link:
        """Raises UnreachableError. The search goes on after a timeout, for the sake of the next request."""
        failure = self._failures.get(peer)
        if failure and self._loop.time() < failure[0]:
            raise UnreachableError("it could not be reached a moment ago")
        if failure or peer in self._overlay.silent:
            timeout = min(timeout, DOUBTFUL_WAIT_SECONDS)
        search = self._searches.get(peer)
        if search is None:
            search = self._loop.create_future()
            if not self._tasks.spawn("find", self._search(peer, search)):
                raise UnreachableError("too many peers are being sought")
            self._searches[peer] = search
        await asyncio.wait([search], timeout=timeout)
        if link := self._pool.links.get(peer):
            return link
        raise UnreachableError("it could not be found" if search.done() else "it was not reached in time")

    def dial(self, contact: Contact) -> asyncio.Future[None]:
        """Try for a link at one address, unless that is being tried. The future never fails."""
        attempt = self._dials.get(contact)
        if attempt is None:
            attempt = self._dials[contact] = self._attempt(
                partial(self._connector.dial, contact.endpoint, contact.id)
            )
            attempt.add_done_callback(lambda _: self._dials.pop(contact))
        return attempt

    def is_alive(self, peer: NodeId) -> None:
        self._failures.pop(peer, None)
        if peer in self._pool.links and (search := self._searches.pop(peer, None)):
            _finish(search)

    def forget_failures(self) -> None:
        """They said nothing about the peers if it was we who were cut off."""
        self._failures.clear()

    async def _search(self, peer: NodeId, search: asyncio.Future[None]) -> None:
        try:
            await self._try_every_way(peer, search)
        finally:
            if not search.done():
                _, pause = self._failures.get(peer, (0.0, 0.0))
                pause = min(MAX_PAUSE_SECONDS, max(FIRST_PAUSE_SECONDS, 2 * pause))
                self._failures.put(peer, (self._loop.time() + pause, pause))
                _finish(self._searches.pop(peer))

    async def _try_every_way(self, peer: NodeId, search: asyncio.Future[None]) -> None:
        attempts: list[asyncio.Future[None]] = []

        async def succeeds(attempt: asyncio.Future[None]) -> bool:
            attempts.append(attempt)
            await asyncio.wait([search, attempt], timeout=HEAD_START_SECONDS, return_when="FIRST_COMPLETED")
            return search.done()

        known = self._overlay.table.address_of(peer)
        if known is not None and await succeeds(self.dial(known)):
            return
        findings = await self._overlay.locate(peer, known)
        # Anyone can claim to be behind our router, so only a friend or a fellow member is followed there.
        believed = self._access.gate is not None or self._pool.favoured(peer)
        for contact in (findings.lan if believed else []) + findings.addresses:
            if search.done() or await succeeds(self.dial(contact)):
                return
        for relay in sorted(findings.relays, key=lambda relay: relay.id not in self._pool.links):
            if search.done() or await succeeds(self._attempt(partial(self._dial_through, relay, peer))):
                return
        while not search.done() and (slow := [attempt for attempt in attempts if not attempt.done()]):
            await asyncio.wait([search, *slow], return_when="FIRST_COMPLETED")

    async def _dial_through(self, relay: Contact, peer: NodeId) -> None:
        if relay.id not in self._pool.links:
            await asyncio.wait([self.dial(relay)])
        link = self._pool.links.get(relay.id)
        if link is not None and not link.pipe.relayed and peer not in self._pool.links:
            await self._connector.dial_through(link, peer)

    def _attempt(self, dial: Callable[[], Awaitable[object]]) -> asyncio.Future[None]:
        ended: asyncio.Future[None] = self._loop.create_future()

        async def run() -> None:
            try:
                with suppress(UnreachableError):
                    await dial()
            finally:
                _finish(ended)

        if not self._tasks.spawn("dial", run()):
            _finish(ended)
        return ended


def _finish(future: asyncio.Future[None]) -> None:
    if not future.done():
        future.set_result(None)
