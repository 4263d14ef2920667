"""`MemoryStore` scans all its rows for each page. A month of real bans needs the database's indexes."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice

from trustd.store.memory import MemoryStore
from trustd.store.rows import Experience, Observation, Watched
from trustd.store.selection import Rows, Selection


class IndexedStore(MemoryStore):
    """It gives the same answers."""

    def __init__(self) -> None:
        super().__init__(max_tickets=1_000_000)
        self._revisions: list[tuple[int, str]] = []
        self._sorted: dict[Selection, list[tuple[float, str]]] = defaultdict(list)

    async def record(self, observations: Sequence[Observation], experiences: Sequence[Experience]) -> None:
        for each in experiences:
            if old := self._experiences.get(each.subject):
                del self._revisions[bisect_left(self._revisions, (old.revision, old.subject))]
            insort(self._revisions, (each.revision, each.subject))
        await super().record(observations, experiences)

    async def experiences(self, after: int, limit: int, forgotten: bool = False) -> list[Experience]:
        places = range(bisect_left(self._revisions, (after + 1, "")), len(self._revisions))
        later = (self._experiences[self._revisions[at][1]] for at in places)
        return list(islice((each for each in later if not (forgotten and each.summary)), limit))

    async def watch(self, rows: Mapping[str, Watched]) -> None:
        for subject, row in rows.items():
            for kind, rank in _places(self.index[subject]) if subject in self.index else ():
                del self._sorted[kind][bisect_left(self._sorted[kind], (rank, subject))]
            for kind, rank in _places(row):
                insort(self._sorted[kind], (rank, subject))
        await super().watch(rows)

    async def select_watched(self, selection: Selection) -> Rows:
        kind = Selection(selection.order, 0, "", selection.enforced, selection.verdict, selection.group)
        if kind not in (_BY_REVIEW, _ENFORCED, _in_group(selection.group or "")):
            return await super().select_watched(selection)
        keys = self._sorted[kind]
        start = bisect_right(keys, (0, selection.after))
        return [(subject, self.index[subject]) for _, subject in keys[start : start + selection.limit]]


_BY_REVIEW = Selection("review", 0)
_ENFORCED = Selection("subject", 0, enforced=True)


def _in_group(group: str) -> Selection:
    return Selection("subject", 0, group=group)


def _places(row: Watched) -> Iterator[tuple[Selection, float]]:
    if row.review is not None:
        yield _BY_REVIEW, row.review
    if row.enforced:
        yield _ENFORCED, 0
    if row.group is not None:
        yield _in_group(row.group), 0
