"""Whether others can dial us. Only a node that they can dial offers itself to routing tables.

A reply to our own datagram passes any NAT, so the test is a TCP connection that a peer dials back.
The answer is kept by realm, since a node may be open to its LAN, or on IPv6, and closed otherwise.
"""

from collections.abc import Callable

from msgspec import Struct

from trustd.net.addresses import Endpoint, Scope, is_ipv6, is_numeric, may_name, scope

DIAL_BACK_SECONDS = 3.0
MAX_RETRY_SECONDS = 900.0


class _Realm(Struct):
    seen: str | None = None
    reachable: bool | None = None
    tries: int = 0
    next_try: float = 0.0


class Reachability:
    def __init__(
        self, port: int, advertised: Endpoint | None, edge: bool, on_change: Callable[[], None]
    ) -> None:
        self._port = advertised[1] if advertised else port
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
        return self._port if is_open and not self._edge else 0

    def public_address(self) -> Endpoint | None:
        widest = self._widest()
        return self._advertised or ((widest.seen, self._port) if widest and widest.seen else None)

    def hopeful_address(self) -> Endpoint | None:
        """The public address, unless it is known or taken to be closed."""
        return self.public_address() if self._advertised or self.is_member else None

    def seen_hosts(self) -> list[str]:
        """Our addresses as the operator gave them and as peers see them."""
        advertised = [self._advertised[0]] if self._advertised else []
        return advertised + [realm.seen for realm in self._realms.values() if realm.seen]

    def dialable_address(self) -> Endpoint | None:
        """Numeric, since a name in a record could be pointed at anything."""
        if self._advertised and is_numeric(self._advertised[0]):
            return self._advertised
        widest = self._widest()
        if widest is None or widest.seen is None or not (self._advertised or widest.reachable):
            return None
        return widest.seen, self._port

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
            self._realms[scope(by), is_ipv6(by)] = _Realm(seen)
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
        return self._port

    def _realm(self, host: str) -> _Realm:
        key = scope(host), is_ipv6(host)
        return self._realms.get(key) or self._realms.setdefault(key, _Realm())

    def _widest(self) -> _Realm | None:
        known = [
            ((reach, bool(realm.reachable), not ipv6), realm)
            for (reach, ipv6), realm in self._realms.items()
            if realm.seen or realm.reachable is not None
        ]
        return max(known, key=lambda ranked: ranked[0])[1] if known else None
