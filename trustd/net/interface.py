"""All that a node needs of a network. `net.peering` implements it on sockets, the simulator in memory."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Protocol

from msgspec import Struct

from trustd.crypto.identity import NodeId
from trustd.protocol.messages import Message

Handler = Callable[[NodeId, Message], Awaitable[Message]]
"""Answers one request of an authenticated peer."""
UNKNOWN_ORIGIN = "unknown:"
"""Starts the origin of a peer that there has been no link with lately."""


class UnreachableError(Exception):
    """The peer could not be reached, or gave no valid reply in time."""


class Peer(Struct, frozen=True):
    id: NodeId
    address: str | None
    """HOST:PORT at which it can be dialled; None for a peer behind NAT."""
    linked: bool


class Network(Protocol):
    def serve(self, handler: Handler) -> None:
        """Have `handler` answer every request from now on."""

    async def request(self, peer: NodeId, message: Message, timeout: float) -> Message:
        """Reach a node by its ID alone, and return its reply. Raises only UnreachableError."""

    async def closest(self, key: bytes, count: int) -> list[NodeId]:
        """Look up the live overlay members nearest to a key, nearest first. We may be among them."""

    def neighbours(self) -> Sequence[NodeId]:
        """The nodes that we have links with; empty while we are offline."""

    def peers(self) -> Sequence[Peer]:
        """The neighbours and the routing table's other contacts."""

    def origin(self, peer: NodeId) -> str:
        """The address block that a peer's requests come from. Quotas count by it, since keys cost nothing."""

    def host(self, peer: NodeId) -> str | None:
        """The IP address at which a peer has proved to be, if it is known."""

    def vital_hosts(self) -> Mapping[str, str]:
        """This host's addresses, its routers' and the bootstrap nodes', each with what it is."""
