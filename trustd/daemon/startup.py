"""A node on real things: a home, SQLite, sockets and the system's clock."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from random import SystemRandom

from trustd.api.overview import Overview
from trustd.client import replies, requests
from trustd.crypto.ed25519 import Identity
from trustd.crypto.identity import KEY_BYTES
from trustd.daemon import inviting, joining
from trustd.daemon.list_sources import fetch_list
from trustd.net.peering import Peering, PeeringOptions
from trustd.node.context import Context
from trustd.node.evidence.lists.retraction import Retraction
from trustd.node.evidence.lists.subscriptions import Subscriptions
from trustd.node.node import Node
from trustd.node.settings import Configuration, Settings
from trustd.node.timing import elapsed
from trustd.protocol.notary import Notary
from trustd.store.errors import StoreError
from trustd.store.home import Home
from trustd.store.sqlite import SqliteStore
from trustd.store.threads import to_its_end

MakeNode = Callable[[Context], Node]


class RunningNode:
    """Made by `open_node`. While `online` is false it does nothing by itself, and has no sockets."""

    node: Node
    peering: Peering
    subscriptions: Subscriptions
    overview: Overview

    def __init__(
        self, home: Home, store: SqliteStore, make_node: MakeNode, now: Callable[[], float], online: bool
    ) -> None:
        self.home, self.store, self.online = home, store, online
        self.started = elapsed()
        self.sources: Mapping[str, str] = {}
        self.steady = asyncio.Event()
        self._make_node, self._now = make_node, now
        self._parts = AsyncExitStack()
        self._turn = asyncio.Lock()

    async def invite(self, request: requests.Invite, status: replies.Status) -> replies.NewInvitation:
        return await inviting.invite(self.node, self.peering, request, status)

    async def join(self, request: requests.Join) -> replies.Joined:
        async with self._turn:
            return await to_its_end(asyncio.create_task(joining.join(self, request), name="join"))

    async def rotate_key(self, stolen: bool) -> replies.NewKey:
        async with self._turn:
            return await to_its_end(asyncio.create_task(self._rotate_key(stolen), name="rotate the key"))

    async def start(self, settings: Settings) -> None:
        """Start the node and its network, in place of any that are running, and then on the same port."""
        listen = self.peering.address if self.steady.is_set() else settings.listen
        self.steady.clear()
        try:
            await self._parts.aclose()
            await self._assemble(settings, listen)
        finally:
            self.steady.set()

    async def stop(self) -> None:
        async with self._turn:
            await self._parts.aclose()

    async def _assemble(self, settings: Settings, listen: str) -> None:
        store, identity = self.store, await asyncio.to_thread(self.home.read_identity)
        with suppress(StoreError):  # An operator's change that is under way must reach the old node first.
            await store.sync()
        notary, rng = Notary(identity, settings.network), SystemRandom()
        options = PeeringOptions(
            listen=listen,
            bootstrap=settings.join_addresses,
            advertise=settings.advertise,
            edge=settings.profile == "edge",
            min_links=settings.min_links,
            max_links=settings.max_links,
            lan_discovery=settings.lan_discovery,
            port_mapping=settings.port_mapping,
        )
        peering = Peering(identity, notary, options, store.tables.saved_peers, self._now, rng)
        node = self._make_node(Context(settings, notary, store, peering, self._now, rng))
        self.node, self.peering = node, peering
        self.subscriptions = Subscriptions(node.context, node.evidence.lists, fetch_list)
        self.overview = Overview(node, peering, store)
        store.tables.state.update(network=settings.network, closed=str(settings.closed).lower())
        with suppress(StoreError):  # With a full disk it still answers questions.
            await store.sync()
        self._parts.push_async_callback(node.close)
        if self.online:
            peering.favour(node.witnesses.weights.is_asked)
            node.start()
            node.keep_running(self.subscriptions.run)
            node.keep_running(self.overview.run)
            node.keep_running(Retraction(node.context, node.evidence.lists, node.evidence.observations).run)
            await peering.start()
            self._parts.push_async_callback(peering.close)

    async def _rotate_key(self, stolen: bool) -> replies.NewKey:
        old, seed = self.node, SystemRandom().randbytes(KEY_BYTES)
        await old.friends.own_keys.sign_for(Identity(seed).id, stolen)
        try:
            await asyncio.to_thread(self.home.replace_key, seed)
        except StoreError:
            old.friends.own_keys.take_back()
            raise
        await self.start(old.context.settings)
        return replies.NewKey(self.node.id, old.id)


@asynccontextmanager
async def open_node(
    home: Home,
    settings: Settings | Configuration,
    make_node: MakeNode = Node,
    now: Callable[[], float] = time.time,
    online: bool = True,
) -> AsyncIterator[RunningNode]:
    """Raises StoreError, ListenError or InvalidInputError when the node cannot start."""
    chosen = settings if isinstance(settings, Configuration) else Configuration(settings)
    async with AsyncExitStack() as stack:
        stack.enter_context(home.lock())
        await asyncio.to_thread(home.identity)
        store = await SqliteStore.open(home.database_file, chosen.settings.max_tickets)
        stack.push_async_callback(store.close)
        running = RunningNode(home, store, make_node, now, online)
        running.sources = chosen.sources
        stack.push_async_callback(running.stop)
        await running.start(chosen.settings)
        yield running
