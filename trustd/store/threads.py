"""How the event loop waits for the disk."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from trustd.store.errors import DamagedError, StoreError
from trustd.store.schema import explaining

Result = TypeVar("Result")


class DatabaseThread:
    """Runs the calls on one connection, in order."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._executor = ThreadPoolExecutor(1, name)
        self._stopped = False
        self.damage: str | None = None

    def run(self, call: Callable[..., Result], *arguments: object) -> asyncio.Future[Result]:
        if self._stopped:
            raise StoreError(f"the database {self._path} is closed")
        return asyncio.get_running_loop().run_in_executor(self._executor, self._explain, call, arguments)

    async def stop(self, close: Callable[[], None] | None) -> None:
        closed = self.run(close or (lambda: None))
        self._stopped = True
        self._executor.shutdown(wait=False)
        await closed

    def _explain(self, call: Callable[..., Result], arguments: Sequence[object]) -> Result:
        try:
            with explaining(self._path):
                return call(*arguments)
        except DamagedError as error:
            self.damage = str(error)
            raise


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
