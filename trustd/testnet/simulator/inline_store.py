"""The real SQLite store for a simulation, which has no threads."""

import asyncio
from collections.abc import Callable
from pathlib import Path

from trustd.store.sqlite import SqliteStore
from trustd.store.threads import DatabaseThread, Result


class _Inline(DatabaseThread):
    """Makes each call at once, in no virtual time."""

    def start(self, name: str) -> None:
        """There is no thread to start."""

    def run(self, call: Callable[..., Result], *arguments: object) -> asyncio.Future[Result]:
        outcome = super().run(call, *arguments)
        if job := self._jobs.get():
            self._do(*job)
        return outcome


async def open_inline(path: Path, max_tickets: int) -> SqliteStore:
    return await SqliteStore.open(path, max_tickets, _Inline)
