"""The requests on one link that await replies. They share one timer, which is cheaper than one each."""

import asyncio
from collections.abc import Callable
from math import inf

from trustd.net.interface import UnreachableError
from trustd.net.links.frames import MAX_NUMBER


class OpenRequests:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._replies: dict[int, tuple[asyncio.Future[bytes], float]] = {}
        self._last_number = 0
        self._timer: asyncio.TimerHandle | None = None
        self._alarm = inf

    def __len__(self) -> int:
        return len(self._replies)

    def add(self, deadline: float) -> tuple[int, asyncio.Future[bytes]]:
        number = self._last_number = (self._last_number + 1) & MAX_NUMBER
        reply: asyncio.Future[bytes] = self._loop.create_future()
        self._replies[number] = reply, deadline
        if deadline < self._alarm:
            self._set_alarm(deadline)
        return number, reply

    def remove(self, number: int) -> None:
        del self._replies[number]

    def settle(self, number: int, payload: bytes) -> bool:
        """False if nobody waits for this reply."""
        entry = self._replies.get(number)
        if entry is None or entry[0].done():
            return False
        entry[0].set_result(payload)
        return True

    def fail_all(self, make_error: Callable[[], Exception]) -> None:
        self._set_alarm(inf)
        for reply, _ in self._replies.values():
            if not reply.done():
                reply.set_exception(make_error())

    def _set_alarm(self, when: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._alarm = when
        self._timer = None if when == inf else self._loop.call_at(when, self._ring)

    def _ring(self) -> None:
        now = max(self._alarm, self._loop.time())
        for reply, deadline in self._replies.values():
            if deadline <= now and not reply.done():
                reply.set_exception(UnreachableError("no reply in time"))
        self._set_alarm(
            min((deadline for _, deadline in self._replies.values() if deadline > now), default=inf)
        )
