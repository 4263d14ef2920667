"""Ways for behaviours to wait, and to ration what they do. All run on the loop's own clock."""

import asyncio
from collections.abc import Coroutine, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from trustd.net.rates import Rates

Result = TypeVar("Result")


def elapsed() -> float:
    """Seconds on a clock that never jumps."""
    return asyncio.get_running_loop().time()


async def together(work: Sequence[Coroutine[Any, Any, Result]]) -> list[Result]:
    """Run all at once; the results come in order. A single one needs no task."""
    if len(work) == 1:
        return [await work[0]]
    return await asyncio.gather(*work)


class Alarm:
    """Wakes a background loop early."""

    def __init__(self) -> None:
        self._rung = asyncio.Event()

    def ring(self) -> None:
        self._rung.set()

    async def wait(self, seconds: float) -> bool:
        """True if it rang since the last wait, False if the time ran out."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._rung.wait()
        rung = self._rung.is_set()
        self._rung.clear()
        return rung


class Allowance:
    """A token bucket for each account."""

    def __init__(self, per_second: float, burst: float) -> None:
        self._rates = Rates(per_second, burst)

    def take(self, account: str, wanted: int = 1) -> int:
        """As much of `wanted` as the account has left."""
        rate = self._rates.of(account)
        granted = max(0, min(wanted, int(rate.left(elapsed()))))
        rate.spend(granted)
        return granted

    def charge(self, account: str, amount: int) -> bool:
        """Take it all, on credit if need be. False if the account is then in debt."""
        rate = self._rates.of(account)
        covered = rate.left(elapsed()) >= amount
        rate.spend(amount)
        return covered
