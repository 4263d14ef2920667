"""Decides the bans on a subject, and whether they are enforced: for an answer, the gate and the blocklist."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import takewhile
from math import inf

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import RangeBansChanged
from trustd.node.context import Context
from trustd.node.evidence import HeldList, Lists
from trustd.node.rules import Rules
from trustd.node.verdicts.blocklist import Ground, Ruling, firmest_first, list_ruling
from trustd.node.verdicts.protected import Protected
from trustd.node.witnesses import Witnesses
from trustd.protocol.reports import BanReport, Complaint, Question, Report
from trustd.protocol.spans import RangeLengths, Span, span_of
from trustd.protocol.subjects import is_range, kind_of
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Watched
from trustd.store.selection import Rows
from trustd.trust import bans
from trustd.trust.bans import Ban, Cause
from trustd.trust.evidence import NEUTRAL

WIDEST_ON_HEARSAY = {32: 24, 128: 48}
"""Prefix lengths, by the bits of an address."""
_BANNED_THOUGH_TRUSTED = (
    "banned although trusted: the verdict weighs all dealings with it, "
    "while a ban needs only a complaint, a range or a list that is still in force"
)
NO_ROW = Watched("unknown", 0.0, 0.0)


class Bans:
    def __init__(
        self,
        context: Context,
        rules: Rules,
        witnesses: Witnesses,
        protected: Protected,
        lists: Lists,
    ) -> None:
        self._context = context
        self._weights, self._tnl = witnesses.weights, witnesses.tnl
        self._rules = rules
        self._protected = protected
        self._lists = lists
        self._ranges: dict[str, Watched] = {}
        """The index's enforced rows that are ranges, since any address may lie in one."""
        self._lengths = RangeLengths()

    def decide(self, subject: str, entry: LvrEntry) -> tuple[list[Ban], float]:
        """From the evidence on this very subject: its bans, and the time until which that holds."""
        own = entry.confirmed
        is_heard = entry.unconfirmed and not _is_too_wide(subject)
        claims = self._weights.in_bans(entry.unconfirmed.values()) if is_heard else ()
        summary, topics = (own.summary, own.topics) if own else (None, ())
        return bans.decide(kind_of(subject), summary, topics, claims, self._context.now())

    def note_range(self, subject: str, row: Watched) -> None:
        old = self._ranges.pop(subject, None)
        if row.enforced:
            self._ranges[subject] = row
            self._lengths.note(subject)
        if old is not None or row.enforced:
            self._context.changes.publish(RangeBansChanged())

    def is_firm(self, subject: str, decided: Iterable[Ban]) -> bool:
        """Whether these bans on a subject would be enforced, ranges around it aside."""
        rulings = self._rulings(Question(subject), subject, Watched("unknown", 0, 0, bans=tuple(decided)))
        deciding = self._with_overrides(Question(subject), list(rulings))
        return any(
            each.bans
            for each in takewhile(lambda each: each.blocks and each.ground is not Ground.RULE, deciding)
        )

    def row_from(self, subject: str, entry: LvrEntry) -> Watched:
        """What the index has on its bans, or is about to have."""
        row = self._ranges.get(subject) if self._ranges else None  # It may hold gathered bans.
        if row is None:
            own = entry.confirmed.summary if entry.confirmed else None
            decided = tuple(self.decide(subject, entry)[0])
            row = Watched("unknown", 0, 0, (), decided, bans.has_dealt_well(own), bans.is_known_good(own))
        return row

    def enforced(self, question: Question, entry: LvrEntry, report: Report) -> Report:
        """The report, with whether its subject is blocked, until when, and why."""
        subject = question.subject
        row = self.row_from(subject, entry)
        if _is_too_wide(subject) and any(each.value < NEUTRAL for each in report.witnesses) and not row.bans:
            widest = " or ".join(f"a /{length}" for length in WIDEST_ON_HEARSAY.values())
            report = replace(
                report, reasons=(*report.reasons, f"not banned on hearsay: it is wider than {widest}")
            )
        if not row.bans and not self._ranges and report.rule is None and not self._lists:
            return report
        if lists := self._lists.holding(subject, question.topics):
            named = [f"on the {'allow' if each.allows else 'block'} list {each.name}" for each in lists]
            report = replace(report, lists=[each.name for each in lists], reasons=(*report.reasons, *named))
        return self._concluded(report, self._covering(question, row))

    def listed(self, question: Question, rows: Rows) -> list[BanReport]:
        """The bans of these rows that are enforced, or in a dry run would be."""
        reports = []
        for subject, row in rows:
            deciding = takewhile(
                lambda each: each.blocks, self._covering(replace(question, subject=subject), row)
            )
            reports += self._reports([each for each in deciding if each.subject == subject])
        return reports

    def is_blocked(self, question: Question, row: Watched | None) -> bool:
        """By the subject's row, if it has one."""
        rulings = self._covering(question, row or NO_ROW)
        enforced = bool(rulings) and (rulings[0].ground is Ground.RULE or not self._context.settings.dry_run)
        return enforced and rulings[0].blocks

    def rulings_of(self, question: Question, rows: Rows) -> Iterator[Ruling]:
        """For the blocklist, as are the next two. The question's subject is not used."""
        for subject, row in () if self._context.settings.dry_run else rows:
            yield from self._rulings(question, subject, row)

    def rulings_around(self, question: Question, scopes: Sequence[Span]) -> Iterator[Ruling]:
        """All that may bear on the scopes, besides the rows inside them."""
        for target, rule in self._rules.current():
            yield Ruling(target, Ground.RULE, rule.action == "block", f"blocked {rule.reason}".strip())
        yield from (Ruling(subject, Ground.PROTECTED, False) for subject in self._protected.all())
        around = {wider for scope in scopes for wider in self._lengths.around(f"ip:{scope.cidr}")}
        yield from self.rulings_of(
            question, [(each, self._ranges[each]) for each in around & self._ranges.keys()]
        )

    def lists_in_force(self, question: Question) -> list[HeldList]:
        return [] if self._context.settings.dry_run else self._lists.on(question.topics)

    def _rulings(self, question: Question, subject: str, row: Watched) -> Iterator[Ruling]:
        now = self._context.now()
        needed = question.min_confidence
        needed = self._context.settings.block_confidence if needed is None else needed
        firm = [
            ban
            for ban in row.bans
            if ban.confidence >= needed - 1e-9
            and ban.until > now
            and (not question.topics or ban.topic in question.topics)
        ]
        label = f"distrusted score {row.score:.2f}" if row.verdict == "distrust" else "banned"
        if own := [ban for ban in firm if ban.first_hand]:
            yield Ruling(subject, Ground.FIRST_HAND, True, label, own)
        elif row.known_good:
            yield Ruling(subject, Ground.FIRST_HAND, False, "this node has often dealt well with it")
        if heard := [ban for ban in firm if not ban.first_hand]:
            yield Ruling(subject, Ground.HEARSAY, True, label, heard)
        elif row.dealt_well:
            yield Ruling(subject, Ground.HEARSAY, False, "this node has dealt well with it")

    def _covering(self, question: Question, row: Watched) -> list[Ruling]:
        subject = question.subject
        rulings = list(self._rulings(question, subject, row))
        for wider in self._lengths.around(subject) if self._ranges else ():
            if wider in self._ranges:
                rulings += self._rulings(question, wider, self._ranges[wider])
        return self._with_overrides(question, rulings)

    def _with_overrides(self, question: Question, rulings: list[Ruling]) -> list[Ruling]:
        subject = question.subject
        rulings += [list_ruling(subject, each) for each in self._lists.holding(subject, question.topics)]
        if rulings and (why := self._protected.why(subject)):
            rulings.append(Ruling(subject, Ground.PROTECTED, False, f"it is {why}"))
        if (found := self._rules.match(subject)) is not None:
            rulings.append(Ruling(found[0], Ground.RULE, found[1].action == "block"))
        return firmest_first(rulings)

    def _concluded(self, report: Report, rulings: Sequence[Ruling]) -> Report:
        if not rulings:
            return report
        first = rulings[0]
        if first.ground is Ground.RULE:
            until = self._context.tables.rules[first.subject].expires if first.blocks else None
            return replace(report, blocked=first.blocks, blocked_until=until)
        if not first.blocks:
            words = "not banned" if first.ground is Ground.ALLOW_LIST else "not banned on hearsay"
            spared = [f"{words}: {first.label}"] if any(each.blocks for each in rulings) else []
            return replace(report, reasons=(*report.reasons, *spared))
        deciding = list(takewhile(lambda each: each.blocks, rulings))
        if self._context.settings.dry_run:
            reasons = (*report.reasons, "a dry run: it would be banned")
            return replace(report, reasons=reasons, bans=self._reports(deciding))
        if report.verdict == "trust":
            report = replace(report, reasons=(*report.reasons, _BANNED_THOUGH_TRUSTED))
        until = max(max((ban.until for ban in each.bans), default=inf) for each in deciding)
        return replace(
            report, blocked=True, blocked_until=None if until == inf else until, bans=self._reports(deciding)
        )

    def _reports(self, rulings: Iterable[Ruling]) -> list[BanReport]:
        return [
            BanReport(
                ruling.subject,
                ban.topic,
                None if ban.until == inf else ban.until,
                ban.confidence,
                [self._complaint(cause) for cause in ban.causes],
            )
            for ruling in rulings
            for ban in ruling.bans
        ]

    def _complaint(self, cause: Cause) -> Complaint:
        if cause.witness is None:
            return Complaint(self._context.id, "this node", cause.time, cause.reason)
        return Complaint(cause.witness, self._name_of(cause.witness), cause.time, cause.reason)

    def _name_of(self, witness: NodeId) -> str:
        tnl = self._tnl.entries
        if witness in tnl and tnl[witness].name:
            return tnl[witness].name
        _, via, _ = self._weights.speakers().get(witness, (0, witness, witness))
        return f"{witness[:8]} via {tnl[via].name}" if via in tnl and tnl[via].name else ""


def _is_too_wide(subject: str) -> bool:
    return is_range(subject) and not (
        (span := span_of(subject)) and span.prefix_length >= WIDEST_ON_HEARSAY[span.bits]
    )
