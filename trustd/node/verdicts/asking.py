"""The path of a question: collect, unless what is held will do, and then score."""

import asyncio
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from math import inf

from msgspec import Struct
from msgspec.structs import replace

from trustd.node.changes import AnswersOutdated, EvidenceChanged, SubjectAsked
from trustd.node.context import BusyError, Context
from trustd.node.evidence import Probations
from trustd.node.liars import Liars
from trustd.node.timing import elapsed, together
from trustd.node.verdicts.bans import Bans
from trustd.node.verdicts.dissent import DissentChecks
from trustd.node.verdicts.index import VerdictIndex, may_ban_a_range
from trustd.node.verdicts.scoring import Scoring
from trustd.node.verdicts.search_plans import Collect, SearchPlans, Step, is_confident
from trustd.node.witnesses import Witnesses
from trustd.protocol.lru import Lru, WeighedLru
from trustd.protocol.reports import Question, Report
from trustd.store.lvr import LvrEntry
from trustd.trust.evidence import AMPLE
from trustd.trust.models import TrustModel

SEARCH_AGAIN_AFTER = 5.0
"""How long `auto` goes without asking again about a subject that it is unsure of."""
CONFIDENT_FOR = 60.0
REPORT_LIFETIME = 5.0
SUBJECTS_PER_QUERY = 16
MAX_SEARCHES = 32
MAX_QUESTIONS = 2048
MAX_CACHED_SUBJECTS = 512
MAX_CACHED_PER_SUBJECT = 4
MAX_CACHED_WITNESSES = 8192
MAX_SEARCHED = 4096
MAX_EXAMINATIONS = 2


class _Cached(Struct, frozen=True):
    report: Report
    until: float


class _Inquiry(Struct):
    """One question on its way to an answer."""

    question: Question
    model: TrustModel
    offline: bool
    tried: list[str] = []
    asked: int = 0
    answer: Report | None = None


