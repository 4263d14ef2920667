"""Which rows of the index of verdicts to read. Both stores, and the rows not yet on disk, go by this."""

from collections.abc import Iterable
from heapq import nsmallest
from itertools import islice
from typing import Literal

from msgspec import Struct

from trustd.store.rows import Watched

MAX_BARE_ROWS = 50_000
"""Only rows without evidence have a bound of their own. The evidence bounds the others."""

Rows = list[tuple[str, Watched]]


class Selection(Struct, frozen=True):
    order: Literal["subject", "latest", "review"]
    """By `review`, only the rows that have one."""
    limit: int
    after: str = ""
    """A subject to continue after."""
    enforced: bool = False
    verdict: str | None = None
    group: str | None = None
    before: str = ""
    """A subject to stop at, if any."""

    def pick(self, latest_first: Iterable[tuple[str, Watched]]) -> Rows:
        rows = (
            (subject, row)
            for subject, row in latest_first
            if subject > self.after
            and (subject < self.before or not self.before)
            and (row.enforced or not self.enforced)
            and self.verdict in (None, row.verdict)
            and self.group in (None, row.group)
            and (row.review is not None or self.order != "review")
        )
        if self.order == "latest":
            return list(islice(rows, self.limit))
        by_review = self.order == "review"
        return nsmallest(self.limit, rows, key=lambda each: (each[1].review if by_review else 0, each[0]))
