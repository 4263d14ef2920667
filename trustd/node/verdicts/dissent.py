"""Collects what `trust/dissent.py` needs to check a contested answer, and keeps what it finds.

A witness may hide its newest tickets. So the contested subjects on which it has spoken to us count too.
"""

import asyncio
from collections.abc import Coroutine
from contextlib import suppress
from math import inf
from typing import Any

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import EvidenceChanged
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.queries import Queries
from trustd.node.quotas import Allowance
from trustd.node.sharing import Sharing
from trustd.node.timing import elapsed, together
from trustd.node.verdicts.scoring import Scoring
from trustd.node.witnesses import Witnesses
from trustd.protocol.lru import Lru
from trustd.protocol.reports import Question, Report
from trustd.trust import dissent
from trustd.trust.evidence import AMPLE, HOUR, NEUTRAL, Evidence

FETCHED_AGAIN_AFTER = HOUR
FETCHES_PER_SECOND, FETCHES_BURST = 0.5, 128
MAX_REMEMBERED = 1024
_NEGLIGIBLE = 0.02
"""A side so faint beside the other is mostly that of liars who are caught already."""


class DissentChecks:
    def __init__(
        self,
        context: Context,
        witnesses: Witnesses,
        disclosure: Disclosure,
        sharing: Sharing,
        queries: Queries,
        scoring: Scoring,
    ) -> None:
        self._context, self._weights, self._disclosure = context, witnesses.weights, disclosure
        self._newest_of, self._holders, self._scoring = sharing.newest_of, queries.holders, scoring
        self._subjects: Lru[NodeId, list[str]] = Lru(MAX_REMEMBERED)
        """Each witness's latest subjects come first."""
        self._fetched: Lru[str, float] = Lru(MAX_REMEMBERED)
        """It tells when a witness was last asked, or a subject looked up."""
        self._allowance = Allowance(FETCHES_PER_SECOND, FETCHES_BURST)

    def may_matter(self, report: Report) -> bool:
        """Say whether a check could change the answer. Addresses are left out, since bans do not heed it."""
        if report.subject in self._context.tables.dissents:
            return True
        praise = sum(each.weight for each in report.witnesses if each.value > NEUTRAL)
        complaints = sum(each.weight for each in report.witnesses if each.value < NEUTRAL)
        is_contested = min(praise, complaints) > _NEGLIGIBLE * max(praise, complaints)
        return is_contested and report.observations < AMPLE and not report.subject.startswith("ip:")

    async def check(self, question: Question) -> None:
        """Check the subject's witnesses if they disagree. What is found bears on its later scores."""
        subject, found = question.subject, dissent.Findings()
        evidence = await self._evidence(question)
        if witnesses := dissent.witnesses_to_check(evidence):
            await self._within_time([self._ask(each) for each in witnesses if self._may_ask(each)])
            others = dissent.subjects_to_look_up(
                subject, [self._subjects.get(each, []) for each in witnesses]
            )
            await self._within_time([self._holders.look_up(each) for each in others if self._is_due(each)])
            for each in witnesses:
                self._note(each, [subject])
            on_others = [
                await self._evidence(replace(question, subject=each, topics=None)) for each in others
            ]
            found = dissent.findings(evidence, on_others)
        self._keep(subject, {witness: counts for witness, counts in found.items() if counts[0]})

    async def _evidence(self, question: Question) -> Evidence:
        return self._scoring.evidence(question, await self._context.store.read(question.subject))[0]

    async def _within_time(self, work: list[Coroutine[Any, Any, Any]]) -> None:
        """A witness may well be asleep, and the answer must not wait long for it."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self._context.settings.query_timeout / 2):
                await together(work)

    def _may_ask(self, witness: NodeId) -> bool:
        """To ask a witness is to show it that it has a voice here."""
        has_open_voice = self._weights.web().voice(witness) is not None
        return has_open_voice and self._disclosure.confides_in(witness) and self._is_due(witness)

    def _is_due(self, name: str) -> bool:
        if elapsed() - self._fetched.get(name, -inf) < FETCHED_AGAIN_AFTER or not self._allowance.take(""):
            return False
        self._fetched.put(name, elapsed())
        return True

    async def _ask(self, witness: NodeId) -> None:
        tickets = await self._newest_of(witness, dissent.NEWEST_TICKETS)
        self._note(witness, [each.subject for each in tickets if each.summary and each.subject[:3] != "ip:"])

    def _note(self, witness: NodeId, subjects: list[str]) -> None:
        latest = dict.fromkeys([*subjects, *self._subjects.get(witness, [])])
        self._subjects.put(witness, list(latest)[: dissent.NEWEST_TICKETS])

    def _keep(self, subject: str, found: dissent.Findings) -> None:
        kept = self._context.tables.dissents
        if found != kept.get(subject, {}):
            kept.pop(subject, None)
            if found:
                kept[subject] = found
            if len(kept) > MAX_REMEMBERED:
                del kept[next(iter(kept))]
            self._context.changes.publish(EvidenceChanged(subject))
