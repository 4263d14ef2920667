"""A store that lasts as long as its process. The simulator gives one to each node."""

from bisect import bisect_left, bisect_right, insort
from collections import defaultdict, deque
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterator, Mapping, Sequence, Set
from contextlib import AbstractAsyncContextManager, nullcontext
from heapq import nlargest, nsmallest
from itertools import chain, islice

from trustd.crypto.identity import NodeId
from trustd.protocol.lifetimes import end_of_ticket
from trustd.store.ends import end_of_experience
from trustd.store.interface import MAX_EVENTS, MAX_OLDER_EVENTS, Tables, Totals, WriteAhead
from trustd.store.log import MemoryLog, slots_of
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Event, Experience, HeldTicket, Observation, Watched
from trustd.store.selection import MAX_BARE_ROWS, Rows, Selection

_NOTHING = LvrEntry()
_DROPPED_SHARE = 0.1


class MemoryStore:
    rebuild_row: Callable[[str], Awaitable[Watched]]

    def __init__(self, max_tickets: int = 100_000, max_events: int = MAX_EVENTS) -> None:
        self.tables = Tables()
        self.log = MemoryLog()
        self.revision = self.commits = 0
        self.last_event = 0
        self.on_loss: Callable[[str], None] = lambda _: None
        self._max_tickets = max_tickets
        self._ticket_count = 0
        self._lvr: dict[str, LvrEntry] = defaultdict(LvrEntry)
        self._observations: dict[int, Observation] = {}
        self._position = 0
        self._experiences: dict[str, Experience] = {}
        self._events: deque[Event] = deque(maxlen=max_events)
        self._older_events: deque[Event] = deque(maxlen=MAX_OLDER_EVENTS * max_events // MAX_EVENTS)
        self._addresses: set[str] = set()
        self.index: dict[str, Watched] = {}
        self._bare: dict[str, None] = {}
        self._revisions: list[tuple[int, str]] = []
        self._sorted: dict[Selection, list[tuple[float, str]]] = defaultdict(list)
        """The usual selections from the index, as the database keeps them."""

    async def read(self, subject: str) -> LvrEntry:
        return self._lvr.get(subject, _NOTHING)

    async def read_all(self, subjects: Collection[str]) -> list[LvrEntry]:
        return [await self.read(subject) for subject in subjects]

    async def record(self, observations: Sequence[Observation], experiences: Sequence[Experience]) -> None:
        self.commits += 1
        for observation in observations:
            self._position += 1
            self._observations[self._position] = observation
        for experience in experiences:
            if old := self._experiences.get(experience.subject):
                del self._revisions[bisect_left(self._revisions, (old.revision, old.subject))]
            insort(self._revisions, (experience.revision, experience.subject))
            self._lvr[experience.subject].confirmed = experience
            self._experiences[experience.subject] = experience
            self.revision = max(self.revision, experience.revision)

    async def forget(self, experience: Experience, instead: Sequence[Observation] = ()) -> None:
        kept = {at: each for at, each in self._observations.items() if each.subject != experience.subject}
        self._observations = kept
        await self.record(instead, [experience])

    async def observations_of(self, subject: str) -> list[Observation]:
        matching = (each for each in self._observations.values() if each.subject == subject)
        return sorted(matching, key=lambda observation: observation.time)

    async def observations(self, after: int, limit: int) -> list[tuple[int, Observation]]:
        return list(islice((item for item in self._observations.items() if item[0] > after), limit))

    async def experiences(self, after: int, limit: int) -> list[Experience]:
        start = bisect_left(self._revisions, (after + 1, ""))
        return [self._experiences[subject] for _, subject in self._revisions[start : start + limit]]

    async def experiences_of(self, kind: str, after: str, limit: int) -> list[Experience]:
        subjects = sorted(each for each in self._experiences if each.startswith(f"{kind}:") and each > after)
        return [self._experiences[each] for each in subjects[:limit]]

    async def observed(self, now: float) -> AsyncIterator[Sequence[str]]:
        ends = [(end_of_experience(each), subject) for subject, each in self._experiences.items()]
        yield [subject for end, subject in sorted(ends, reverse=True) if end > now]

    def hold(self, held: HeldTicket) -> None:
        by_author = self._lvr[held.ticket.subject].unconfirmed
        self._ticket_count += held.ticket.author not in by_author
        by_author[held.ticket.author] = held
        if held.ticket.subject.startswith("ip:"):
            self._addresses.add(held.ticket.subject)
        if self._ticket_count > self._max_tickets:
            self._make_room(held.seen)

    def drop(self, subject: str, author: NodeId) -> None:
        entry = self._lvr.get(subject)
        if entry is not None and entry.unconfirmed.pop(author, None) is not None:
            self._ticket_count -= 1
        self.log.change(dict.fromkeys(slots_of(subject, author)))

    async def newest_tickets(self, limit: int) -> list[HeldTicket]:
        return nlargest(limit, self._all_tickets(), key=lambda held: held.seen)

    async def tickets(self, after: tuple[str, NodeId], limit: int) -> list[HeldTicket]:
        return nsmallest(limit, (held for held in self._all_tickets() if _place(held) > after), key=_place)

    async def reported(
        self, authors: Set[NodeId], now: float, unlogged: bool = False
    ) -> AsyncIterator[Sequence[str]]:
        def is_wanted(held: HeldTicket) -> bool:
            if held.ticket.author not in authors or end_of_ticket(held.ticket) <= now:
                return False
            logged = map(self.log.entries.get, slots_of(*_place(held)))
            return not (unlogged and any(entry and entry.added >= held.seen for entry in logged))

        subjects = self._lvr if unlogged else sorted(self._addresses)
        yield [each for each in subjects if any(map(is_wanted, self._lvr[each].unconfirmed.values()))]

    async def watch(self, rows: Mapping[str, Watched]) -> None:
        for subject, row in rows.items():
            for kind, rank in _places(self.index.pop(subject)) if subject in self.index else ():
                del self._sorted[kind][bisect_left(self._sorted[kind], (rank, subject))]
            for kind, rank in _places(row):
                insort(self._sorted[kind], (rank, subject))
            self._bare.pop(subject, None)
            self.index[subject] = row
            if row.bare:
                self._bare[subject] = None
        for subject in list(islice(self._bare, max(0, len(self._bare) - MAX_BARE_ROWS))):
            del self._bare[subject]
            for kind, rank in _places(self.index.pop(subject)):
                self._sorted[kind].remove((rank, subject))

    async def watched(self, subjects: Sequence[str]) -> dict[str, Watched]:
        return {subject: self.index[subject] for subject in subjects if subject in self.index}

    async def select_watched(self, selection: Selection) -> Rows:
        kind = Selection(selection.order, 0, "", selection.enforced, selection.verdict, selection.group)
        if (
            selection.before
            or kind not in (_BY_REVIEW, _ENFORCED, _in_group(selection.group or ""))
            or (kind == _BY_REVIEW and selection.after)
        ):
            return selection.pick(reversed(self.index.items()))
        keys = self._sorted[kind]
        start = bisect_right(keys, (0, selection.after))
        return [(subject, self.index[subject]) for _, subject in keys[start : start + selection.limit]]

    def add_event(self, event: Event) -> None:
        self.last_event = event.id
        if len(self._events) == self._events.maxlen and self._events[0].subject.startswith("node:"):
            self._older_events.append(self._events[0])
        self._events.append(event)

    async def events(self, after: int, limit: int, subject: str | None = None) -> list[Event]:
        kept = chain(self._older_events, self._events)
        later = (event for event in kept if event.id > after and subject in (None, event.subject))
        return list(islice(later, limit))

    async def totals(self) -> Totals:
        subjects = sum(experience.summary is not None for experience in self._experiences.values())
        return Totals(len(self._observations), subjects, self._ticket_count)

    def changing(self) -> AbstractAsyncContextManager[WriteAhead]:
        return nullcontext(lambda _: self.sync())

    async def sync(self) -> None:
        """There is no disk to wait for."""

    def _all_tickets(self) -> list[HeldTicket]:
        return [held for entry in self._lvr.values() for held in entry.unconfirmed.values()]

    def _make_room(self, now: float) -> None:
        count, tnl = max(1, int(self._max_tickets * _DROPPED_SHARE)), self.tables.tnl
        ended = [held for held in self._all_tickets() if end_of_ticket(held.ticket) <= now]
        for held in ended[:count] or nsmallest(
            count, self._all_tickets(), key=lambda held: (held.ticket.author in tnl, held.seen)
        ):
            self.drop(*_place(held))
            self.on_loss(held.ticket.subject)


def _place(held: HeldTicket) -> tuple[str, NodeId]:
    return held.ticket.subject, held.ticket.author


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
