"""A node on real things: a home, SQLite, sockets and the system's clock."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from random import SystemRandom

from trustd.api.runtime import Runtime
from trustd.net.peering import Peering, PeeringOptions
from trustd.node.context import Context
from trustd.node.node import Node
from trustd.node.settings import Settings
from trustd.node.timing import elapsed
from trustd.protocol.notary import Notary
from trustd.store.home import Home
from trustd.store.sqlite import SqliteStore


@asynccontextmanager
async def open_node(
    home: Home,
    settings: Settings,
    make_node: Callable[[Context], Node] = Node,
    now: Callable[[], float] = time.time,
) -> AsyncIterator[Runtime]:
    """Raises StoreError, ListenError or InvalidInputError when the node cannot start."""
    async with AsyncExitStack() as stack:
        stack.enter_context(home.lock())
        identity = await asyncio.to_thread(home.identity)
        store = await SqliteStore.open(home.database_file, settings.max_tickets)
        stack.push_async_callback(store.close)
        if store.tables.state.get("network") != settings.network:
            store.tables.state["network"] = settings.network  # `trustd join` reads it of a stopped node.

        notary, rng = Notary(identity, settings.network), SystemRandom()
        options = PeeringOptions(
            listen=settings.listen,
            bootstrap=settings.bootstrap,
            advertise=settings.advertise,
            edge=settings.profile == "edge",
            min_links=settings.min_links,
            max_links=settings.max_links,
        )
        peering = Peering(identity, notary, options, store.tables.saved_peers, now, rng)
        node = make_node(Context(settings, notary, store, peering, now, rng))
        peering.favour(node.tnl.is_active)
        node.start()
        stack.push_async_callback(node.close)
        await peering.start()
        stack.push_async_callback(peering.close)
        yield Runtime(home, node, peering, store, elapsed())
