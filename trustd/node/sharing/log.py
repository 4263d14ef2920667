"""The one log of the tickets that this node tells its followers: its own, and those that it has followed.

1. A newer ticket replaces its author's older one on that subject. But a withdrawal stays beside a newer
   ticket that is not public, for those who may not have that.
2. An entry leaves the log when it ends, or when the store gives up its ticket.
3. The log is derived from the tickets that the store holds, and can be filled from them again.
"""

import asyncio
from collections.abc import Callable, Iterable, Sequence, Set
from itertools import chain
from math import inf

from trustd.crypto.identity import NodeId
from trustd.node.changes import ClockJumped, ObservationsChanged, TicketsRenewed
from trustd.node.context import Context
from trustd.node.disclosure import may_pass_on, reach_of
from trustd.node.evidence import HeldEvidence
from trustd.node.quotas import BusyError
from trustd.node.timing import Alarm, in_slices
from trustd.node.witnesses import Witnesses
from trustd.protocol.lifetimes import end_of_relaying
from trustd.protocol.notary import read_statement
from trustd.protocol.records import Signed, Ticket
from trustd.store.log import OWN, LogEntry, Reach, Slot, digest_of, least_key_at, slots_of
from trustd.store.rows import Experience
from trustd.trust.evidence import DAY, HOUR

PAGE = 256
MAX_NEWS = 16
"""So many of the newest entries go ahead of a backlog."""
_LOGGED, _PRUNED = "logged-revision", "log-pruned"


