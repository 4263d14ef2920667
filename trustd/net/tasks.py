"""Background tasks with an owner, a name and a bound."""

import asyncio
from collections.abc import Coroutine
from typing import Any

import structlog

log = structlog.get_logger()


class Tasks:
    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._running: set[asyncio.Task[Any]] = set()
        self._closed = False

    def spawn(self, name: str, work: Coroutine[Any, Any, object]) -> bool:
        """Start `work`, or drop it and return False when full or closed."""
        if self._closed or len(self._running) >= self._capacity:
            work.close()
            return False
        task = asyncio.create_task(work, name=name)
        self._running.add(task)
        task.add_done_callback(self._finished)
        return True

    async def idle(self) -> None:
        """Wait until every task has ended, those started meanwhile included."""
        while self._running:
            await asyncio.wait(self._running)

    async def close(self) -> None:
        self._closed = True
        for task in sorted(self._running, key=asyncio.Task.get_name):
            task.cancel()
        await self.idle()

    def _finished(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        if not task.cancelled() and (error := task.exception()) is not None:
            log.error("task failed", task=task.get_name(), exc_info=error)
