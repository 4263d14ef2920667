"""Works out rows of the index from the evidence, and announces what has changed in them."""

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from math import inf

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import BansLifted, SuspensionChanged
from trustd.node.context import Context
from trustd.node.timing import paced
from trustd.node.verdicts.bans import NO_ROW, Bans
from trustd.node.verdicts.journal import Journal
from trustd.node.verdicts.scoring import Scoring
from trustd.node.verdicts.work_queue import Occasion
from trustd.node.witnesses import Witnesses
from trustd.protocol.lifetimes import end_of_ticket
from trustd.protocol.reports import Question
from trustd.protocol.spans import span_of
from trustd.protocol.subjects import is_range
from trustd.store.ends import end_of_experience
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Watched
from trustd.store.selection import Selection
from trustd.trust.bans import Ban, gather, has_dealt_well, is_known_good

RANGES = "ranges"
"""The group of the rows that are ranges."""
GATHERED_LENGTH = 64
MAX_GATHERED = 1024
MAX_HISTORY = 32
NOTABLE_CHANGE = 0.01
_ROWS_PER_TURN = 32


class Assessor:
    def __init__(
        self, context: Context, scoring: Scoring, bans: Bans, witnesses: Witnesses, journal: Journal
    ) -> None:
        self._context = context
        self._weights, self._tnl = witnesses.weights, witnesses.tnl
        self._scoring = scoring
        self._bans = bans
        self._journal = journal
        self.next_review = -inf
        self._suspensions: dict[tuple[NodeId, str], bool] = {}
        """Not announced yet, since what they cost is still being counted."""
        self._lifted: Counter[NodeId] = Counter()
        context.changes.subscribe(SuspensionChanged, self._note_suspension)

    async def assess(self, subjects: Mapping[str, Occasion]) -> set[str]:
        """Returns the /64s to assess next."""
        store = self._context.store
        old_rows = await store.watched(list(subjects))
        due = [each for each, occasion in subjects.items() if occasion > Occasion.HEARD or each in old_rows]
        entries = await store.read_all(due)
        changed: dict[str, Watched] = {}
        first_rows: dict[Hashable, Watched] = {}
        groups = set()
        async for subject, entry in paced(zip(due, entries, strict=True), _ROWS_PER_TURN):
            old, gathered = old_rows.get(subject), await self._gathered(subject)
            alike = None if old or gathered else self._likeness(subject, entry)
            row = first_rows.get(alike)
            if row is None and (
                old or subjects[subject] is Occasion.ASKED or gathered or self._is_of_interest(subject, entry)
            ):
                row = self._row(subject, entry, old or NO_ROW, gathered)
                first_rows |= {alike: row} if alike and row.bans else {}
            if row is not None:
                groups |= {row.group, old.group if old else None}
                self.next_review = min(self.next_review, row.review or inf)
                if row != old:
                    changed[subject] = row
        await store.watch(changed)
        for subject, row in changed.items():
            self._announce(subject, old_rows.get(subject, NO_ROW), row)
        return {group for group in groups if group is not None and group != RANGES}

    async def rebuilt_row(self, subject: str) -> Watched:
        """Return a row in place of one that cannot be read. Only its history is lost."""
        gathered = await self._gathered(subject)
        row = self._row(subject, await self._context.store.read(subject), NO_ROW, gathered)
        self.next_review = min(self.next_review, row.review or inf)
        return row

    async def erase_history(self, subject: str) -> None:
        store = self._context.store
        rows = await store.watched([subject])
        await store.watch({each: replace(row, history=()) for each, row in rows.items()})

    def announce_suspensions(self) -> None:
        """Call when the bans have caught up."""
        tnl = self._tnl.entries
        for (node, topic), suspended in self._suspensions.items():
            name, lifted = (tnl[node].name if node in tnl else "") or node[:8], self._lifted.pop(node, 0)
            if suspended:
                detail = f"{name} suspended: {lifted} ban{'s' * (lifted != 1)} lifted (topic: {topic})"
                self._context.events.emit(
                    "suspended", f"node:{node}", detail, topic=topic, bans_lifted=lifted
                )
                if lifted:
                    self._context.changes.publish(BansLifted(node))
            else:
                detail = f"{name} is heard again (topic: {topic})"
                self._context.events.emit("unsuspended", f"node:{node}", detail, topic=topic)
        self._suspensions.clear()
        self._lifted.clear()

    def _note_suspension(self, change: SuspensionChanged) -> None:
        node = change.node
        if node is not None and (self._weights.is_member(node) or node in self._weights.speakers()):
            self._suspensions[node, change.topic] = change.suspended

    def _likeness(self, subject: str, entry: LvrEntry) -> Hashable:
        """Reports that differ only in their IPv4 addresses, as in a batch, share their first row."""
        if not subject.startswith("ip:") or "/" in subject or ":" in subject[3:]:
            return None
        if self._scoring.is_overruled(subject) or subject in self._context.tables.probations:
            return None
        own, heard = entry.confirmed, entry.unconfirmed.items()
        said = [
            (node, each.seen, each.ticket.summary, each.ticket.topics, each.ticket.public)
            for node, each in heard
        ]
        return (own and (own.summary, own.topics), *said)

    def _is_of_interest(self, subject: str, entry: LvrEntry) -> bool:
        """A report that has ended gets no row."""
        now, own, speakers = self._context.now(), entry.confirmed, self._weights.speakers()
        if own is not None and own.summary is not None and end_of_experience(own) > now:
            return True
        heard = [held.ticket for author, held in entry.unconfirmed.items() if author in speakers]
        return subject.startswith("ip:") and any(end_of_ticket(ticket) > now for ticket in heard)

    async def _gathered(self, subject: str) -> Sequence[Ban]:
        if not is_range(subject) or not subject.endswith(f"/{GATHERED_LENGTH}"):
            return ()
        members = await self._context.store.select_watched(Selection("subject", MAX_GATHERED, group=subject))
        return gather([row.bans for _, row in members], self._context.settings.block_confidence)

    def _row(self, subject: str, entry: LvrEntry, old: Watched, gathered: Sequence[Ban]) -> Watched:
        report, now = self._scoring.score(Question(subject), entry), self._context.now()
        own = entry.confirmed.summary if entry.confirmed else None
        row = replace(old, bare=own is None and not entry.unconfirmed and not gathered)
        if old is NO_ROW or old.verdict != report.verdict or abs(old.score - report.score) >= NOTABLE_CHANGE:
            history = (*old.history, (now, report.score))[-MAX_HISTORY:]
            row = replace(
                row, verdict=report.verdict, score=report.score, confidence=report.confidence, history=history
            )
        elif abs(old.confidence - report.confidence) >= NOTABLE_CHANGE:
            row = replace(row, confidence=report.confidence)
        if (span := span_of(subject)) is None:
            return row
        decided, review = self._bans.decide(subject, entry)
        decided += [ban for ban in gathered if ban.until > now]
        review = min([review, *(ban.until for ban in decided)])
        row = replace(
            row,
            bans=tuple(decided),
            dealt_well=has_dealt_well(own),
            known_good=is_known_good(own),
            review=None if review == inf else review,
        )
        if is_range(subject):
            return replace(row, group=RANGES if row.enforced else None)
        return replace(row, group=span.widened(GATHERED_LENGTH) if decided and span.bits == 128 else None)

    def _announce(self, subject: str, old: Watched, row: Watched) -> None:
        context, is_firm = self._context, self._bans.is_firm
        if is_range(subject):
            self._bans.note_range(subject, row)
        if (row.bans, row.dealt_well, row.known_good) != (old.bans, old.dealt_well, old.known_good):
            self._journal.note([subject])
        if row.verdict != old.verdict and context.settings.watch:
            context.events.emit(
                "verdict",
                subject,
                f"{old.verdict} -> {row.verdict}",
                verdict=row.verdict,
                previous=old.verdict,
                score=row.score,
                confidence=row.confidence,
            )
        if context.settings.dry_run and is_firm(subject, row.bans) and not is_firm(subject, old.bans):
            context.events.emit("would-ban", subject, "a dry run: it would be banned")
        if (
            self._suspensions
            and not row.known_good
            and is_firm(subject, old.bans)
            and not is_firm(subject, row.bans)
        ):
            suspended = [node for (node, _), now in self._suspensions.items() if now]
            causes = {cause.witness for ban in old.bans for cause in ban.causes}
            self._lifted.update([node for node in suspended if node in causes] or suspended[:1])