class Asking:
    def __init__(
        self,
        context: Context,
        scoring: Scoring,
        bans: Bans,
        index: VerdictIndex,
        plans: SearchPlans,
        probations: Probations,
        liars: Liars,
        witnesses: Witnesses,
        dissent_checks: DissentChecks,
    ) -> None:
        self._context = context
        self._scoring = scoring
        self._bans = bans
        self._index = index
        self._plans = plans
        self._dissent_checks = dissent_checks
        self._earned = witnesses.earned
        self._probations = probations
        self._challenges = liars.challenges
        self._examination = liars.examination
        self._cache: WeighedLru[str, dict[Question, _Cached]] = WeighedLru(
            MAX_CACHED_SUBJECTS,
            MAX_CACHED_WITNESSES,
            lambda _, entries: sum(len(entry.report.witnesses) for entry in entries.values()),
        )
        self._searched: Lru[tuple[str, str], float] = Lru(MAX_SEARCHED)
        self._searches = asyncio.Semaphore(MAX_SEARCHES)
        self._under_way: dict[Question, asyncio.Event] = {}
        self._open = 0
        context.changes.subscribe(EvidenceChanged, self._outdate)
        context.changes.subscribe(AnswersOutdated, lambda _: self._cache.clear())

    def cached(self, question: Question) -> Report | None:
        """Return the very report that was last given, while nothing that bears on it has changed."""
        entry = self._cache.get(question.subject, {}).get(question)
        if entry is None or entry.until <= elapsed():
            return None
        return None if entry.report.offline and self._context.network.neighbours() else entry.report

    async def ask(self, question: Question) -> Report:
        # A burst of one question causes one search.
        if question.via == "auto" and (search := self._under_way.get(question)) is not None:
            await search.wait()
        if (report := self.cached(question)) is not None:
            return report
        done = self._under_way[question] = asyncio.Event()
        try:
            return (await self.ask_all([question]))[0]
        finally:
            self._under_way.pop(question, None)
            done.set()

    async def ask_all(self, questions: Sequence[Question]) -> list[Report]:
        """Questions that differ only in their subjects share their queries."""
        if self._open + len(questions) > MAX_QUESTIONS:
            raise BusyError("too many questions are open")
        alike: dict[Question, list[Question]] = defaultdict(list)
        for question in dict.fromkeys(questions):
            alike[replace(question, subject="")].append(question)
        batches = [
            group[start : start + SUBJECTS_PER_QUERY]
            for group in alike.values()
            for start in range(0, len(group), SUBJECTS_PER_QUERY)
        ]
        self._open += len(questions)
        try:
            answered = await together([self._answer(batch) for batch in batches])
        finally:
            self._open -= len(questions)
        reports = {question: report for batch in answered for question, report in batch.items()}
        return [reports[question] for question in questions]

    async def _answer(self, questions: Sequence[Question]) -> dict[Question, Report]:
        """Each question is scored after each search, and its last score is its answer."""
        await self._earned.settle()
        via, model = questions[0].via, self._scoring.model_for(questions[0])
        offline = not self._context.network.neighbours()
        inquiries = [_Inquiry(question, model, offline) for question in questions]
        steps = [] if offline and via != "cluster" else self._plans.plan(via, model)
        for inquiry in inquiries:
            if not steps or (via == "auto" and await self._may_need_no_search(inquiry)):
                entry, report = await self._score(inquiry)
                if not steps or self._needs_no_search(report, model):
                    self._conclude(inquiry, entry, report)
        for step in steps:
            if not (pending := [each for each in inquiries if each.answer is None]):
                break
            replied = await self._search(step.collect, [each.question for each in pending])
            await together([self._follow_search(each, step, replied, step is steps[-1]) for each in pending])
        return {each.question: each.answer for each in inquiries if each.answer}

    async def _may_need_no_search(self, inquiry: _Inquiry) -> bool:
        """For a subject that is new to us, a score beforehand would decide nothing."""
        subject = inquiry.question.subject
        if self._scoring.is_overruled(subject) or (subject, inquiry.model.name) in self._searched:
            return True
        return (await self._context.store.read(subject)).confirmed is not None

    def _needs_no_search(self, report: Report, model: TrustModel) -> bool:
        if report.rule is not None or model.has_probation:
            return report.rule is not None
        if report.observations >= AMPLE and is_confident(report):
            return True
        since = elapsed() - self._searched.get((report.subject, model.name), -inf)
        return since < (CONFIDENT_FOR if is_confident(report) else SEARCH_AGAIN_AFTER)

    async def _search(self, collect: Collect, questions: Sequence[Question]) -> int:
        """Whatever has been collected by the deadline is used."""
        with suppress(TimeoutError):
            async with asyncio.timeout(3 * self._context.settings.query_timeout), self._searches:
                return await collect(questions)
        return 0

    async def _follow_search(self, inquiry: _Inquiry, step: Step, replied: int, is_last: bool) -> None:
        question = inquiry.question
        inquiry.tried.append(step.name)
        inquiry.asked += replied
        self._searched.put((question.subject, inquiry.model.name), elapsed())
        entry, report = await self._score(inquiry)
        for _ in range(MAX_EXAMINATIONS if question.via == "auto" and inquiry.model.challenges else 0):
            if (caught := await self._examination.examine(report, inquiry.model)) is not None:
                entry, report = await self._score(inquiry)
            if not caught:
                break
        if is_last or step.is_enough(report):
            if inquiry.model.uses_trust_paths and self._dissent_checks.may_matter(report):
                await self._dissent_checks.check(question)
                entry, report = await self._score(inquiry)
            self._conclude(inquiry, entry, report)

    async def _score(self, inquiry: _Inquiry) -> tuple[LvrEntry, Report]:
        subject = inquiry.question.subject
        if subject.startswith("ip:"):
            await self._index.settle_ranges()
        entry = await self._context.store.read(subject)
        if inquiry.model.has_probation and not (entry.confirmed and entry.confirmed.summary):
            self._probations.begin(subject)
        return entry, self._scoring.score(inquiry.question, entry)

    def _conclude(self, inquiry: _Inquiry, entry: LvrEntry, report: Report) -> None:
        """Nothing may be awaited between the score and this, or a change meanwhile would be cached over."""
        question = inquiry.question
        report = self._bans.enforced(question, entry, report)
        if inquiry.offline:
            reasons = (*report.reasons, "offline: from what this node holds")
            report = replace(report, offline=True, reasons=reasons)
        if question.via == "local" or (question.via == "auto" and not inquiry.model.has_probation):
            self._remember(question, report)
        self._context.changes.publish(SubjectAsked(question.subject))
        if inquiry.tried:
            self._challenges.on_conflict(entry)
            report = replace(report, via=list(dict.fromkeys(inquiry.tried)), asked=inquiry.asked)
        inquiry.answer = report

    def _outdate(self, change: EvidenceChanged) -> None:
        if may_ban_a_range(change.subject):
            self._cache.clear()
        elif change.subject in self._cache:
            self._cache.discard(change.subject)

    def _remember(self, question: Question, report: Report) -> None:
        entries = self._cache.get(question.subject, {})
        if len(entries) >= MAX_CACHED_PER_SUBJECT:
            entries = {}
        left = inf if report.blocked_until is None else report.blocked_until - self._context.now()
        entry = _Cached(report, elapsed() + min(REPORT_LIFETIME, left))
        self._cache.put(question.subject, entries | {question: entry})
