"""A node inside one's own program."""

import asyncio
import os
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from trustd.client.async_client import AsyncClient
from trustd.client.calls import TrustdError
from trustd.daemon.configuration import configure_home
from trustd.daemon.logs import log_as_a_library
from trustd.daemon.process import START_ERRORS, open_daemon
from trustd.store.home import Home


@asynccontextmanager
async def embedded(home: str | os.PathLike[str], **settings: object) -> AsyncIterator[AsyncClient]:
    """Run a node on this event loop, and yield its client. `settings` are those of `trustd.toml`.

    Its API takes a free loopback port unless told otherwise, so commands work on its home as on any other.
    Raises TrustdError if the node cannot start.
    """

    log_as_a_library()
    place = Home.find(Path(home))
    async with AsyncExitStack() as stack:
        try:
            chosen = await asyncio.to_thread(configure_home, place, {}, {"api": "127.0.0.1:0"} | settings)
            daemon = await stack.enter_async_context(open_daemon(place, chosen))
        except START_ERRORS as error:
            raise TrustdError(str(error)) from error
        yield await stack.enter_async_context(AsyncClient(url=daemon.url, token=daemon.token))
