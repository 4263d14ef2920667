"""This node's own observations, their summaries and its tickets: the confirmed side of the LVR.

One writer makes all changes, and commits everything that is waiting at once. Private observations
never enter a ticket.
"""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from trustd.net.tasks import Tasks
from trustd.node.changes import ObservationsChanged, TicketsRenewed
from trustd.node.clock import Misdated
from trustd.node.context import BusyError, Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence.dealings import Dealings, own_and_shared, ticket_body_of
from trustd.node.evidence.own_tickets import OwnTickets, forgotten_by, renewed
from trustd.node.timing import in_slices, paced
from trustd.protocol.notary import decode_body
from trustd.protocol.records import Ticket, TicketBody
from trustd.protocol.subjects import kind_of
from trustd.store.rows import Experience, Observation
from trustd.trust.bans import is_complaint
from trustd.trust.topics import topics_of

MAX_WAITING_WRITES = 4096
_STEPS_BETWEEN_YIELDS = 500
_JUST_NOW = 60.0


class Observations:
    def __init__(self, context: Context, disclosure: Disclosure) -> None:
        self._context = context
        self._store = context.store
        self._disclosure = disclosure
        self._tickets = OwnTickets(context, disclosure)
        self._lock = asyncio.Lock()
        self._waiting: list[tuple[Sequence[Observation], asyncio.Future[None]]] = []
        self._writers = Tasks(MAX_WAITING_WRITES)

    @property
    def is_writing(self) -> bool:
        """A change may be on disk that has not been announced yet."""
        return self._lock.locked()

    async def add(self, observations: Sequence[Observation]) -> None:
        """Return once all are synced to disk, or raise with none of them stored."""
        first = not self._waiting
        if len(self._waiting) >= MAX_WAITING_WRITES or (
            first and not self._writers.spawn("write", self._write())
        ):
            raise BusyError("too many observations are waiting for the disk")
        done: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._waiting.append((observations, done))
        await done

    async def forget(self, subject: str, topic: str | None = None) -> int:
        """Delete our observations of a subject, or those on one topic, and say so in its ticket.

        Returns how many there were.
        """
        async with self._lock:
            known = (await self._store.read(subject)).confirmed
            if known is None or known.summary is None:
                return 0
            history = await self._store.observations_of(subject) if topic else ()
            kept = [each for each in history if (each.topic or kind_of(subject)) != topic]
            if topic and len(kept) == len(history):
                return 0
            await self._rewrite(known, kept, forgets=True)
        self._context.changes.publish(ObservationsChanged(subject))
        return known.summary.count - len(kept)

    async def amend(self, subject: str, amended: Callable[[Observation], Observation]) -> None:
        """Put each of our observations of a subject through `amended`."""
        async with self._lock:
            history = await self._store.observations_of(subject)
            known, kept = (await self._store.read(subject)).confirmed, list(map(amended, history))
            if known is None or kept == history:
                return
            await self._rewrite(known, kept)
        self._context.changes.publish(ObservationsChanged(subject))

    async def reissue(self, subjects: Sequence[str]) -> None:
        """Sign these tickets anew, with today's date and sharing."""
        async with self._lock:
            now, again = self._context.now(), list[Experience]()
            for entry in await self._store.read_all(subjects):
                known, said = entry.confirmed, ticket_body_of(entry.confirmed)
                if known and known.statement and said and said.summary:
                    latest = replace(known, revision=self._store.revision + len(again) + 1)
                    if said.public == self._disclosure.is_public and (body := renewed(known.statement, now)):
                        again.append(replace(latest, statement=body, since=known.since or known.revision))
                    else:
                        again.append(self._tickets.stated(latest, own_and_shared(known)[1], known))
            await self._store.record((), again)
        self._context.changes.publish(TicketsRenewed())

    async def overrule(self, held: Sequence[Ticket]) -> None:
        """Others hold these tickets of ours. Sign our present word anew wherever it would not replace them.

        That happens after a restore from a backup. Dealings that were forgotten after the backup stay here,
        but become private.
        """
        for ticket in held:
            known = (await self._store.read(ticket.subject)).confirmed
            if forgotten := _is_newer(ticket, known) and forgotten_by(
                decode_body(TicketBody, ticket.signed.body)
            ):
                await self._keep_private(ticket, forgotten)
        async with self._lock:
            again: dict[str, Experience] = {}
            for ticket, entry in zip(
                held, await self._store.read_all([each.subject for each in held]), strict=True
            ):
                known = again.get(ticket.subject) or entry.confirmed
                if _is_newer(ticket, known) or _is_left_public(ticket, known):
                    revision = max([self._store.revision, *(each.revision for each in again.values())]) + 1
                    latest = replace(known or Experience(ticket.subject, None, None, 0), revision=revision)
                    again[ticket.subject] = self._tickets.overruling(latest, own_and_shared(known)[1], ticket)
            if again:
                await self._store.record((), list(again.values()))
                self._context.changes.publish(TicketsRenewed())

    async def redate(self, misdated: Misdated) -> None:
        """Correct the observations that a wrong clock dated, and their tickets."""
        subjects, position = set(), 0
        while page := await self._store.observations(position, _STEPS_BETWEEN_YIELDS):
            subjects |= {each.subject for _, each in page if misdated.covers(each.time)}
            position = page[-1][0]
        for subject in sorted(subjects):
            async with self._lock:
                now, known = self._context.now(), (await self._store.read(subject)).confirmed
                history, latest = [], 0.0
                for each in await self._store.observations_of(subject):
                    latest = max(latest, misdated.corrected(each.time, now))  # Their order was right.
                    history.append(replace(each, time=latest))
                if history:
                    revision = self._store.revision + 1
                    await self._store.forget(await self._folded(known, history, revision, anew=True), history)
            self._context.changes.publish(ObservationsChanged(subject))

    async def move(self, subject: str, new_subject: str) -> None:
        """The subject has another name now."""
        if history := await self._store.observations_of(subject):
            await self.add([replace(each, subject=new_subject) for each in history])
            await self.forget(subject)

    async def close(self) -> None:
        """Finish the writes that are waiting."""
        await self._writers.idle()
        await self._writers.close()

    async def _keep_private(self, later: Ticket, forgotten: float) -> None:
        kind = kind_of(later.subject)
        topics = topics_of(kind, later.summary, later.topics) if later.summary else ()
        upheld, commits = {topic.name for topic in topics if is_complaint(topic)}, self._store.commits

        def amended(seen: Observation) -> Observation:
            is_forgotten = seen.time <= forgotten and (seen.topic or kind) not in upheld
            return replace(seen, private=True) if is_forgotten else seen

        await self.amend(later.subject, amended)
        if self._store.commits != commits:
            detail = "forgotten after the backup that this node comes from, so kept private; forget it again"
            self._context.events.emit("forgotten-since-backup", later.subject, detail)

    async def _rewrite(self, known: Experience, kept: Sequence[Observation], forgets: bool = False) -> None:
        """These are all its observations now. If none is shared, its ticket is withdrawn."""
        left = Experience(known.subject, None, None, self._store.revision + 1)
        if kept:
            left = await self._folded(None, kept, left.revision, anew=True, states=False)
        shared = await self._dealings([each for each in kept if not each.private])
        if shared == own_and_shared(known)[1] and known.statement is not None:
            left = _with_ticket_of(known, left)
        elif shared.summary is not None or known.statement is not None:
            left = self._tickets.stated(left, shared, known, forgets)
        await self._store.forget(left, kept)

    async def _dealings(self, history: Sequence[Observation]) -> Dealings:
        dealings = Dealings()
        async for observation in paced(history, _STEPS_BETWEEN_YIELDS):
            dealings = dealings.after(observation, self._context.settings.decay_unit)
        return dealings

    async def _write(self) -> None:
        async with self._lock:
            batch, self._waiting = self._waiting, []
            failure = None
            try:
                await self._commit([each for observations, _ in batch for each in observations])
            except Exception as error:  # It belongs to the callers, who would otherwise wait for ever.
                failure = error
        for _, done in batch:
            if done.cancelled():
                continue
            if failure is None:
                done.set_result(None)
            else:
                done.set_exception(failure)

    async def _commit(self, observations: Sequence[Observation]) -> None:
        by_subject: dict[str, list[int]] = defaultdict(list)
        async for places in in_slices(range(len(observations)), 4096):
            for place in places:
                by_subject[observations[place].subject].append(place)
        # In this order a large batch touches few pages of each index, here and at our followers.
        observations, subjects = list(observations), sorted(by_subject)
        experiences: list[Experience] = []
        now = self._context.now()
        async for some in in_slices(subjects):
            for subject, entry in zip(some, await self._store.read_all(some), strict=True):
                known, places = entry.confirmed, by_subject.pop(subject)
                latest = known.summary.time if known and known.summary else 0.0
                # If the clock has gone back, what happens now still happens later.
                for place in places if latest > now else ():
                    if observations[place].time > now - _JUST_NOW:
                        observations[place] = replace(observations[place], time=latest)
                added = sorted([observations[place] for place in places], key=lambda each: each.time)
                # Order matters to a summary, so a late arrival means starting over.
                late = added[0].time < latest
                earlier = await self._store.observations_of(subject) if late else ()
                revision = self._store.revision + len(experiences) + 1
                experiences.append(await self._folded(known, added, revision, late, earlier))
        await self._store.record(observations, experiences)
        async for some in in_slices(subjects):
            for subject in some:
                self._context.changes.publish(ObservationsChanged(subject))

    async def _folded(
        self,
        known: Experience | None,
        added: Sequence[Observation],
        revision: int,
        anew: bool,
        earlier: Sequence[Observation] = (),
        states: bool = True,
    ) -> Experience:
        own, shared = own_and_shared(None if anew else known)
        history = sorted([*earlier, *added], key=lambda each: each.time) if earlier else added
        decay_unit = self._context.settings.decay_unit
        for step, observation in enumerate(history, 1):
            all_shared = shared == own
            own = own.after(observation, decay_unit)
            if not observation.private:
                shared = own if all_shared else shared.after(observation, decay_unit)
            if step % _STEPS_BETWEEN_YIELDS == 0:
                await asyncio.sleep(0)
        shared_topics = None if shared.topics == own.topics else shared.topics
        folded = Experience(added[0].subject, own.summary, None, revision, own.topics, shared_topics)
        if states and not all(observation.private for observation in added):
            return self._tickets.stated(folded, shared, known)
        return folded if known is None else _with_ticket_of(known, folded)


def _with_ticket_of(known: Experience, experience: Experience) -> Experience:
    """Under a new revision the old ticket would go out again, and tell that we dealt with its subject."""
    return replace(
        experience,
        statement=known.statement,
        withdrawal=known.withdrawal,
        revision=known.revision,
        since=known.since,
    )


def _is_newer(ticket: Ticket, known: Experience | None) -> bool:
    said = ticket_body_of(known)
    return said is None or said.sequence < ticket.sequence


def _is_left_public(ticket: Ticket, known: Experience | None) -> bool:
    """Say whether outsiders may hold the ticket, and have nothing to replace it with."""
    bodies = filter(None, (known.statement, known.withdrawal) if known else ())
    said = [decode_body(TicketBody, body) for body in bodies]
    replaced = any(each.public and each.sequence >= ticket.sequence for each in said)
    return ticket.public and ticket.summary is not None and not replaced
