"""This node's own observations, their summaries and its tickets: the confirmed side of the LVR.

One writer makes all changes, and commits everything that is waiting at once. Private observations
never enter a ticket.
"""

import asyncio
from collections import defaultdict
from collections.abc import Sequence

from trustd.crypto.identity import NodeId
from trustd.net.tasks import Tasks
from trustd.node.context import BusyError, Context
from trustd.node.friends.tnl import Tnl
from trustd.protocol.lru import Lru
from trustd.protocol.notary import decode_body, encode_body, read_ticket
from trustd.protocol.records import Ticket, TicketBody, next_sequence
from trustd.store.rows import Experience, Observation
from trustd.trust.evidence import Summary
from trustd.trust.summary import extend

MAX_WAITING_WRITES = 4096
MAX_SIGNED = 1024
_STEPS_BETWEEN_YIELDS = 500


def ticket_body_of(experience: Experience | None) -> TicketBody | None:
    if experience is None or experience.statement is None:
        return None
    return decode_body(TicketBody, experience.statement)


class Observations:
    def __init__(self, context: Context, tnl: Tnl) -> None:
        self._context = context
        self._store = context.store
        self._tnl = tnl
        self._lock = asyncio.Lock()
        self._waiting: list[tuple[Sequence[Observation], asyncio.Future[None]]] = []
        self._writers = Tasks(MAX_WAITING_WRITES)
        self._signed: Lru[bytes, Ticket] = Lru(MAX_SIGNED)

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

    async def forget(self, subject: str) -> int:
        """Delete our observations of a subject, withdraw its ticket, and return how many there were."""
        async with self._lock:
            known = (await self._store.read(subject)).confirmed
            if known is None or known.summary is None:
                return 0
            said = ticket_body_of(known)
            withdrawal = None if said is None else self._ticket_body(subject, None, said)
            await self._store.forget(Experience(subject, None, withdrawal, self._store.revision + 1))
        self._context.changes.subject(subject)
        return known.summary.count

    async def reissue(self, subjects: Sequence[str]) -> None:
        """Sign these tickets anew, with today's date and sharing."""
        async with self._lock:
            renewed: list[Experience] = []
            for subject in subjects:
                known = (await self._store.read(subject)).confirmed
                if known is not None and (said := ticket_body_of(known)) is not None:
                    statement = self._ticket_body(subject, said.summary, said)
                    revision = self._store.revision + len(renewed) + 1
                    renewed.append(Experience(subject, known.summary, statement, revision))
            await self._store.record((), renewed)

    def ticket(self, experience: Experience | None) -> Ticket | None:
        """Signed when first needed. Ed25519 is deterministic, so it is the same ticket every time."""
        if experience is None or experience.statement is None:
            return None
        ticket = self._signed.recall(experience.statement)
        if ticket is None:
            ticket = read_ticket(self._context.notary.sign_bytes(TicketBody.KIND, experience.statement))
            self._signed.put(experience.statement, ticket)
        return ticket

    def ticket_for(self, peer: NodeId, experience: Experience | None) -> Ticket | None:
        return self.ticket(experience) if experience is not None and self.shares_with(peer) else None

    def shares_with(self, peer: NodeId) -> bool:
        # A place won by merit does not count: anyone can earn one by copying honest opinions.
        share = self._context.settings.share
        return share == "everyone" or (share == "tnl" and self._tnl.is_vouched_for(peer))

    async def close(self) -> None:
        """Finish the writes that are waiting."""
        await self._writers.idle()
        await self._writers.close()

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
        by_subject: dict[str, list[Observation]] = defaultdict(list)
        for observation in observations:
            by_subject[observation.subject].append(observation)
        experiences = []
        for revision, (subject, added) in enumerate(by_subject.items(), self._store.revision + 1):
            experiences.append(await self._extended(subject, added, revision))
            if revision % _STEPS_BETWEEN_YIELDS == 0:
                await asyncio.sleep(0)
        await self._store.record(observations, experiences)
        for subject in by_subject:
            self._context.changes.subject(subject)

    async def _extended(self, subject: str, added: list[Observation], revision: int) -> Experience:
        known = (await self._store.read(subject)).confirmed
        said = ticket_body_of(known)
        summary = known.summary if known else None
        shared = said.summary if said else None
        changes_ticket = not all(observation.private for observation in added)
        added.sort(key=lambda observation: observation.time)
        if summary is not None and added[0].time < summary.time:
            # Order matters to a summary, so a late arrival means starting over.
            added = sorted([*await self._store.observations_of(subject), *added], key=lambda each: each.time)
            summary = shared = None
        for step, observation in enumerate(added, 1):
            all_shared = shared == summary
            summary = self._fold(summary, observation)
            if not observation.private:
                shared = summary if all_shared else self._fold(shared, observation)
            if step % _STEPS_BETWEEN_YIELDS == 0:
                await asyncio.sleep(0)
        if changes_ticket:
            return Experience(subject, summary, self._ticket_body(subject, shared, said), revision)
        if known is None:
            return Experience(subject, summary, None, revision)
        # Under a new revision the old ticket would go out again, and tell that we dealt with its subject.
        return Experience(subject, summary, known.statement, known.revision)

    def _fold(self, summary: Summary | None, observation: Observation) -> Summary:
        decay_unit = self._context.settings.decay_unit
        return extend(summary, observation.value, observation.time, observation.sensitivity, decay_unit)

    def _ticket_body(self, subject: str, summary: Summary | None, previous: TicketBody | None) -> bytes:
        now = self._context.now()
        sequence = next_sequence(previous.sequence if previous else 0, now, self._context.rng)
        return encode_body(
            TicketBody(subject, sequence, now, summary, self._context.settings.share == "everyone")
        )
