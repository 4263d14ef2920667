"""What every behaviour of one node shares."""

import asyncio
from collections.abc import Awaitable, Callable
from random import Random
from typing import Any, TypeVar

from trustd.crypto.identity import NodeId
from trustd.net.interface import Network, UnreachableError
from trustd.net.tasks import Tasks
from trustd.node.events import Events
from trustd.node.quotas import BusyError as BusyError
from trustd.node.quotas import Quotas
from trustd.node.settings import Settings
from trustd.protocol.messages import Message
from trustd.protocol.notary import Notary
from trustd.store.interface import Store

MAX_CHORES = 256

Reply = TypeVar("Reply", bound=Message)
Offload = Callable[[Callable[[], Any]], Awaitable[Any]]


class Changes:
    """Tells cached answers and watched verdicts that their evidence has changed."""

    def __init__(self) -> None:
        self.epoch = 0
        """Counts the changes that may bear on any subject: credibility, vouches, rings, rules."""
        self.on_subject: list[Callable[[str], None]] = []
        self.on_everything: list[Callable[[], None]] = []

    def subject(self, subject: str) -> None:
        for listener in self.on_subject:
            listener(subject)

    def everything(self) -> None:
        self.epoch += 1
        for listener in self.on_everything:
            listener()


class Context:
    """`now` is the wall clock, for dates only. `offload` runs long pure work off the event loop."""

    def __init__(
        self,
        settings: Settings,
        notary: Notary,
        store: Store,
        network: Network,
        now: Callable[[], float],
        rng: Random,
        offload: Offload = asyncio.to_thread,
    ) -> None:
        self.id = notary.id
        self.settings = settings
        self.notary = notary
        self.store = store
        self.tables = store.tables
        self.network = network
        self.now = now
        self.rng = rng
        self.offload = offload
        self.events = Events(store, now)
        self.changes = Changes()
        self.quotas = Quotas(network)
        self.chores = Tasks(MAX_CHORES)
        """Work that may be dropped when too much of it is waiting."""

    async def call(
        self, peer: NodeId, message: Message, reply_type: type[Reply], timeout: float | None = None
    ) -> Reply | None:
        """None if the peer is silent, refuses, or replies with something else."""
        try:
            reply = await self.network.request(peer, message, timeout or self.settings.query_timeout)
        except UnreachableError:
            return None
        return reply if isinstance(reply, reply_type) else None
