"""The operator's allows and blocks, which outrank every opinion."""

from collections.abc import Callable, Iterator
from ipaddress import IPv4Network, IPv6Network, ip_address, ip_network
from typing import Literal

from trustd.node.context import Context
from trustd.node.timing import Alarm
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical
from trustd.store.rows import Rule
from trustd.trust.evidence import HOUR

MAX_RULES = 10_000
MAX_REASON = 256
_MAPPED_PREFIX = 96

Range = IPv4Network | IPv6Network


def canonical_target(text: str) -> str:
    """A subject, or an address or address range with or without `ip:`."""
    text = text.strip()
    named = text[:3].lower() == "ip:"
    try:
        block = ip_network(text[3:].strip() if named else text, strict=False)
    except ValueError as error:
        if "/" in text and (named or ":" not in text):
            raise InvalidInputError(f"{text[:80]!r} is not an address range: {error}") from None
        return canonical(text)
    if block.num_addresses == 1:
        return canonical(f"ip:{block.network_address}")
    if isinstance(block, IPv6Network) and (mapped := block.network_address.ipv4_mapped):
        return f"ip:{mapped}/{block.prefixlen - _MAPPED_PREFIX}"
    return f"ip:{block}"


class Rules:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._rules = context.tables.rules
        self._alarm = Alarm()
        self._prefix_lengths = self._lengths_in_use()
        self.on_lifted: list[Callable[[], None]] = []

    async def put(
        self, target: str, action: Literal["allow", "block"], reason: str, expires: float | None
    ) -> str:
        """Returns the target's canonical spelling."""
        target, now = canonical_target(target), self._context.now()
        if expires is not None and expires <= now:
            raise InvalidInputError("the expiry is in the past")
        if len(reason) > MAX_REASON:
            raise InvalidInputError(f"the reason is longer than {MAX_REASON} characters")
        if target not in self._rules and len(self._rules) >= MAX_RULES:
            raise InvalidInputError(f"there are {MAX_RULES} rules already; remove some, or use ranges")
        self._rules[target] = Rule(action, reason, now, expires)
        self._changed(target, action, reason)
        await self._context.store.sync()
        return target

    async def remove(self, target: str) -> bool:
        target = canonical_target(target)
        if self._rules.pop(target, None) is None:
            return False
        self._changed(target, "rule-removed", "removed by the operator")
        await self._context.store.sync()
        return True

    def current(self) -> Iterator[tuple[str, Rule]]:
        return ((target, rule) for target, rule in self._rules.items() if self._in_force(rule))

    def match(self, subject: str) -> tuple[str, Rule] | None:
        """The rule on the subject itself, or else on the narrowest range that holds it."""
        if not self._rules:
            return None
        for target in self._targets(subject):
            if (rule := self._rules.get(target)) is not None and self._in_force(rule):
                return target, rule
        return None

    def action_on_node(self, node: str) -> str | None:
        found = self.match(f"node:{node}") if self._rules else None
        return found[1].action if found else None

    async def run(self) -> None:
        """Drop rules as they expire, so that watchers hear of it."""
        while True:
            for target in [target for target, rule in self._rules.items() if not self._in_force(rule)]:
                del self._rules[target]
                self._changed(target, "rule-removed", "expired")
            now = self._context.now()
            await self._alarm.wait(min([HOUR, *(r.expires - now for r in self._rules.values() if r.expires)]))

    def _in_force(self, rule: Rule) -> bool:
        return rule.expires is None or rule.expires > self._context.now()

    def _targets(self, subject: str) -> Iterator[str]:
        yield subject
        if self._prefix_lengths and subject.startswith("ip:"):
            address = ip_address(subject[3:])
            for length in self._prefix_lengths:
                if length < address.max_prefixlen:
                    yield f"ip:{ip_network((address, length), strict=False)}"

    def _lengths_in_use(self) -> list[int]:
        ranges = (target for target in self._rules if target.startswith("ip:") and "/" in target)
        return sorted({int(target.rpartition("/")[2]) for target in ranges}, reverse=True)

    def _changed(self, target: str, kind: str, detail: str) -> None:
        self._prefix_lengths = self._lengths_in_use()
        self._context.events.emit(kind, target, detail)
        if not (target.startswith("ip:") and "/" in target):
            self._context.changes.subject(target)
        self._context.changes.everything()
        if target not in self._rules:
            for listener in self.on_lifted:
                listener()
        self._alarm.ring()
