"""Addresses as people write them, and what follows from where a host is."""

import re
from enum import IntEnum
from functools import lru_cache
from ipaddress import IPv6Address, ip_address, ip_network

from trustd.protocol.errors import InvalidInputError

MAX_PORT = 65535
MAX_CACHED_HOSTS = 1024

Endpoint = tuple[str, int]
"""A numeric host and a port."""

_ADDRESS = re.compile(r"(?:\[(?P<v6>[^\[\]]+)\]|(?P<host>[^:\[\]]+)):(?P<port>[0-9]{1,9})")
_HOST_NAME = re.compile(r"(?=.{1,254}$)(?:[a-z0-9_][a-z0-9_-]{0,62}\.)*[a-z_0-9][a-z0-9_-]{0,62}\.?")


class Scope(IntEnum):
    """From how far away a host can be reached."""

    NOWHERE = 0
    LOOPBACK = 1
    PRIVATE = 2
    PUBLIC = 3


_RANGES = [
    (ip_network(network), reach)
    for reach, networks in (
        (Scope.LOOPBACK, "127.0.0.0/8 ::1/128"),
        (Scope.PRIVATE, "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 198.18.0.0/15 fc00::/7"),
        # 6to4 and Teredo addresses can wrap a private one.
        (Scope.NOWHERE, "0.0.0.0/8 169.254.0.0/16 192.0.0.0/24 224.0.0.0/3 2002::/16 2001::/32"),
        (Scope.PUBLIC, "0.0.0.0/0 2000::/3"),
    )
    for network in networks.split()
]


def parse_address(text: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT` or `[IPV6]:PORT`. The host may be a name."""
    problem = f"{text[:80]!r} is not an address"
    match = _ADDRESS.fullmatch(text.strip())
    if match is None:
        raise InvalidInputError(f"{problem}: write HOST:PORT, or [HOST]:PORT for IPv6")
    port = int(match["port"])
    if port > MAX_PORT:
        raise InvalidInputError(f"{problem}: a port is at most {MAX_PORT}")
    try:
        return plain(str(IPv6Address(match["v6"]))) if match["v6"] else _host(match["host"]), port
    except ValueError:
        raise InvalidInputError(f"{problem}: its host is neither an IP address nor a host name") from None


def _host(text: str) -> str:
    name = text.encode("idna").decode().lower()
    if name.rstrip(".").rpartition(".")[2].isdigit() or not _HOST_NAME.fullmatch(name):
        return str(ip_address(name))
    return name


def format_address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if is_ipv6(host) else f"{host}:{port}"


def is_ipv6(host: str) -> bool:
    return ":" in host


def is_numeric(host: str) -> bool:
    try:
        ip_address(host)
    except ValueError:
        return False
    return True


def plain(host: str) -> str:
    """A dual-stack socket shows IPv4 peers as mapped IPv6 addresses; this undoes that."""
    if not host.startswith("::ffff:"):
        return host
    return host.removeprefix("::ffff:") if "." in host else str(IPv6Address(host).ipv4_mapped or host)


def is_local(host: str) -> bool:
    """Limits by address spare these two, which all the nodes of a testnet share."""
    return host in ("127.0.0.1", "::1")


@lru_cache(MAX_CACHED_HOSTS)
def scope(host: str) -> Scope:
    address = ip_address(host)
    return next((reach for network, reach in _RANGES if address in network), Scope.NOWHERE)


def may_name(speaker: str, named: str) -> bool:
    """Whether a peer at one host may send us to another: never to a more private one than its own."""
    return scope(named) >= (scope(speaker) or Scope.PRIVATE)


@lru_cache(MAX_CACHED_HOSTS)
def machine(host: str) -> str:
    """What counts as one address: a public IPv6 host commands a whole /64."""
    return _prefix(host, 64) if is_ipv6(host) and scope(host) is Scope.PUBLIC else host


@lru_cache(MAX_CACHED_HOSTS)
def block(host: str) -> str:
    """What one party can cheaply command: a public /24 or /48. On a private network, one address."""
    return _prefix(host, 48 if is_ipv6(host) else 24) if scope(host) is Scope.PUBLIC else host


def _prefix(host: str, bits: int) -> str:
    return str(ip_network((host, bits), strict=False))
