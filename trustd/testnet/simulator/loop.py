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

Result = TypeVar("Result")
Args = TypeVarTuple("Args")


class StalledError(Exception):
    """The scenario waits for something that will not happen."""


class _Call(asyncio.TimerHandle):
    """A handle without the bookkeeping of asyncio's own, which would be most of this loop's work."""

    __slots__ = ("args", "callback", "context")

    def __init__(self, callback: Callable[..., object], args: tuple[Any, ...], context: Context) -> None:
        self.callback: Callable[..., object] | None = callback
        self.args = args
        self.context = context

    def cancel(self) -> None:
        self.callback, self.args = None, ()

    def cancelled(self) -> bool:
        return self.callback is None

    def __repr__(self) -> str:
        return f"<call of {self.callback}>"


class VirtualLoop(asyncio.BaseEventLoop):
    def __init__(self, on_fault: Callable[[BaseException], None]) -> None:
        super().__init__()
        self.now = 0.0
        self._on_fault = on_fault
        self._due: deque[_Call] = deque()
        self._timers: list[tuple[float, int, _Call]] = []
        self._order = count()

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

    def call_soon(
        self, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> _Call:
        call = _Call(callback, args, copy_context() if context is None else context)
        self._due.append(call)
        return call

    def call_later(
        self, delay: float, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> _Call:
        call = _Call(callback, args, copy_context() if context is None else context)
        heappush(self._timers, (self.now + delay, next(self._order), call))
        return call

    def call_at(
        self, when: float, callback: Callable[[*Args], object], *args: *Args, context: Context | None = None
    ) -> _Call:
        call = _Call(callback, args, copy_context() if context is None else context)
        heappush(self._timers, (when, next(self._order), call))
        return call

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        if isinstance(error := context.get("exception"), Exception):
            self._on_fault(error)

    # Every new future calls this, and a builtin that returns False is much cheaper than a method.
    get_debug = staticmethod(bool)

    def is_running(self) -> bool:
        return asyncio._get_running_loop() is self
