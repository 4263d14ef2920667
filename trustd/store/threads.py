"""How the event loop waits for the disk."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from threading import Thread
from typing import Any, TypeVar

from trustd.store.errors import DamagedError, StoreError
from trustd.store.schema import explaining

Result = TypeVar("Result")
_Job = tuple[asyncio.Future[Any], Callable[..., Any], Sequence[object]]


class DatabaseThread:
    """Runs the calls on one connection, in order. An executor's hand-over would cost more than most calls."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._stopped = False
        self.damage: str | None = None
        self.start(name)

    def start(self, name: str) -> None:
        # A store that is never closed must not keep its program from ending.
        Thread(target=self._work, name=name, daemon=True).start()

    def run(self, call: Callable[..., Result], *arguments: object) -> asyncio.Future[Result]:
        if self._stopped:
            raise StoreError(f"the database {self._path} is closed")
        outcome: asyncio.Future[Result] = self._loop.create_future()
        self._jobs.put((outcome, call, arguments))
        return outcome

    async def stop(self, close: Callable[[], None] | None) -> None:
        closed = self.run(close or (lambda: None))
        self._stopped = True
        self._jobs.put(None)
        await asyncio.shield(closed)

    def _work(self) -> None:
        while job := self._jobs.get():
            if not job[0].cancelled():
                self._do(*job)
            del job  # Or an idle thread would hold on to a whole batch.

    def _do(
        self, outcome: asyncio.Future[Any], call: Callable[..., Any], arguments: Sequence[object]
    ) -> None:
        result = failure = None
        try:
            with explaining(self._path):
                result = call(*arguments)
        except Exception as error:
            failure = error
            if isinstance(error, DamagedError):
                self.damage = str(error)
        with suppress(RuntimeError):  # The loop has closed, so nobody waits.
            self._loop.call_soon_threadsafe(_settle, outcome, result, failure)


def _settle(outcome: asyncio.Future[Any], result: object, failure: Exception | None) -> None:
    if outcome.cancelled():
        return
    if failure is None:
        outcome.set_result(result)
    else:
        outcome.set_exception(failure)


async def write_whole(write: Coroutine[Any, Any, None]) -> None:
    await to_its_end(asyncio.create_task(write, name="write to the store"))


async def to_its_end(task: asyncio.Task[Result]) -> Result:
    """A thread cannot be interrupted, so a cancelled caller first waits until memory and disk agree."""
    try:
        return await asyncio.shield(task)
    except asyncio.CancelledError:
        await asyncio.wait([task])
        if not task.cancelled():
            task.exception()
        raise
