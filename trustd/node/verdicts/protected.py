"""The addresses that hearsay never bans, so that no friend's mistake cuts this host off from its own side."""

from functools import lru_cache
from ipaddress import IPv4Network, IPv6Network, ip_network

from trustd.node.changes import RangeBansChanged, TnlChanged
from trustd.node.context import Context
from trustd.node.timing import elapsed
from trustd.node.witnesses import Witnesses
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.spans import Span, span_of
from trustd.protocol.subjects import canonical

_NOT_PUBLIC = {
    "a loopback address": "127.0.0.0/8 ::1/128",
    "a private address": "10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 fc00::/7 fec0::/10",
    "a carrier's NAT address": "100.64.0.0/10",
    "a link-local address": "169.254.0.0/16 fe80::/10",
    "a multicast address": "224.0.0.0/4 ff00::/8",
    "a reserved address": "0.0.0.0/8 192.0.0.0/24 198.18.0.0/15 240.0.0.0/4 ::/128 ::ffff:0:0/96",
}
_HOSTS_KEPT_FOR = 1.0

Protections = dict[str, tuple[Span, str]]
"""By subject: its addresses, and what they are."""


@lru_cache(maxsize=1)  # A simulation starts thousands of nodes.
def not_public(shared_ranges: tuple[str, ...]) -> Protections:
    """Raises InvalidInputError if one of the shared ranges is none."""
    nets = {ip_network(each): what for what, listed in _NOT_PUBLIC.items() for each in listed.split()}
    for text in shared_ranges:
        try:
            shared = ip_network(text.strip().removeprefix("ip:"), strict=False)
        except ValueError as error:
            raise InvalidInputError(f"bad setting shared_ranges: {error}") from None
        nets = {part: what for net, what in nets.items() for part in _without(net, shared)}
    subjects = {f"ip:{net}": what for net, what in nets.items()}
    return {subject: (span, what) for subject, what in subjects.items() if (span := span_of(subject))}


def _without(
    net: IPv4Network | IPv6Network, cut: IPv4Network | IPv6Network
) -> list[IPv4Network | IPv6Network]:
    if net.version != cut.version or not net.overlaps(cut):
        return [net]
    return [] if cut.prefixlen <= net.prefixlen else list(net.address_exclude(cut))  # type: ignore[arg-type]


class Protected:
    def __init__(self, context: Context, witnesses: Witnesses) -> None:
        self._context = context
        self._weights, self._tnl = witnesses.weights, witnesses.tnl
        self._ranges = not_public(context.settings.shared_ranges)
        self._hosts: Protections = {}
        self._stale_at = 0.0
        context.changes.subscribe(TnlChanged, self._outdate)

    def all(self) -> Protections:
        return self._ranges | self._current_hosts()

    def why(self, subject: str) -> str | None:
        """What the address or range is, if it is protected."""
        if (span := span_of(subject)) is None:
            return None
        if (host := self._current_hosts().get(subject)) is not None:
            return host[1]
        return next((what for wider, what in self._ranges.values() if wider.holds(span)), None)

    def _outdate(self, _: TnlChanged) -> None:
        self._stale_at = 0.0

    def _current_hosts(self) -> Protections:
        if elapsed() >= self._stale_at:
            self._stale_at = elapsed() + _HOSTS_KEPT_FOR
            tnl, hosts = self._tnl.entries, dict(self._context.network.vital_hosts())
            for node in [node for node in tnl if self._weights.is_followed(node, even_if_refused=True)]:
                self._tnl.locate(node)
                hosts |= dict.fromkeys(tnl[node].hosts, "a friend's address")
            subjects = {canonical(f"ip:{host}"): what for host, what in hosts.items()}
            current = {
                subject: (span, what) for subject, what in subjects.items() if (span := span_of(subject))
            }
            if current != self._hosts:
                changed, self._hosts = sorted(current.keys() ^ self._hosts.keys()), current
                self._context.changes.publish(RangeBansChanged(changed))
        return self._hosts
