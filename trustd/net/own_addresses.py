"""This host's addresses and routers. Asking the system for them blocks."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from sys import byteorder

import ifaddr

from trustd.net.addresses import Scope, is_ipv6, machine, scope
from trustd.net.sockets import Sockets


def interface_addresses() -> list[str]:
    with suppress(OSError):  # Android may refuse.
        found = (each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips)
        return [each if isinstance(each, str) else each[0] for each in found]
    return []


def listening_hosts(sockets: Sockets, interfaces: Iterable[str]) -> list[str]:
    """Where the sockets can be dialled: IPv4 first, one host of each /64, and loopback for want of any."""
    if sockets.source is not None:
        return [sockets.source]
    usable = {machine(host): host for host in interfaces if scope(host) >= Scope.PRIVATE}
    hosts = filter(sockets.can_reach, usable.values())
    return sorted(hosts, key=lambda host: (is_ipv6(host), -scope(host))) or ["127.0.0.1"]


def routers() -> Iterator[str]:
    """The gateways of the routing tables, where Linux shows them."""
    with suppress(OSError, ValueError, IndexError):
        for line in Path("/proc/net/route").read_text(errors="replace").splitlines()[1:]:
            if gateway := int(line.split()[2], 16):
                yield str(ip_address(gateway.to_bytes(4, byteorder)))
    with suppress(OSError, ValueError, IndexError):
        for line in Path("/proc/net/ipv6_route").read_text(errors="replace").splitlines():
            if gateway := int(line.split()[4], 16):
                yield str(ip_address(gateway.to_bytes(16)))
