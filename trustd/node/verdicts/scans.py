"""The scans through the store that find the subjects on which a change may bear, a page at a time."""

from collections.abc import AsyncIterator

from msgspec.structs import replace

from trustd.node.verdicts.work_queue import Scan
from trustd.store.interface import Store
from trustd.store.selection import Rows, Selection

PAGE = 512


async def rows(
    store: Store, enforced: bool = False, group: str | None = None, start: str = ""
) -> AsyncIterator[Rows]:
    """Those whose subjects begin with `start`."""
    selection = Selection("subject", PAGE, start, enforced=enforced, group=group)
    while page := [each for each in await store.select_watched(selection) if each[0].startswith(start)]:
        yield page
        selection = replace(selection, after=page[-1][0])


async def enforced(store: Store) -> Scan:
    async for page in rows(store, True):
        yield [subject for subject, _ in page]


async def rated(store: Store) -> Scan:
    """Yield the subjects of the rows that are no addresses."""
    for selection in (Selection("subject", PAGE, before="ip:"), Selection("subject", PAGE, "ip;")):
        while page := await store.select_watched(selection):
            yield [subject for subject, _ in page]
            selection = replace(selection, after=page[-1][0])


async def observed(store: Store, now: float, addresses: bool) -> Scan:
    """Yield the live subjects of own observations: the addresses and ranges, or all the others."""
    async for page in store.observed(now):
        yield [subject for subject in page if subject.startswith("ip:") == addresses]


async def one_after_another(*scans: Scan) -> Scan:
    for scan in scans:
        async for page in scan:
            yield page