class Log:
    def __init__(
        self,
        context: Context,
        witnesses: Witnesses,
        evidence: HeldEvidence,
        on_append: Callable[[Sequence[LogEntry]], None],
    ) -> None:
        self._context, self._store, self._state = context, context.store, context.tables.state
        self._weights, self._tnl = witnesses.weights, witnesses.tnl
        self._held_tickets, self._renewal, self._on_append = evidence.tickets, evidence.renewal, on_append
        self.is_current = asyncio.Event()
        """It is set once the log says what we say under today's `share`. Nobody reads it before."""
        self._turn = asyncio.Lock()
        self._alarm = Alarm()
        for kind in (ObservationsChanged, TicketsRenewed, ClockJumped):
            context.changes.subscribe(kind, lambda _: self._alarm.ring())

    @property
    def backlog(self) -> int:
        return self._store.revision - int(self._state.get(_LOGGED, 0))

    async def run(self) -> None:
        await self._renewal.follow_share()
        while True:
            now, revision, pruned = self._context.now(), self._store.revision, self._state.get(_PRUNED)
            if pruned is None or now < float(pruned):  # What seemed to have ended may be live again.
                async for subjects in self._store.observed(now):
                    await self._add_own([each.confirmed for each in await self._store.read_all(subjects)])
                await self.add_held({*self._tnl.entries, *self._weights.web().wanted})
                self._state[_LOGGED] = str(revision)
            if not 0 <= now - float(pruned or 0) < DAY:
                await self._store.log.prune(now)
                self._state[_PRUNED] = repr(now)
            await self._catch_up()
            self.is_current.set()
            await self._alarm.wait(HOUR)

    async def until_current(self) -> None:
        """Raise BusyError unless the log soon says all that we have to say."""
        try:
            async with asyncio.timeout(self._context.settings.query_timeout / 2):
                await self.is_current.wait()
        except TimeoutError:
            raise BusyError("this node is still starting") from None

    async def take(self, teller: NodeId, own: Sequence[Signed], hearsay: Sequence[Signed]) -> None:
        """Check, hold and log what a TNL member tells. It answers for hearsay as its relay."""
        held, now = self._held_tickets, self._context.now()
        await self._context.quotas.wait_turn(len(own) + len(hearsay))
        taken = await held.keep(await held.open_all(own, teller))
        passed_on = [ticket for ticket in await held.open_all(hearsay) if may_pass_on(ticket, now)]
        await self._add([*taken, *await held.keep(passed_on, teller)])

    async def add_held(self, authors: Set[NodeId]) -> bool:
        """Log these authors' tickets that came some other way, and say whether there were any."""
        head = self._store.log.head
        async for subjects in self._store.reported(authors, self._context.now(), unlogged=True):
            async for some in in_slices(subjects):
                held = [each.unconfirmed.items() for each in await self._store.read_all(some)]
                await self._add([each.ticket for node, each in chain(*held) if node in authors])
        return self._store.log.head > head

    async def open_own(self, records: Sequence[Signed]) -> list[Ticket]:
        return await self._held_tickets.open_all(records, self._context.id)

    async def _catch_up(self) -> None:
        store, newest = self._store, 0
        while (logged := int(self._state[_LOGGED])) < (revision := store.revision):
            if revision - logged > PAGE and revision > newest:  # News goes before a backlog.
                await self._add_own(await store.experiences(max(newest, revision - MAX_NEWS), PAGE))
                newest = revision
            await self._add_own(page := await store.experiences(logged, PAGE))
            self._state[_LOGGED] = str(page[-1].revision if page else revision)

    async def _add_own(self, experiences: Iterable[Experience | None]) -> None:
        known = list(filter(None, experiences))
        if untold := [each.subject for each in known if each.statement is None]:
            self._store.log.change(dict.fromkeys(slot for each in untold for slot in slots_of(each, OWN)))
        bodies = [body for each in known for body in (each.statement, each.withdrawal) if body]
        async for some in in_slices(bodies):
            await self._add(list(map(read_statement, some)))

    async def _add(self, tickets: Sequence[Ticket]) -> None:
        if not tickets:
            return
        log, changes = self._store.log, dict[Slot, LogEntry | None]()
        async with self._turn:
            await log.has_room()
            known = await log.at([slot for each in tickets for slot in slots_of(each.subject, each.author)])
            now, added = self._context.now(), list[LogEntry]()
            for ticket in tickets:
                olds = [known[slot] for slot in slots_of(ticket.subject, ticket.author) if slot in known]
                entry = self._entry(ticket, log.head + len(added) + 1, olds, now)
                if any(old.sequence >= entry.sequence and _replaces(old, entry) for old in olds):
                    continue
                for old in [old for old in olds if old.sequence < entry.sequence and _replaces(entry, old)]:
                    changes[known.pop(old.slot).slot] = None
                wanted = entry.reach == Reach.RELAYED or self._is_first_hand(ticket)
                if entry.ends > now and wanted:
                    changes.pop(entry.slot, None)
                    changes[entry.slot] = known[entry.slot] = entry
                    added.append(entry)
            if changes:
                log.change(changes)
                self._on_append(added)

    def _is_first_hand(self, ticket: Ticket) -> bool:
        return ticket.author == OWN or self._weights.is_member(ticket.author)

    def _entry(self, ticket: Ticket, number: int, olds: Sequence[LogEntry], now: float) -> LogEntry:
        ends = relayed_until = end_of_relaying(ticket)
        if ticket.summary and self._is_first_hand(ticket) and not ticket.subject.startswith("ip:"):
            ends = inf  # So a comparison shows a rating that was withdrawn long ago.
        if ticket.subject.startswith("ip:"):  # The first two releases do not say what a ticket replaces.
            ends = max([ends, *(old.ends for old in olds if not old.withdraws)])
        key, withdraws = least_key_at(relayed_until) | digest_of(ticket.signed.body), ticket.summary is None
        place = number, ticket.subject, ticket.author, withdraws, ticket.sequence
        return LogEntry(*place, reach_of(ticket), key, ends, now, ticket.signed)


def _replaces(newer: LogEntry, older: LogEntry) -> bool:
    return newer.withdraws or not older.withdraws or newer.reach != Reach.FRIENDS
