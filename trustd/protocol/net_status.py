"""What the network layer reports of itself."""

from typing import Literal

from msgspec import Struct

from trustd.crypto.identity import NodeId


class BootstrapStatus(Struct, frozen=True):
    address: str
    state: Literal["trying", "joined", "failed", "self"]
    """A `failed` address is tried again; `self` is this very node."""
    error: str | None = None
    node: NodeId | None = None


class MappingStatus(Struct, frozen=True):
    """Neither field is set until the router has first been asked."""

    address: str | None = None
    """HOST:PORT that the router forwards to this node."""
    error: str | None = None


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
    lan_discovery: bool = False
    port_mapping: MappingStatus | None = None
    """None while it is off."""
