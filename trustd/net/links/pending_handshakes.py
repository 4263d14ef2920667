"""Where incoming connections wait until they have proved a key."""

import asyncio
from collections import Counter
from collections.abc import Coroutine
from typing import Any

from trustd.net.addresses import block, is_local
from trustd.net.links.handshake import HANDSHAKE_SECONDS
from trustd.net.rates import Rates
from trustd.net.traffic import Traffic

MAX_HANDSHAKES = 64
MAX_HANDSHAKES_PER_BLOCK = 16
MAX_HANDSHAKES_PER_SECOND = 20
"""From one address block, after a burst of three seconds' worth."""


class PendingHandshakes:
    """When it is full, the oldest guest of the most crowded block leaves, so idlers keep nobody out."""

    def __init__(self, traffic: Traffic) -> None:
        self._traffic = traffic
        self._guests: dict[asyncio.Task[None], str] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._rates = Rates(MAX_HANDSHAKES_PER_SECOND, 3 * MAX_HANDSHAKES_PER_SECOND)

    def admits(self, host: str) -> bool:
        if is_local(host) or self._rates.allows(block(host), asyncio.get_running_loop().time()):
            return True
        self._traffic.refusals["handshakes"] += 1
        return False

    def enter(self, host: str, handshake: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run a handshake, which is cancelled if it takes too long or must make way."""
        crowds = Counter(self._guests.values())
        if not is_local(host) and crowds[block(host)] >= MAX_HANDSHAKES_PER_BLOCK:
            self._turn_out(block(host))
        elif len(self._guests) >= MAX_HANDSHAKES:
            self._turn_out(crowds.most_common(1)[0][0])
        task = asyncio.create_task(handshake, name="handshake")
        timer = asyncio.get_running_loop().call_later(HANDSHAKE_SECONDS, task.cancel)
        self._guests[task] = block(host)
        self._tasks.add(task)

        def leave(_: object) -> None:
            timer.cancel()
            self._guests.pop(task, None)
            self._tasks.discard(task)

        task.add_done_callback(leave)
        return task

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _turn_out(self, crowded: str) -> None:
        oldest = next(task for task, origin in self._guests.items() if origin == crowded)
        del self._guests[oldest]
        oldest.cancel()
        self._traffic.refusals["handshakes"] += 1
