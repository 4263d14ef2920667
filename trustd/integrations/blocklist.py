"""The daemon's blocklist, as the adapters that ban addresses hold it."""

from bisect import bisect_right
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network
from typing import Self

from trustd.client import endpoints, requests
from trustd.client.blocking import Client

Address = IPv4Address | IPv6Address
Network = IPv4Network | IPv6Network


def peer_address(text: str) -> Address | None:
    """None for a peer without an IP address, such as one on I2P."""
    try:
        address = ip_address(text.strip().partition("%")[0])
    except ValueError:
        return None
    address = getattr(address, "ipv4_mapped", None) or address
    return None if address.is_unspecified else address


class Blocklist:
    """Never changes, so threads may share one."""

    def __init__(self, cidr: str = "") -> None:
        self._cidr = cidr
        self.networks: list[Network] = [ip_network(line) for line in cidr.split()]
        self.members = frozenset(self.networks)
        self._starts = [(each.version, int(each.network_address)) for each in self.networks]

    def refreshed(self, client: Client) -> Self:
        """Blocks. The very same object while nothing has changed."""
        cidr = client.call(endpoints.BLOCKLIST, requests.BlocklistFormat("cidr"))
        return self if cidr == self._cidr else type(self)(cidr)

    def __contains__(self, address: Address) -> bool:
        # The daemon sends the ranges sorted and disjoint.
        after = bisect_right(self._starts, (address.version, int(address)))
        return after > 0 and address in self.networks[after - 1]
