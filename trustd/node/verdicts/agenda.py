"""The subjects that wait to be assessed again: a bounded queue, refilled by walks through the store.

The latest to come is the first to be taken, so that news never waits behind a backlog.
"""

from collections.abc import AsyncIterator, Callable, Sequence
from enum import IntEnum
from itertools import islice

Walk = AsyncIterator[Sequence[str]]


class Occasion(IntEnum):
    """Why a subject waits. Each goes further than the one before."""

    HEARD = 0
    """Others' tickets came, which matter only if it has a row."""
    CHANGED = 1
    """It gets a row if its evidence is of interest."""
    ASKED = 2
    """It gets a row in any case."""


class Agenda:
    """`next_walk` gives the walk that is called for, if any; with True, one that would find every subject."""

    def __init__(self, next_walk: Callable[[bool], Walk | None], limit: int, lost_track: bool = True) -> None:
        self.due: dict[str, Occasion] = {}
        self._next_walk = next_walk
        self._limit = limit
        self._walk: Walk | None = None
        self._lost_track = lost_track

    @property
    def is_walking(self) -> bool:
        return self._walk is not None

    @property
    def is_empty(self) -> bool:
        return not (self.due or self._lost_track or self.is_walking)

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
            if self._walk is None:
                everything, self._lost_track = self._lost_track, False
                self._walk = self._next_walk(everything)
            if self._walk is not None:
                await self._refill(self._walk)
            elif not self.due:
                return None
        return {subject: self.due.pop(subject) for subject in list(islice(reversed(self.due), count))}

    async def _refill(self, walk: Walk) -> None:
        try:
            page = await anext(walk, None)
        except BaseException:
            self._walk, self._lost_track = None, True
            raise
        if page is None:
            self._walk = None
        else:
            found = {
                each: self.due.pop(each, Occasion.CHANGED) or Occasion.CHANGED for each in reversed(page)
            }
            self.due = found | self.due
