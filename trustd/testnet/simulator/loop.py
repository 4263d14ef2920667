"""An event loop on virtual time: when nothing is ready, the clock jumps to the next timer.

It has no sockets and no threads. Timers that are due together run in the order that they were set.
"""

import asyncio
from collections import deque
from collections.abc import Callable, Coroutine
from contextvars import Context, copy_context
from heapq import heappop, heappush
from itertools import count
from typing import Any, TypeVar, TypeVarTuple

from msgspec import Struct

Result = TypeVar("Result")
Args = TypeVarTuple("Args")
_NO_VARIABLES = Context()


class StalledError(Exception):
    """The scenario waits for something that will not happen."""


class _Call(Struct, eq=False):
    """A handle without the bookkeeping of asyncio's own, which would be most of this loop's work."""

    callback: Callable[..., object] | None
    args: tuple[Any, ...]
    context: Context

    def cancel(self) -> None:
        self.callback, self.args = None, ()

    def cancelled(self) -> bool:
        return self.callback is None


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self, on_fault: Callable[[BaseException], None]) -> None:
        super().__init__()
        self.now = 0.0
        self._on_fault = on_fault
        self._due: deque[_Call] = deque()
        self._timers: list[tuple[float, int, _Call]] = []
        self._next_turn = count().__next__

    def run(self, work: Coroutine[Any, Any, Result], longest: float) -> Result:
        """Run `work` for at most `longest` virtual seconds, and then end every task that is left."""
        outer = asyncio._get_running_loop()
        asyncio._set_running_loop(self)
        try:
            main = asyncio.Task(work, loop=self)
            self._run_until(main, longest)
            return main.result()
        finally:
            try:
                while tasks := asyncio.all_tasks(self):
                    for task in tasks:
                        task.cancel()
                    self._run_until(asyncio.gather(*tasks, return_exceptions=True), self.now + longest)
            finally:
                self._timers.clear()
                asyncio._set_running_loop(outer)
                self.close()

    def _run_until(self, future: asyncio.Future[Any], end: float) -> None:
        ready, timers, done = self._due, self._timers, future.done
        while ready or not done():
            if ready:
                call = ready.popleft()
            elif timers and timers[0][0] <= end:
                when, _, call = heappop(timers)
                if when > self.now:
                    self.now = when
            else:
                raise StalledError(f"the scenario is still waiting after {self.now:,.0f} virtual seconds")
            if call.callback is not None:
                call.context.run(call.callback, *call.args)

    def time(self) -> float:
        return self.now

    def call_soon(  # type: ignore[override]
        self, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> _Call:
        call = _Call(callback, args, copy_context() if context is None else context)
        self._due.append(call)
        return call

    call_soon_threadsafe = call_soon  # type: ignore[assignment]

    def call_later(  # type: ignore[override]
        self, delay: float, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> _Call:
        call = _Call(callback, args, copy_context() if context is None else context)
        heappush(self._timers, (self.now + delay, self._next_turn(), call))
        return call

    def call_at(  # type: ignore[override]
        self, when: float, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> _Call:
        call = _Call(callback, args, copy_context() if context is None else context)
        heappush(self._timers, (when, self._next_turn(), call))
        return call

    def resolve_after(self, delay: float, future: asyncio.Future[Any], result: object) -> _Call:
        """Give a future its result then, unless it is done."""
        call = _Call(_resolve, (future, result), _NO_VARIABLES)
        heappush(self._timers, (self.now + delay, self._next_turn(), call))
        return call

    def start(self, work: Coroutine[Any, Any, None], idle: list[asyncio.Future[Any]]) -> None:
        """Run `work` in a task, which then waits in `idle` for more. A new task costs as much as a request.

        The tasks of one list share their context variables. They end with the run.
        """
        while idle:
            if not (waiting := idle.pop()).done():
                waiting.set_result(work)
                return
        asyncio.Task(self._work_on(work, idle), loop=self)

    async def _work_on(self, work: Coroutine[Any, Any, None], idle: list[asyncio.Future[Any]]) -> None:
        while True:
            await work
            idle.append(asyncio.Future(loop=self))
            work = await idle[-1]

    def create_future(self) -> asyncio.Future[Any]:
        return asyncio.Future(loop=self)

    def create_task(self, coro: Any, **options: Any) -> asyncio.Task[Any]:
        return asyncio.Task(coro, loop=self, **options)

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        if isinstance(error := context.get("exception"), Exception):
            self._on_fault(error)

    # Every new future calls this, and a builtin that returns False is much cheaper than a method.
    get_debug = staticmethod(bool)

    def is_running(self) -> bool:
        return asyncio._get_running_loop() is self


def _resolve(future: asyncio.Future[Any], result: object) -> None:
    if not future.done():
        future.set_result(result)
