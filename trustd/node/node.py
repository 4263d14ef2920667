"""One node: its folders wired together, on whatever network, store and clock it is given."""

import asyncio
from collections.abc import Collection, Sequence
from math import inf

import structlog
from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.net.tasks import Tasks
from trustd.node.behaviours import Handlers, Loop
from trustd.node.changes import ClockJumped, LinkOpened, SubjectAsked
from trustd.node.context import BusyError, Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldEvidence
from trustd.node.friends import Friends
from trustd.node.liars import Admission, Liars
from trustd.node.queries import Queries
from trustd.node.rules import Rules
from trustd.node.sharing import Sharing
from trustd.node.timing import Alarm, in_slices
from trustd.node.verdicts import Verdicts
from trustd.node.witnesses import Witnesses
from trustd.protocol import messages
from trustd.protocol.messages import Message, Refusal
from trustd.protocol.reports import Question, Report
from trustd.store.errors import StoreError
from trustd.store.interface import Edit
from trustd.store.rows import Observation
from trustd.trust.evidence import NEUTRAL

MAX_LOOPS = 32
RESTART_PAUSE = 5.0
_RANKED_IN_FULL = 0.1
_CLOCK_CHECK = 5.0

log = structlog.get_logger()


class Node:
    """Subjects given to its methods are canonical."""

    def __init__(self, context: Context) -> None:
        self.id = context.id
        self.context = context
        self.rules = rules = Rules(context)
        self.witnesses = witnesses = Witnesses(context, rules)
        self.disclosure = disclosure = Disclosure(context, witnesses)
        self.evidence = evidence = HeldEvidence(context, witnesses, disclosure)
        self.friends = Friends(context, rules, witnesses, disclosure, evidence)
        self.sharing = sharing = Sharing(context, witnesses, disclosure, evidence)
        self.queries = queries = Queries(context, witnesses, disclosure, evidence.tickets, sharing.placement)
        self.liars = liars = Liars(context, witnesses, disclosure, evidence.tickets, queries)
        self.verdicts = Verdicts(context, rules, witnesses, disclosure, evidence, sharing, queries, liars)
        self._weights, self._members = witnesses.weights, self.friends.members

        self._clock_alarm = Alarm()
        context.changes.subscribe(ClockJumped, lambda _: self._clock_alarm.ring())
        self._admission = Admission()
        self._relay_admission = Admission()
        """A relayed query waits for other nodes, so it must not hold the place of a quick request."""
        self._loops = Tasks(MAX_LOOPS)
        self._handlers: Handlers = {
            **self.friends.handlers,
            **sharing.handlers,
            **queries.handlers,
            **liars.handlers,
        }

    def start(self) -> None:
        network = self.context.network
        network.guard(self._members if self._members.is_closed else None)
        network.on_link(self._note_link)
        network.serve(self.handle)
        self.sharing.pusher.wake_all()
        folders = (
            self.witnesses,
            self.evidence,
            self.friends,
            self.sharing,
            self.queries,
            self.liars,
            self.verdicts,
        )
        loops = [loop for folder in folders for loop in folder.loops]
        for loop in (self._upkeep, self.rules.run, self._correct_dates, *loops):
            self.keep_running(loop)

    def keep_running(self, loop: Loop) -> None:
        """Run it until the node closes."""
        if not self._loops.spawn(loop.__qualname__, _kept_running(loop)):
            raise RuntimeError(f"{loop.__qualname__} cannot run: the node is closed, or has too many loops")

    async def close(self) -> None:
        self.liars.rings.stop()
        self.verdicts.listing.end_waits()
        self.verdicts.search.close()
        await self._loops.close()
        await self.sharing.following.close()
        await self.evidence.observations.close()
        await self.sharing.pusher.close()
        await self.context.chores.close()
        self.verdicts.calibrations.save()
        await self.verdicts.index.close()

    async def observe(self, observations: Sequence[Observation]) -> None:
        """Store first-hand outcomes, durably, and learn from them who told the truth."""
        is_us = self.context.is_this_node
        # Our word on ourselves stays private, since a stranger may not know our earlier keys.
        observations = [replace(each, private=True) if is_us(each.subject) else each for each in observations]
        if self.evidence.lists:
            observations = [self.evidence.lists.kept_private(each) for each in observations]
        forecasts = await self.verdicts.scoring.foresee(observations)
        await self.evidence.observations.add(observations)
        for forecast in forecasts:
            self.verdicts.calibrations.learn(forecast)
        await self.witnesses.earned.settle()  # Or an answer that is cached could outlive this call.
        async for some in in_slices(observations):
            for observation in some:
                self.evidence.probations.note(observation)
            for subject in dict.fromkeys(each.subject for each in some if not each.private):
                self.liars.challenges.consider_observed(subject)
            await self._judge_tickets_about(dict.fromkeys(each.subject for each in some))

    async def _judge_tickets_about(self, subjects: Collection[str]) -> None:
        store = self.context.store
        for subject, earlier in zip(subjects, await store.read_all(subjects), strict=True):
            if earlier.unconfirmed and (
                false_tickets := self.evidence.judging.judge(entry := await store.read(subject))
            ):
                self.liars.feedback.report(entry, false_tickets)

    async def forget(self, subject: str, topic: str | None = None) -> int:
        """Withdraw our own observations of a subject, and what they taught. Returns how many there were."""
        forgotten = await self.evidence.observations.forget(subject, topic)
        if topic is not None and not forgotten:
            return 0
        async with self.context.store.changing() as write:
            if not forgotten:  # Nothing has happened yet, so a full disk can still refuse it.
                await write([Edit("probations", subject, None)])
            self.evidence.probations.forget(subject)
        self.verdicts.calibrations.forget(subject)
        try:
            self.evidence.judging.take_back(await self.context.store.read(subject))
            self.evidence.judging.judge(await self.context.store.read(subject))
            await self.verdicts.index.erase_history(subject)
            await self.context.store.sync()
        except StoreError as error:  # The observations are gone, so this is no refusal.
            log.warning("what forgotten observations taught is not yet off the disk", reason=str(error))
        return forgotten

    async def ask(self, question: Question) -> Report:
        return await self.verdicts.asking.ask(question)

    async def blocks(self, question: Question) -> bool:
        """Return a local answer's `blocked`, without the cost of its score."""
        if question.subject.startswith("ip:"):
            await self.verdicts.index.settle_ranges()
        entry = await self.context.store.read(question.subject)
        if entry.unconfirmed:
            self.context.changes.publish(SubjectAsked(question.subject))
        return self.verdicts.bans.is_blocked(question, self.verdicts.bans.row_from(question.subject, entry))

    async def rank(self, questions: Sequence[Question]) -> list[Report]:
        """Put the trusted first, then the unknown and the distrusted. Refused nodes come last."""

        def merit(report: Report) -> tuple[bool, int, float, float, float]:
            kind, _, node = report.subject.partition(":")
            heard = kind != "node" or not self._weights.refuses(node)
            credibility = self._weights.credibility(node) if kind == "node" else 0.5
            standing = ("distrust", "unknown", "trust").index(report.verdict)
            # Else a few strangers' praise would rank with a friend's.
            leaning = (report.score - NEUTRAL) * min(1.0, report.confidence / _RANKED_IN_FULL)
            return heard, standing, leaning, credibility, report.confidence

        return sorted(await self.verdicts.asking.ask_all(questions), key=merit, reverse=True)

    async def handle(self, peer: NodeId, message: Message) -> Message:
        """Answer one request of an authenticated peer."""
        handler = self._handlers.get(type(message))
        if handler is None:
            return Refusal("unsupported", "that message is not a request")
        if (
            self._members.is_closed
            and not self._members.admits(peer)
            and not isinstance(message, messages.Join)
        ):
            return Refusal("closed", "this network is closed, and you are no member")
        if self._weights.refuses(peer) and not self._is_owed(peer, message):
            return Refusal("distrusted", "your credibility here is below the threshold")
        self.witnesses.tnl.locate(peer)
        origin = self.context.network.origin(peer)
        travels = isinstance(message, messages.Query) and message.hops and message.budget
        admission = self._relay_admission if travels else self._admission
        if not (
            admission.enter_at_once(origin) or await admission.queue(origin, self._weights.credibility(peer))
        ):
            return Refusal("busy")
        try:
            self.context.quotas.spend(origin, 0)
            return await handler(peer, message)
        except BusyError as error:
            return Refusal("busy", str(error))
        except StoreError:
            return Refusal("busy", "this node cannot use its database")
        finally:
            admission.leave(origin)

    def _is_owed(self, peer: NodeId, message: Message) -> bool:
        """A refused node may still say whose successor it is, and learn that it is out of our audience."""
        follows = isinstance(message, messages.Exchange | messages.Compare | messages.Recall)
        return isinstance(message, messages.Arrival) or (follows and self.disclosure.has_told(peer))

    def _note_link(self, peer: NodeId) -> None:
        self.context.changes.publish(LinkOpened(peer, list(self.context.network.neighbours()) == [peer]))

    async def _correct_dates(self) -> None:
        clock = self.context.clock
        while True:
            clock.now()
            if (misdated := clock.misdated) is not None:
                await self.evidence.observations.redate(misdated)
                self.rules.redate(misdated)
                clock.corrected()
            await self._clock_alarm.wait(_CLOCK_CHECK if clock.is_unset else inf)

    async def _upkeep(self) -> None:
        await self.liars.challenges.recall_observed()
        interval = self.context.settings.upkeep_interval
        while self.context.settings.learn:
            # The jitter keeps a challenge from being known by its time.
            await asyncio.sleep(interval * self.context.rng.uniform(0.5, 1.5))
            self.witnesses.upkeep()
            self.queries.travelling.fade_cooperation()
            await self.liars.challenges.upkeep()


async def _kept_running(loop: Loop) -> None:
    """A fault, such as a failing disk, must not end a behaviour for the life of the daemon."""
    while True:
        try:
            return await loop()
        except Exception:
            log.exception("behaviour failed", behaviour=loop.__qualname__)
            await asyncio.sleep(RESTART_PAUSE)
