"""Merges the blocklist into a libtorrent IP filter that the application also writes to.

A range's flags are 32 bits, of which libtorrent tests the lowest. A second bit marks the ranges that we
blocked, so only those are ever opened again, and a rule that the application adds later takes them over.
"""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from functools import cached_property
from ipaddress import ip_address
from typing import Protocol

from trustd.integrations.blocklist import Network

BLOCKED = 1
OURS = BLOCKED | 1 << 30


class IpFilter(Protocol):
    def access(self, address: str, /) -> int: ...
    def add_rule(self, first: str, last: str, flags: int, /) -> None: ...
    def export_filter(self) -> tuple[list[tuple[str, str]], list[tuple[str, str]]]: ...


def merge(ip_filter: IpFilter, lifted: Iterable[Network], blocked: Iterable[Network]) -> None:
    for first, last, flags in _Runs(ip_filter).within(lifted):
        if flags & OURS == OURS:
            ip_filter.add_rule(first, last, flags & ~OURS)
    for first, last, flags in _Runs(ip_filter).within(blocked):
        if not flags & BLOCKED:
            ip_filter.add_rule(first, last, flags | OURS)


def holds(ip_filter: IpFilter, networks: Iterable[Network]) -> bool:
    """Whether both ends of each are blocked."""
    return all(ip_filter.access(str(each[end])) & BLOCKED for each in networks for end in (0, -1))


class _Runs:
    def __init__(self, ip_filter: IpFilter) -> None:
        self._filter = ip_filter

    def within(self, networks: Iterable[Network]) -> Iterator[tuple[str, str, int]]:
        """Cut the networks into runs of equal flags."""
        for network in networks:
            first, last = int(network.network_address), int(network.broadcast_address)
            starts = [first]
            if first < last:
                edges = self._edges[network.version]
                starts += edges[bisect_right(edges, first) : bisect_right(edges, last)]
            address = type(network.network_address)
            for start, following in zip(starts, [*starts[1:], last + 1], strict=True):
                text = str(address(start))
                yield text, str(address(following - 1)), self._filter.access(text)

    @cached_property
    def _edges(self) -> dict[int, list[int]]:
        """Costly for a big filter, and needed only for ranges."""
        return {
            version: [int(ip_address(first)) for first, _ in ranges]
            for version, ranges in zip((4, 6), self._filter.export_filter(), strict=True)
        }
