"""What the system says of this host's addresses and routers. Both block."""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from sys import byteorder

import ifaddr


def interface_addresses() -> list[str]:
    with suppress(OSError):  # Android may refuse.
        found = (each.ip for adapter in ifaddr.get_adapters() for each in adapter.ips)
        return [each if isinstance(each, str) else each[0] for each in found]
    return []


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
