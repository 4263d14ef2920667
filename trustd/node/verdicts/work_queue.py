"""The subjects that wait to be assessed again: a bounded queue, refilled by scans through the store.

The latest to come is the first to be taken, so that news never waits behind a backlog.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from enum import IntEnum
from itertools import islice

Scan = AsyncIterator[Sequence[str]]


class Occasion(IntEnum):
    """Why a subject waits. Each goes further than the one before."""

    HEARD = 0
    """Others' tickets came, which matter only if it has a row."""
    CHANGED = 1
    """It gets a row if its evidence is of interest."""
    ASKED = 2
    """It gets a row in any case."""


class WorkQueue:
    """`next_scan` gives the scan that is called for, if any; with True, one that would find every subject."""

    def __init__(self, next_scan: Callable[[bool], Scan | None], limit: int, lost_track: bool = True) -> None:
        self.due: dict[str, Occasion] = {}
        self._next_scan = next_scan
        self._limit = limit
        self._scan: Scan | None = None
        self._lost_track = lost_track

    @property
    def is_scanning(self) -> bool:
        return self._scan is not None

    @property
    def is_empty(self) -> bool:
        return not (self.due or self._lost_track or self.is_scanning)

    def add(self, subject: str, occasion: Occasion = Occasion.CHANGED) -> None:
        if len(self.due) < self._limit or subject in self.due:
            self.due[subject] = max(occasion, self.due.pop(subject, occasion))
        else:
            self.start_over()

    def start_over(self) -> None:
        self._lost_track = True

    async def take(self, count: int) -> dict[str, Occasion] | None:
        """None when nothing is left. Whoever fails to assess what it took puts it back."""
        if len(self.due) < count:
            if self._scan is None:
                everything, self._lost_track = self._lost_track, False
                self._scan = self._next_scan(everything)
            if self._scan is not None:
                await self._refill(self._scan)
            elif not self.due:
                return None
        return {subject: self.due.pop(subject) for subject in list(islice(reversed(self.due), count))}

    async def _refill(self, scan: Scan) -> None:
        try:
            page = await anext(scan, None)
        except BaseException:
            self._scan, self._lost_track = None, True
            raise
        if page is None:
            self._scan = None
        else:
            found = {
                each: self.due.pop(each, Occasion.CHANGED) or Occasion.CHANGED for each in reversed(page)
            }
            self.due = found | self.due
