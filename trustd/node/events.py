"""The event log: who was challenged or punished, when, on what evidence, and which verdicts changed."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import structlog

from trustd.node.quotas import Allowance
from trustd.store.interface import Store
from trustd.store.rows import Event

log = structlog.get_logger()

_ROUTINE = frozenset({"verdict", "would-ban", "challenge-passed"})
_PROVOKED = frozenset(
    {
        "feedback",
        "false-feedback",
        "forgery",
        "equivocation",
        "punished",
        "reinstated",
        "key-rotated",
        "key-disputed",
    }
)
PROVOKED_PER_SECOND, PROVOKED_BURST = 1 / 60, 256
"""Of each kind that new keys can cause at will, about nodes outside the TNL. The rest are only counted."""


class Events:
    def __init__(self, store: Store, now: Callable[[], float]) -> None:
        self._store = store
        self._now = now
        self.counts: Counter[str] = Counter()
        self._provoked = Allowance(PROVOKED_PER_SECOND, PROVOKED_BURST)
        self._news: asyncio.Event | None = None

    def emit(self, kind: str, subject: str, detail: str, **evidence: str | float) -> None:
        self.counts[kind] += 1
        rationed = kind in _PROVOKED and subject.removeprefix("node:") not in self._store.tables.tnl
        if rationed and not self._provoked.take(kind):
            return
        self._store.add_event(Event(self._store.last_event + 1, self._now(), kind, subject, detail, evidence))
        (log.debug if kind in _ROUTINE else log.info)(kind, subject=subject, detail=detail)
        if self._news is not None:
            self._news.set()
            self._news = None

    async def wait(self, after: int, seconds: float) -> None:
        """Return once there is an event with a higher ID, or after that long."""
        if self._store.last_event > after:
            return
        news = self._news = self._news or asyncio.Event()
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await news.wait()
