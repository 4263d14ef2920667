"""Follows the verdict on every subject of interest, for the event stream and the blocklist.

Of interest is what was asked about or observed here, and any address of which a trusted witness speaks.
"""

import asyncio
from itertools import islice

from msgspec.structs import replace

from trustd.node.context import Context
from trustd.node.friends.vouches import Vouches
from trustd.node.timing import Alarm, elapsed
from trustd.node.verdicts.scoring import Scoring
from trustd.protocol.records import Ticket
from trustd.protocol.reports import Question
from trustd.store.rows import Watched

MAX_WATCHED = {"standard": 50_000, "edge": 5_000}
MAX_HISTORY = 32
NOTABLE_CHANGE = 0.01
_GATHERING_PAUSE = 0.05
_SLICE = 50
_REST_PER_SECOND_OF_WORK = 19
_SWEEP_REST_PER_SUBJECT = 0.01


class VerdictIndex:
    def __init__(self, context: Context, scoring: Scoring, vouches: Vouches) -> None:
        self._context = context
        self._scoring = scoring
        self._vouches = vouches
        self._verdicts = context.tables.verdicts
        self._capacity = MAX_WATCHED[context.settings.profile]
        self._due: dict[str, None] = {}
        self._alarm = Alarm()
        self._sweep_alarm = Alarm()
        context.changes.on_subject.append(self._changed)
        context.changes.on_everything.append(self._sweep_alarm.ring)

    def follow(self, subject: str) -> None:
        if subject not in self._verdicts:
            self._mark(subject)

    def consider(self, ticket: Ticket) -> None:
        if (
            self._context.settings.watch
            and ticket.subject.startswith("ip:")
            and self._vouches.web().voice(ticket.author)
        ):
            self.follow(ticket.subject)

    def rule_lifted(self) -> None:
        for subject in [subject for subject, watched in self._verdicts.items() if watched.ruled]:
            self._mark(subject)

    def forget(self, subject: str) -> None:
        """Erase a score's history, which tells of the observations behind it."""
        if (old := self._verdicts.get(subject)) is not None:
            self._verdicts[subject] = replace(old, history=())

    async def run(self) -> None:
        while self._context.settings.watch:
            await self._alarm.wait(self._context.settings.upkeep_interval)
            await asyncio.sleep(_GATHERING_PAUSE)
            while self._due:
                started = elapsed()
                for subject in list(islice(self._due, _SLICE)):
                    await self._reassess(subject)
                # Questions and observations come first.
                await asyncio.sleep(min(1.0, (elapsed() - started) * _REST_PER_SECOND_OF_WORK))

    async def sweep(self) -> None:
        """Reassess everything when witnesses' weights have changed, and now and then as evidence fades."""
        while self._context.settings.watch:
            await self._sweep_alarm.wait(6 * self._context.settings.upkeep_interval)
            await asyncio.sleep(1 + len(self._verdicts) * _SWEEP_REST_PER_SUBJECT)
            self._due.update(dict.fromkeys(self._verdicts))
            self._alarm.ring()

    async def settle(self) -> None:
        """Bring the latest changes up to date now, so that a blocklist shows what was just observed."""
        for subject in list(islice(reversed(self._due), 20 * _SLICE)):
            await self._reassess(subject)

    def _changed(self, subject: str) -> None:
        if subject in self._verdicts:
            self._mark(subject)

    def _mark(self, subject: str) -> None:
        if self._context.settings.watch and len(self._due) < 2 * self._capacity:
            self._due[subject] = None
            self._alarm.ring()

    async def _reassess(self, subject: str) -> None:
        entry = await self._context.store.read(subject)
        self._due.pop(subject, None)
        report, old = self._scoring.score(Question(subject), entry), self._verdicts.get(subject)
        moved = (
            old is None or old.verdict != report.verdict or abs(old.score - report.score) >= NOTABLE_CHANGE
        )
        ruled = report.rule is not None
        if (
            old is not None
            and not moved
            and old.ruled == ruled
            and abs(old.confidence - report.confidence) < NOTABLE_CHANGE
        ):
            return
        history = old.history if old else ()
        if moved:
            history = (*history, (self._context.now(), report.score))[-MAX_HISTORY:]
        self._verdicts.pop(subject, None)  # The table is in order of last change.
        self._verdicts[subject] = Watched(report.verdict, report.score, report.confidence, history, ruled)
        previous = old.verdict if old else "unknown"
        if report.verdict != previous:
            self._context.events.emit(
                "verdict",
                subject,
                f"{previous} -> {report.verdict}",
                verdict=report.verdict,
                previous=previous,
                score=report.score,
                confidence=report.confidence,
            )
        if len(self._verdicts) > self._capacity:
            # The blocklist is made from this table, so distrust is what stays longest.
            oldest_first = sorted(self._verdicts, key=lambda each: self._verdicts[each].verdict == "distrust")
            for dropped in oldest_first[: self._capacity // 10]:
                del self._verdicts[dropped]
