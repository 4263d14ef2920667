"""One port, on both UDP and TCP."""

import errno
import os
import socket
from collections.abc import Iterator
from contextlib import ExitStack, suppress

from trustd.net.addresses import Endpoint, format_address, is_ipv6, plain

MAX_PORT_TRIES = 20
BACKLOG = 256
READ_BYTES = 2048
RECEIVE_BUFFER_BYTES = 1 << 20
LINK_BUFFER_BYTES = 64 * 1024
"""Small, because TLS keeps for good as much memory as it was ever handed at once."""

_WILDCARDS = ("::", "0.0.0.0")
_NO_IPV6 = (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL, errno.EPROTONOSUPPORT)
_NO_ROUTE = (errno.ENETUNREACH, errno.EADDRNOTAVAIL, errno.EHOSTUNREACH, errno.ENETDOWN)


class ListenError(Exception):
    """The listening address cannot be used; the message says why."""


class Sockets:
    def __init__(self, host: str, port: int) -> None:
        """Bind a numeric host. `::` takes IPv4 too, and IPv4 alone where there is no IPv6."""
        try:
            self.tcp, self.udp = _bind(host, port)
        except OSError as error:
            raise ListenError(f"cannot listen on {format_address(host, port)}: {explain(error)}") from None
        self.host: str = self.tcp.getsockname()[0]
        self.port: int = self.tcp.getsockname()[1]
        self.source = None if self.host in _WILDCARDS else self.host
        """Where we dial from, so that peers see one address on UDP and TCP."""

    def can_reach(self, host: str) -> bool:
        return self.host == "::" or is_ipv6(host) == is_ipv6(self.host)

    def send(self, datagram: bytes, to: Endpoint) -> bool:
        """False if there is no route. Any other failure is a lost datagram: nothing is queued."""
        host, port = to
        try:
            self.udp.sendto(datagram, (f"::ffff:{host}" if self.host == "::" and "." in host else host, port))
        except OSError as error:
            return error.errno not in _NO_ROUTE
        return True


def waiting_datagrams(udp: socket.socket, most: int) -> Iterator[tuple[bytes, tuple[str, int]]]:
    with suppress(OSError):
        for _ in range(most):
            yield udp.recvfrom(READ_BYTES)


def has_route(source: str, destination: str) -> bool:
    """Whether we still have this address, and a route from it. Sends nothing."""
    try:
        with socket.socket(_family(source), socket.SOCK_DGRAM) as probe:
            probe.bind((source, 0))
            probe.connect((destination, 1))
    except OSError as error:
        return error.errno not in _NO_ROUTE
    return True


def source_towards(destination: str) -> str | None:
    """Our address on the route to a host. Sends nothing."""
    with suppress(OSError), socket.socket(_family(destination), socket.SOCK_DGRAM) as probe:
        probe.connect((destination, 1))
        return str(probe.getsockname()[0])
    return None


def endpoint_of(socket_address: tuple[str, int]) -> Endpoint:
    return plain(socket_address[0]), socket_address[1]


def explain(error: OSError) -> str:
    if error.errno == errno.EADDRNOTAVAIL:
        return "this host has no such address"
    if error.errno is not None and error.errno > 0:
        return os.strerror(error.errno).lower()
    return (error.strerror or "the connection failed").lower()


def _family(host: str) -> socket.AddressFamily:
    return socket.AF_INET6 if is_ipv6(host) else socket.AF_INET


def _bind(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    # A port that is free on TCP may be taken on UDP.
    for _ in range(MAX_PORT_TRIES if port == 0 else 0):
        with suppress(OSError):
            return _bind_both(host, port)
    try:
        return _bind_both(host, port)
    except OSError as error:
        if host == "::" and error.errno in _NO_IPV6:
            return _bind("0.0.0.0", port)
        raise


def _bind_both(host: str, port: int) -> tuple[socket.socket, socket.socket]:
    family = _family(host)
    with ExitStack() as opened:
        tcp = opened.enter_context(socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP))
        udp = opened.enter_context(socket.socket(family, socket.SOCK_DGRAM))
        for each in (tcp, udp):
            each.setblocking(False)
            if host == "::":
                each.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 0)
        if os.name == "posix":
            tcp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, RECEIVE_BUFFER_BYTES)
        tcp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, LINK_BUFFER_BYTES)
        tcp.bind((host, port))
        udp.bind((host, tcp.getsockname()[1]))
        tcp.listen(BACKLOG)
        opened.pop_all()
    return tcp, udp
