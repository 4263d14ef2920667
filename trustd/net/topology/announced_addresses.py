"""A node tells others where it is in its invitations and in its address record."""

from ipaddress import ip_address

from trustd.net.addresses import Endpoint, Scope, is_ipv6, machine, scope
from trustd.net.nat.host_addresses import HostAddresses
from trustd.net.nat.reachability import Reachability
from trustd.net.overlay.datagrams import MAX_LAN_ADDRESSES, Lan, encode_endpoint
from trustd.net.sockets import Sockets

MAX_ADDRESSES = 4


class AnnouncedAddresses:
    def __init__(self, sockets: Sockets, own_hosts: HostAddresses, reachability: Reachability) -> None:
        self._sockets, self._own_hosts, self._reachability = sockets, own_hosts, reachability

    def addresses(self) -> list[Endpoint]:
        """Widest first, and loopback only for want of any other."""
        outer = self._reachability.hopeful_address()
        hosts = sorted(self.hosts()[: MAX_ADDRESSES - bool(outer)], key=scope, reverse=True)
        found = dict.fromkeys(filter(None, [outer, *((host, self._sockets.port) for host in hosts)]))
        return list(found) or [("127.0.0.1", self._sockets.port)]

    def lan(self) -> Lan | None:
        """For a node behind NAT."""
        site = self._reachability.site()
        if site is None or site in self._own_hosts.interfaces:
            return None
        hosts = [host for host in self.hosts() if scope(host) is Scope.PRIVATE][:MAX_LAN_ADDRESSES]
        packed = tuple(encode_endpoint((host, self._sockets.port)) for host in hosts)
        return Lan(ip_address(site).packed, packed) if packed else None

    def hosts(self) -> list[str]:
        """Where the sockets listen: IPv4 first, and one host of each public /64."""
        if self._sockets.source is not None:
            return [self._sockets.source]
        usable = {machine(host): host for host in self._own_hosts.interfaces if scope(host) >= Scope.PRIVATE}
        hosts = filter(self._sockets.can_reach, usable.values())
        return sorted(hosts, key=lambda host: (is_ipv6(host), -scope(host)))
