"""Notes where the blocklist has changed, so that an enforcer can ask for just that.

It notes the place and not the change, which is worked out when it is asked for. So an enforcer may be told of
a place twice, but misses none.
"""

import asyncio
from collections.abc import Sequence
from itertools import islice, takewhile

from trustd.node.changes import ClockJumped, RangeBansChanged, RuleChanged
from trustd.node.context import Context
from trustd.protocol.spans import EVERYTHING

MAX_JOURNAL = 16_384


class Journal:
    def __init__(self, context: Context) -> None:
        self._rng = context.rng
        self._run = ""
        """It is empty until somebody takes a cursor, and until then nothing is noted."""
        self._changed: dict[str, int] = {}
        self._latest = self._forgotten = 0
        self.waiting: set[asyncio.Event] = set()
        """These are set at the next change."""
        context.changes.subscribe(RuleChanged, lambda change: self.note([change.target]))
        context.changes.subscribe(RangeBansChanged, lambda change: self.note(change.subjects))
        context.changes.subscribe(
            ClockJumped, lambda _: self.note([f"ip:{each.cidr}" for each in EVERYTHING])
        )

    def cursor(self) -> str:
        self._run = self._run or self._rng.randbytes(8).hex()
        return f"{self._run}.{self._latest}"

    def note(self, subjects: Sequence[str]) -> None:
        for subject in subjects if self._run else ():
            if subject.startswith("ip:"):
                self._changed.pop(subject, None)
                self._changed[subject] = self._latest = self._latest + 1
                if len(self._changed) > MAX_JOURNAL:  # The newer half serves those who keep up.
                    self._changed = dict(islice(self._changed.items(), MAX_JOURNAL // 2, None))
                    self._forgotten = next(iter(self._changed.values())) - 1
                self.wake()

    def wake(self) -> None:
        for news in self.waiting:
            news.set()

    def changed_since(self, cursor: str) -> list[str] | None:
        """Return the addresses and ranges, or None if the journal cannot tell."""
        run, _, digits = cursor.partition(".")
        seen = int(digits) if run == self._run and digits.isdecimal() else -1
        if not self._forgotten <= seen <= self._latest:
            return None
        return list(takewhile(lambda subject: self._changed[subject] > seen, reversed(self._changed)))
