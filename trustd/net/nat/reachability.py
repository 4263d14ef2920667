"""A node learns whether others can dial it. Only if they can does it offer itself to routing tables.

A reply to our own datagram passes any NAT, so the test is a TCP connection that a peer dials back.
The answer is kept by realm, since a node may be open to its LAN, or on IPv6, and closed otherwise.
"""

from collections.abc import Callable

from msgspec import Struct

from trustd.net.addresses import Endpoint, Scope, is_ipv6, is_numeric, may_name, scope

DIAL_BACK_SECONDS = 3.0
MAX_RETRY_SECONDS = 900.0
_PUBLIC_IPV4 = (Scope.PUBLIC, False)


class _Realm(Struct):
    seen: str | None = None
    reachable: bool | None = None
    tries: int = 0
    next_try: float = 0.0


class Reachability:
    def __init__(
        self, port: int, advertised: Endpoint | None, edge: bool, on_change: Callable[[], None]
    ) -> None:
        self._port = port
        self._mapped: Endpoint | None = None
        self._advertised, self._edge, self._on_change = advertised, edge, on_change
        self._realms: dict[tuple[Scope, bool], _Realm] = {}

    @property
    def reachable(self) -> bool | None:
        widest = self._widest()
        return None if widest is None else widest.reachable

    @property
    def is_member(self) -> bool:
        return not self._edge and (self._advertised is not None or self.reachable is not False)

    def is_member_for(self, host: str) -> bool:
        return not self._edge and (self._advertised is not None or self._realm(host).reachable is not False)

    def port_for(self, host: str) -> int:
        """The port to offer a peer at this host, or 0."""
        is_open = self._advertised is not None or self._realm(host).reachable
        return self._port_from(host) if is_open and not self._edge else 0

    def public_address(self) -> Endpoint | None:
        widest = self._widest()
        seen = (widest.seen, self._port) if widest and widest.seen else None
        return self._advertised or self._mapped or seen

    def hopeful_address(self) -> Endpoint | None:
        """The public address, unless it is on loopback, or known or taken to be closed."""
        if given := self._advertised or self._mapped:
            return given
        seen = self.public_address()
        return seen if seen and self.is_member and scope(seen[0]) > Scope.LOOPBACK else None

    def site(self) -> str | None:
        """The public IPv4 address that we share with our LAN. An edge node keeps its LAN to itself."""
        shared = (host for host in self.seen_hosts() if is_numeric(host) and _realm_of(host) == _PUBLIC_IPV4)
        return None if self._edge else next(shared, None)

    def seen_hosts(self) -> list[str]:
        """Our addresses as the operator or the router gave them, and as peers see them."""
        given = [address[0] for address in (self._advertised, self._mapped) if address]
        return given + [realm.seen for realm in self._realms.values() if realm.seen]

    def dialable_address(self) -> Endpoint | None:
        """Numeric, since a name in a record could be pointed at anything."""
        if self._advertised and is_numeric(self._advertised[0]):
            return self._advertised
        widest = self._widest()
        if widest is None or widest.seen is None or not (self._advertised or widest.reachable):
            return None
        return widest.seen, self._port_from(widest.seen)

    def mapped_to(self, mapped: Endpoint | None) -> None:
        """A router's word proves nothing, so the test begins anew."""
        if mapped != self._mapped:
            self._mapped = mapped
            if realm := self._realms.get(_PUBLIC_IPV4):
                self._realms[_PUBLIC_IPV4] = _Realm(realm.seen)
            self._on_change()

    def reached_from(self, host: str) -> None:
        realm = self._realm(host)
        if not realm.reachable:
            realm.reachable = True
            self._on_change()

    def seen_as(self, seen: str, by: str, dialled: bool) -> None:
        realm = self._realm(by)
        if not may_name(by, seen) or realm.seen == seen:
            return
        if realm.seen is None:
            realm.seen = seen
        elif dialled:
            self._realms[_realm_of(by)] = _Realm(seen)
            self._on_change()

    def reset(self) -> None:
        self._realms.clear()

    def dial_back_due(self, host: str, now: float) -> int:
        """The port that a linked peer at this host should now be asked to dial, or 0."""
        realm = self._realm(host)
        if self._edge or realm.reachable or now < realm.next_try:
            return 0
        if realm.tries:
            realm.reachable = False
        realm.next_try = now + min(MAX_RETRY_SECONDS, DIAL_BACK_SECONDS * 2 ** min(realm.tries // 2, 16))
        realm.tries += 1
        return self._port_from(host)

    def _port_from(self, host: str) -> int:
        """A forwarded port is of no use on the near side of the router."""
        if self._advertised:
            outer, port = self._advertised
            return self._port if is_numeric(outer) and scope(outer) > scope(host) else port
        return self._mapped[1] if self._mapped and _realm_of(host) == _PUBLIC_IPV4 else self._port

    def _realm(self, host: str) -> _Realm:
        key = _realm_of(host)
        return self._realms.get(key) or self._realms.setdefault(key, _Realm())

    def _widest(self) -> _Realm | None:
        known = [
            ((reach, bool(realm.reachable), not ipv6), realm)
            for (reach, ipv6), realm in self._realms.items()
            if realm.seen or realm.reachable is not None
        ]
        return max(known, key=lambda ranked: ranked[0])[1] if known else None


def _realm_of(host: str) -> tuple[Scope, bool]:
    return scope(host), is_ipv6(host)
