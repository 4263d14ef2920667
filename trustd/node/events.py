"""The event log: who was challenged or punished, when, on what evidence, and which verdicts changed."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress

import structlog

from trustd.store.interface import Store
from trustd.store.rows import Event

log = structlog.get_logger()

_ROUTINE = frozenset({"verdict", "challenge-passed", "challenge-unanswered"})


class Events:
    def __init__(self, store: Store, now: Callable[[], float]) -> None:
        self._store = store
        self._now = now
        self.counts: Counter[str] = Counter()
        self._news: asyncio.Event | None = None

    def emit(self, kind: str, subject: str, detail: str, **evidence: str | float) -> None:
        self._store.log(Event(self._store.last_event + 1, self._now(), kind, subject, detail, evidence))
        self.counts[kind] += 1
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
