"""What the operator chooses about a node's place in the network."""

from collections.abc import Sequence

from msgspec import Struct

EDGE_MIN_LINKS = 3
EDGE_MAX_LINKS = 8


class PeeringOptions(Struct, frozen=True):
    listen: str = "[::]:0"
    bootstrap: Sequence[str] = ()
    advertise: str | None = None
    """HOST:PORT at which others reach us, where a forwarded port makes that differ from `listen`."""
    edge: bool = False
    min_links: int = 8
    max_links: int = 64
    lan_discovery: bool = False
    port_mapping: bool = False
    """By UPnP. It does nothing on an edge node, or beside `advertise`."""

    @property
    def link_capacity(self) -> int:
        return min(self.max_links, EDGE_MAX_LINKS) if self.edge else self.max_links

    @property
    def wanted_links(self) -> int:
        return min(self.min_links, EDGE_MIN_LINKS if self.edge else self.min_links, self.link_capacity)
