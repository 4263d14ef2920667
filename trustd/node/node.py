"""One node: its behaviours wired together, on whatever network, store and clock it is given."""

import asyncio
from collections.abc import Awaitable, Callable, Collection, Sequence
from math import inf
from typing import Any

import structlog

from trustd.crypto.identity import NodeId
from trustd.net.tasks import Tasks
from trustd.node.changes import ClockJumped, LinkOpened, SubjectAsked
from trustd.node.context import BusyError, Context
from trustd.node.evidence.lists.held import Lists
from trustd.node.evidence.observations import Observations
from trustd.node.evidence.probations import Probations
from trustd.node.evidence.renewal import Renewal
from trustd.node.evidence.rules import Rules
from trustd.node.evidence.tickets import HeldTickets
from trustd.node.friends.credibility import Credibility
from trustd.node.friends.invitations import Invitations
from trustd.node.friends.judging import Judging
from trustd.node.friends.members import Members
from trustd.node.friends.tnl import Tnl
from trustd.node.friends.vouches import Vouches
from trustd.node.keys.arrivals import Arrivals
from trustd.node.keys.own_keys import OwnKeys
from trustd.node.keys.successions import Successions
from trustd.node.liars.admission import Admission
from trustd.node.liars.challenges import MAX_CANDIDATES, Challenges
from trustd.node.liars.examination import Examination
from trustd.node.liars.feedback import FeedbackPath
from trustd.node.liars.rings import Rings
from trustd.node.queries.asking import Asking
from trustd.node.queries.cluster_members import ClusterMembers
from trustd.node.queries.clusters import Clusters
from trustd.node.queries.holders import Holders
from trustd.node.queries.poll import Poll
from trustd.node.queries.search_plans import SearchPlans
from trustd.node.queries.strangers import Strangers
from trustd.node.queries.travelling import Queries
from trustd.node.sharing.comparison import Comparison
from trustd.node.sharing.cursors import Cursors
from trustd.node.sharing.disclosure import Disclosure
from trustd.node.sharing.following import Following
from trustd.node.sharing.log import Log
from trustd.node.sharing.publisher import Publisher
from trustd.node.sharing.push import Pusher
from trustd.node.sharing.telling import Telling
from trustd.node.timing import Alarm, in_slices
from trustd.node.verdicts.assessor import Assessor
from trustd.node.verdicts.bans import Bans
from trustd.node.verdicts.index import VerdictIndex
from trustd.node.verdicts.lessons import Lessons
from trustd.node.verdicts.listing import Listing
from trustd.node.verdicts.protected import Protected
from trustd.node.verdicts.scoring import Scoring
from trustd.node.verdicts.search import BlocklistSearch
from trustd.node.verdicts.speakers import Speakers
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
        self.credibility = credibility = Credibility(context, rules)
        self.tnl = tnl = Tnl(context, credibility)
        self.vouches = vouches = Vouches(context, credibility)
        self.disclosure = disclosure = Disclosure(context, credibility, tnl, vouches)
        self.observations = observations = Observations(context, disclosure)
        self.judging = Judging(context, credibility, disclosure)
        self.held_tickets = held_tickets = HeldTickets(context, credibility, vouches, self.judging)

        self.queries = queries = Queries(context, disclosure, held_tickets, credibility, tnl)
        self.holders = holders = Holders(context, held_tickets, vouches, disclosure)
        self._renewal = Renewal(context, observations, disclosure)
        self.log = Log(context, held_tickets, vouches, self._renewal)
        self.publisher = Publisher(context, self.log, holders, disclosure)
        cursors = Cursors(context)
        comparison = Comparison(context, disclosure, self.log, observations, held_tickets)
        self.pusher = Pusher(context, disclosure, tnl, cursors)
        telling = Telling(context, disclosure, credibility, tnl, self.log, cursors, self.pusher, comparison)
        self.following = Following(context, disclosure, credibility, tnl, vouches, self.log, comparison)
        cluster_members = ClusterMembers(context)
        self.clusters = Clusters(context, cluster_members, queries, credibility)
        self.challenges = challenges = Challenges(
            context, queries, held_tickets, credibility, tnl, disclosure
        )
        self.feedback = FeedbackPath(context, disclosure, held_tickets, queries, challenges)
        self.rings = Rings(context, vouches)

        self.probations = probations = Probations(context)
        self.lessons = lessons = Lessons(context)
        self.scoring = scoring = Scoring(
            context, credibility, vouches, self.rings, rules, probations, lessons
        )
        speakers = Speakers(context, credibility, vouches)
        self.lists, protected = Lists(context), Protected(context, tnl)
        self.bans = bans = Bans(context, rules, credibility, speakers, protected, self.lists)
        self.index = index = VerdictIndex(
            context, Assessor(context, scoring, bans, speakers), bans, speakers, credibility, observations
        )
        self.listing = Listing(context, bans, index, protected)
        self.search = BlocklistSearch(context, bans, rules, self.listing)
        poll = Poll(context, queries, credibility, tnl)
        strangers = Strangers(context, credibility, vouches, challenges)
        plans = SearchPlans(queries, holders, poll, self.clusters, tnl, vouches, strangers, self.following)
        examination = Examination(context, challenges, credibility)
        self.asking = Asking(context, scoring, bans, index, plans, probations, challenges, examination)

        self.members = members = Members(context, credibility)
        self.invitations = Invitations(context, tnl, members)
        self.own_keys = OwnKeys(context, credibility, members, self.invitations)
        self.successions = Successions(context, credibility, tnl, rules, observations)
        self.arrivals = Arrivals(context, tnl, self.own_keys, self.successions)

        self._clock_alarm = Alarm()
        context.changes.subscribe(ClockJumped, lambda _: self._clock_alarm.ring())
        self._admission = Admission()
        self._relay_admission = Admission()
        """A relayed query waits for other nodes, so it must not hold the place of a quick request."""
        self._loops = Tasks(MAX_LOOPS)
        self._handlers: dict[type[Message], Callable[[NodeId, Any], Awaitable[Message]]] = {
            messages.Query: queries.answer,
            messages.Lookup: holders.serve,
            messages.Publish: holders.host,
            messages.Feedback: self.feedback.receive,
            messages.Exchange: telling.serve,
            messages.Compare: comparison.serve_keys,
            messages.Fetch: comparison.serve_fetch,
            messages.Recall: comparison.serve_recall,
            messages.Push: self.following.take_push,
            messages.Arrival: self.arrivals.serve,
            messages.Join: self.invitations.serve,
            messages.Roll: members.serve,
            messages.Register: cluster_members.serve,
        }

    def start(self) -> None:
        network = self.context.network
        network.guard(self.members if self.members.is_closed else None)
        network.on_link(self._note_link)
        network.serve(self.handle)
        self.pusher.wake_all()
        for loop in (
            self._upkeep,
            self.publisher.run,
            self.following.run,
            self.log.run,
            self._renewal.run,
            self.clusters.run,
            self.members.run,
            self.arrivals.run,
            self.rules.run,
            self.lessons.run,
            self.rings.run,
            self.index.keep_bans,
            self.index.keep_verdicts,
            self._correct_dates,
        ):
            self.keep_running(loop)

    def keep_running(self, loop: Callable[[], Awaitable[None]]) -> None:
        """Until the node closes."""
        if not self._loops.spawn(loop.__qualname__, _kept_running(loop)):
            raise RuntimeError(f"{loop.__qualname__} cannot run: the node is closed, or has too many loops")

    async def close(self) -> None:
        self.rings.stop()
        self.listing.end_waits()
        self.search.close()
        await self._loops.close()
        await self.following.close()
        await self.observations.close()
        await self.pusher.close()
        await self.context.chores.close()
        self.lessons.save()
        await self.index.close()

    async def observe(self, observations: Sequence[Observation]) -> None:
        """Store first-hand outcomes, durably, and learn from them who told the truth."""
        if self.lists:
            observations = [self.lists.kept_private(each) for each in observations]
        lessons = await self.scoring.foresee(observations)
        await self.observations.add(observations)
        for lesson in lessons:
            self.lessons.learn(lesson)
        async for some in in_slices(observations):
            for observation in some:
                self.probations.note(observation)
            for subject in dict.fromkeys(each.subject for each in some if not each.private):
                self.challenges.consider_observed(subject)
            await self._judge_tickets_about(dict.fromkeys(each.subject for each in some))

    async def _judge_tickets_about(self, subjects: Collection[str]) -> None:
        store = self.context.store
        for subject, earlier in zip(subjects, await store.read_all(subjects), strict=True):
            if earlier.unconfirmed and (
                false_tickets := self.judging.judge(entry := await store.read(subject))
            ):
                self.feedback.report(entry, false_tickets)

    async def forget(self, subject: str, topic: str | None = None) -> int:
        """Withdraw our own observations of a subject, and what they taught. Returns how many there were."""
        forgotten = await self.observations.forget(subject, topic)
        if topic is not None and not forgotten:
            return 0
        async with self.context.store.changing() as write:
            if not forgotten:  # Nothing has happened yet, so a full disk can still refuse it.
                await write([Edit("probations", subject, None)])
            self.probations.forget(subject)
        self.lessons.forget(subject)
        try:
            self.judging.take_back(await self.context.store.read(subject))
            self.judging.judge(await self.context.store.read(subject))
            await self.index.erase_history(subject)
            await self.context.store.sync()
        except StoreError as error:  # The observations are gone, so this is no refusal.
            log.warning("what forgotten observations taught is not yet off the disk", reason=str(error))
        return forgotten

    async def ask(self, question: Question) -> Report:
        return await self.asking.ask(question)

    async def blocks(self, question: Question) -> bool:
        """A local answer's `blocked`, without the cost of its score."""
        if question.subject.startswith("ip:"):
            await self.index.settle_ranges()
        entry = await self.context.store.read(question.subject)
        if entry.unconfirmed:
            self.context.changes.publish(SubjectAsked(question.subject))
        return self.bans.is_blocked(question, self.bans.row_from(question.subject, entry))

    async def rank(self, questions: Sequence[Question]) -> list[Report]:
        """The best first: the trusted, the unknown, then the distrusted; among nodes, the refused last."""

        def merit(report: Report) -> tuple[bool, int, float, float, float]:
            kind, _, node = report.subject.partition(":")
            heard = kind != "node" or not self.credibility.refuses(node)
            credibility = self.credibility.of(node) if kind == "node" else 0.5
            standing = ("distrust", "unknown", "trust").index(report.verdict)
            # Else a few strangers' praise would rank with a friend's.
            leaning = (report.score - NEUTRAL) * min(1.0, report.confidence / _RANKED_IN_FULL)
            return heard, standing, leaning, credibility, report.confidence

        return sorted(await self.asking.ask_all(questions), key=merit, reverse=True)

    async def handle(self, peer: NodeId, message: Message) -> Message:
        """Answer one request of an authenticated peer."""
        handler = self._handlers.get(type(message))
        if handler is None:
            return Refusal("unsupported", "that message is not a request")
        if (
            self.members.is_closed
            and not self.members.admits(peer)
            and not isinstance(message, messages.Join)
        ):
            return Refusal("closed", "this network is closed, and you are no member")
        if self.credibility.refuses(peer) and not self._is_owed(peer, message):
            return Refusal("distrusted", "your credibility here is below the threshold")
        self.tnl.locate(peer)
        origin = self.context.network.origin(peer)
        travels = isinstance(message, messages.Query) and message.hops and message.budget
        admission = self._relay_admission if travels else self._admission
        if not (admission.enter_at_once(origin) or await admission.queue(origin, self.credibility.of(peer))):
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
                await self.observations.redate(misdated)
                self.rules.redate(misdated)
                clock.corrected()
            await self._clock_alarm.wait(_CLOCK_CHECK if clock.is_unset else inf)

    async def _upkeep(self) -> None:
        store, interval = self.context.store, self.context.settings.upkeep_interval
        for experience in await store.experiences(max(0, store.revision - MAX_CANDIDATES), MAX_CANDIDATES):
            if experience.statement is not None:
                self.challenges.consider_observed(experience.subject)
        while self.context.settings.learn:
            # The jitter keeps a challenge from being known by its time.
            await asyncio.sleep(interval * self.context.rng.uniform(0.5, 1.5))
            self.credibility.upkeep()
            self.tnl.upkeep()
            self.queries.fade_cooperation()
            await self.challenges.upkeep()


async def _kept_running(loop: Callable[[], Awaitable[None]]) -> None:
    """A fault, such as a failing disk, must not end a behaviour for the life of the daemon."""
    while True:
        try:
            return await loop()
        except Exception:
            log.exception("behaviour failed", behaviour=loop.__qualname__)
            await asyncio.sleep(RESTART_PAUSE)
