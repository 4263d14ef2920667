"""What every behaviour of one node shares."""

import asyncio
from collections.abc import Awaitable, Callable
from random import Random
from typing import Any, TypeVar

from trustd.crypto.identity import NodeId
from trustd.net.interface import Network, UnreachableError
from trustd.net.tasks import Tasks
from trustd.node.changes import Changes, EvidenceChanged
from trustd.node.clock import Clock
from trustd.node.events import Events
from trustd.node.quotas import BusyError as BusyError
from trustd.node.quotas import Quotas
from trustd.node.settings import Settings
from trustd.protocol.messages import Message
from trustd.protocol.notary import Notary
from trustd.store.interface import Store
from trustd.trust.models import MODELS

MAX_CHORES = 256

Reply = TypeVar("Reply", bound=Message)
Offload = Callable[[Callable[[], Any]], Awaitable[Any]]


class Context:
    """`now` is for dates, and only on the event loop. `offload` runs long pure work off it."""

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
        self.model = MODELS[settings.model]
        """It answers the questions that name no other, and judges the witnesses."""
        self.notary = notary
        self.store = store
        self.tables = store.tables
        self.network = network
        self.changes = Changes()
        self.clock = Clock(now, store.tables.state, self.changes)
        self.now = self.clock.now
        self.rng = rng
        self.offload = offload
        self.events = Events(store, self.now)
        store.on_loss = lambda subject: self.changes.publish(EvidenceChanged(subject))
        self.quotas = Quotas(network)
        self.chores = Tasks(MAX_CHORES)
        """Work that may be dropped when too much of it is waiting."""

    def is_this_node(self, subject: str) -> bool:
        """Say whether the subject is this node, under its present key or an earlier one."""
        kind, _, key = subject.partition(":")
        return kind == "node" and (key == self.id or key in self.tables.earlier_keys)

    async def call(
        self, peer: NodeId, message: Message, reply_type: type[Reply], timeout: float | None = None
    ) -> Reply | None:
        """None if the peer is silent, refuses, or replies with something else."""
        try:
            reply = await self.network.request(peer, message, timeout or self.settings.query_timeout)
        except UnreachableError:
            return None
        return reply if isinstance(reply, reply_type) else None
