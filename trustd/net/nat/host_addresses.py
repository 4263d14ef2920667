"""The system knows this host's addresses and routers. Asking it for them blocks."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from ipaddress import ip_address
from pathlib import Path
from sys import byteorder

import ifaddr

REFRESH_SECONDS = 60.0


class HostAddresses:
    """It keeps the addresses and routers that the system named last."""

    def __init__(self) -> None:
        self.interfaces: list[str] = []
        self.routers: list[str] = []

    async def refresh(self) -> None:
        self.interfaces, self.routers = await asyncio.to_thread(lambda: (interface_addresses(), [*routers()]))

    async def follow(self) -> None:
        while True:
            await asyncio.sleep(REFRESH_SECONDS)
            await self.refresh()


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
