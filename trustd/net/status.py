"""What the network layer reports of itself."""

from collections import Counter
from typing import Literal

from msgspec import Struct, field

from trustd.crypto.identity import NodeId


class Traffic(Struct):
    """Running totals of frames and datagrams, without TLS and IP headers."""

    bytes_in: int = 0
    bytes_out: int = 0
    messages_in: int = 0
    messages_out: int = 0
    refusals: Counter[str] = field(default_factory=Counter)

    def received(self, size: int) -> None:
        self.messages_in += 1
        self.bytes_in += size

    def sent(self, size: int) -> None:
        self.messages_out += 1
        self.bytes_out += size


class BootstrapStatus(Struct, frozen=True):
    address: str
    state: Literal["trying", "joined", "failed", "self"]
    """A `failed` address is tried again; `self` is this very node."""
    error: str | None = None
    node: NodeId | None = None


class NetStatus(Struct, frozen=True):
    listen: str
    public_address: str | None
    """As others see it."""
    reachable: bool | None
    """False behind NAT or a firewall. None until a peer has tried, which an edge node never asks for."""
    contacts: int
    links: int
    bytes_in: int
    bytes_out: int
    messages_in: int
    messages_out: int
    refusals: dict[str, int]
    """What was refused or dropped, by cause."""
    bootstrap: tuple[BootstrapStatus, ...]
