"""The operator's allows and blocks, which outrank every opinion."""

import asyncio
from collections.abc import Iterator
from math import inf
from typing import Literal

from msgspec.structs import replace

from trustd.node.changes import ClockJumped, RuleChanged, VoicesChanged
from trustd.node.clock import Misdated
from trustd.node.context import Context
from trustd.node.timing import Alarm
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.spans import RangeLengths
from trustd.protocol.subjects import canonical_target
from trustd.store.interface import Edit
from trustd.store.rows import Rule
from trustd.trust.evidence import HOUR

MAX_RULES = 10_000
MAX_REASON = 256
_CHANGES_BETWEEN_YIELDS = 64
_SHORTEST_PAUSE = 0.25


class Rules:
    """An expired rule is kept until its room is needed, so that a clock that ran ahead deletes none."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._rules = context.tables.rules
        self._alarm = Alarm()
        self._next_expiry = inf
        self._lengths = RangeLengths(self._rules)
        context.changes.subscribe(ClockJumped, lambda _: self._alarm.ring())

    async def put(
        self, target: str, action: Literal["allow", "block"], reason: str, expires: float | None
    ) -> str:
        """Returns the target's canonical spelling."""
        target, now = canonical_target(target), self._context.now()
        if expires is not None and expires <= now:
            raise InvalidInputError("the expiry is in the past")
        if len(reason) > MAX_REASON:
            raise InvalidInputError(f"the reason is longer than {MAX_REASON} characters")
        rule = Rule(action, reason, now, expires)
        async with self._context.store.changing() as write:
            making_way = [] if target in self._rules else self._making_way()
            await write([*(Edit("rules", each, None) for each in making_way), Edit("rules", target, rule)])
            for each in making_way:
                del self._rules[each]
            self._rules[target] = rule
            self._lengths.note(target)
            self._changed(target, action, reason)
            if expires is not None and expires < self._next_expiry:
                self._alarm.ring()
        return target

    async def remove(self, target: str) -> bool:
        target = canonical_target(target)
        async with self._context.store.changing() as write:
            if target not in self._rules:
                return False
            await write([Edit("rules", target, None)])
            if in_force := self._in_force(self._rules.pop(target)):
                self._changed(target, "rule-removed", "removed by the operator")
        return in_force

    def copy(self, target: str, other: str) -> None:
        """The other target gets the same rule, unless it has one, or there is no room."""
        for _, _, rule in self.edits_to_copy(target, other):
            self._rules[other] = rule
            self._changed(other, rule.action, rule.reason)
            self._alarm.ring()

    def edits_to_copy(self, target: str, other: str) -> list[Edit]:
        is_due = target in self._rules and other not in self._rules and len(self._rules) < MAX_RULES
        return [Edit("rules", other, self._rules[target])] if is_due else []

    def current(self) -> Iterator[tuple[str, Rule]]:
        return ((target, rule) for target, rule in self._rules.items() if self._in_force(rule))

    def match(self, subject: str) -> tuple[str, Rule] | None:
        """The rule on the subject itself, or else on the narrowest range that holds it."""
        if not self._rules:
            return None
        for target in (subject, *self._lengths.around(subject)):
            if (rule := self._rules.get(target)) is not None and self._in_force(rule):
                return target, rule
        return None

    def action_on_node(self, node: str) -> str | None:
        found = self.match(f"node:{node}") if self._rules else None
        return found[1].action if found else None

    def redate(self, misdated: Misdated) -> None:
        """A rule made under a wrong clock keeps its length."""
        for target, rule in list(self._rules.items()):
            if misdated.covers(rule.created):
                created = misdated.corrected(rule.created, self._context.now())
                expires = rule.expires and rule.expires + created - rule.created
                self._rules[target] = replace(rule, created=created, expires=expires)
                self._context.changes.publish(RuleChanged(target))
        self._alarm.ring()

    async def run(self) -> None:
        """Announce the rules that expire, and those that a corrected clock puts back in force."""
        while True:
            now = self._context.now()
            timed = [(target, rule) for target, rule in self._rules.items() if rule.expires is not None]
            ends = [rule.expires or 0.0 for _, rule in timed]
            self._next_expiry = min((end for end in ends if end > now), default=inf)
            turned = [each for each, end in zip(timed, ends, strict=True) if each[1].lapsed != (end <= now)]
            for done, (target, rule) in enumerate(turned, 1):
                if self._rules.get(target) is rule:
                    self._rules[target] = replace(rule, lapsed=not rule.lapsed)
                    said = (rule.action, "in force again") if rule.lapsed else ("rule-removed", "expired")
                    self._changed(target, *said)
                if done % _CHANGES_BETWEEN_YIELDS == 0:
                    await asyncio.sleep(0)
            await asyncio.sleep(_SHORTEST_PAUSE)
            await self._alarm.wait(min(HOUR, self._next_expiry - self._context.now()))

    def _in_force(self, rule: Rule) -> bool:
        return rule.expires is None or rule.expires > self._context.now()

    def _making_way(self) -> list[str]:
        """Name the rules that must go before there is room for another."""
        if len(self._rules) < MAX_RULES:
            return []
        lapsed = [target for target, rule in self._rules.items() if rule.lapsed]
        if len(self._rules) - len(lapsed) >= MAX_RULES:
            raise InvalidInputError(f"there are {MAX_RULES} rules already; remove some, or use ranges")
        return lapsed

    def _changed(self, target: str, kind: str, detail: str) -> None:
        self._context.events.emit(kind, target, detail)
        self._context.changes.publish(RuleChanged(target))
        if target.startswith("node:"):
            self._context.changes.publish(VoicesChanged(target.removeprefix("node:")))
