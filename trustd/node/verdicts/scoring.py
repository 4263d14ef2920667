"""Answers a question from what the node holds now, through the pipeline of models."""

import re
from collections.abc import Collection, Sequence
from functools import partial

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.evidence.probations import Probations
from trustd.node.evidence.rules import Rules
from trustd.node.evidence.tickets import summary_as_seen, topics_as_seen
from trustd.node.friends.credibility import Credibility
from trustd.node.friends.vouches import Vouches
from trustd.node.liars.rings import Rings
from trustd.node.quotas import Allowance
from trustd.node.verdicts.lessons import Lesson, Lessons
from trustd.protocol.reports import Question, Report, Witness
from trustd.protocol.subjects import kind_of
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket, Observation
from trustd.trust import pipeline
from trustd.trust.caution import false_alarms
from trustd.trust.evidence import (
    NEUTRAL,
    Assessment,
    Evidence,
    Opinion,
    Relation,
    Summary,
    Temper,
    Testimony,
    left_out,
)
from trustd.trust.frep import REFUSAL_THRESHOLD
from trustd.trust.risk import prior_risk
from trustd.trust.summary import extend
from trustd.trust.topics import Topic, narrowed, topics_of

LESSONS_PER_SECOND, LESSONS_BURST = 100, 256
"""Each costs a score, and a burst teaches little more than its start."""


class Scoring:
    def __init__(
        self,
        context: Context,
        credibility: Credibility,
        vouches: Vouches,
        rings: Rings,
        rules: Rules,
        probations: Probations,
        lessons: Lessons,
    ) -> None:
        self._context = context
        self._credibility = credibility
        self._vouches = vouches
        self._rings = rings
        self._rules = rules
        self._probations = probations
        self._temper = Temper(context.settings.character, context.settings.decay_unit)
        self._lessons = lessons
        self._allowance = Allowance(LESSONS_PER_SECOND, LESSONS_BURST)

    async def foresee(self, observations: Sequence[Observation]) -> list[Lesson]:
        """What these outcomes will teach. Call it before they are stored."""
        if not self._context.settings.learn:
            return []
        lessons: dict[str, Lesson] = {}
        for seen in observations[: self._allowance.take("", len(observations))]:
            if seen.subject not in lessons:
                entry = await self._context.store.read(seen.subject)
                evidence, found, _ = self._assess(Question(seen.subject), entry)
                heard = [said for held in entry.unconfirmed.values() if (said := held.ticket.summary)]
                alarms = false_alarms(extend(evidence.own, seen.value, seen.time), heard) if heard else None
                lessons[seen.subject] = Lesson(
                    seen.subject, prior_risk(evidence, found), seen.value < NEUTRAL, alarms
                )
        return list(lessons.values())

    async def report(self, question: Question) -> Report:
        return self.score(question, await self._context.store.read(question.subject))

    def score(self, question: Question, entry: LvrEntry) -> Report:
        subject, model = question.subject, question.model or self._context.settings.model
        evidence, found, barred = self._assess(question, entry)
        on_probation = model == "cfmbrf" and self._probations.get(subject) is not None
        names = {node[:8]: each.name for node, each in self._context.tables.tnl.items() if each.name}
        report = Report(
            subject,
            found.score,
            found.confidence,
            found.verdict,
            evidence.own.count if evidence.own else 0,
            [
                self._witness(each, entry.unconfirmed[each.node], names)
                for each in (*found.witnesses, *barred)
            ],
            found.reasons,
            model,
            test_job=on_probation and evidence.first_impression is None,
            risk=self._lessons.risk(subject, prior_risk(evidence, found)),
        )
        return self._overruled(report)

    def is_overruled(self, subject: str) -> bool:
        return self._rules.match(subject) is not None

    def _assess(self, question: Question, entry: LvrEntry) -> tuple[Evidence, Assessment, list[Testimony]]:
        model = question.model or self._context.settings.model
        probation = self._probations.get(question.subject) if model == "cfmbrf" else None
        opinions, barred = self._opinions(question, entry.unconfirmed.values(), model)
        evidence = Evidence(
            self._context.now(),
            _own(question, entry),
            opinions,
            question.stakes,
            self._temper,
            probation.first_impression if probation else None,
            self._lessons.caution,
        )
        return evidence, pipeline.assess(model, evidence, question.screen), barred

    def _opinions(
        self, question: Question, tickets: Collection[HeldTicket], model: str
    ) -> tuple[list[Opinion], list[Testimony]]:
        """The opinions to weigh, and those that no model may hear."""
        credibility, tnl = self._credibility, self._context.tables.tnl
        neighbours = self._context.network.neighbours() if model == "cfmbrf" else ()
        opinions, barred = [], []
        for held in tickets:
            author, summary, topics = held.ticket.author, summary_as_seen(held), topics_as_seen(held)
            if question.topics:
                topics = [each for each in topics if each.name in question.topics]
            if summary is None or not topics:
                continue
            relation: Relation = (
                "trusted" if author in tnl else "neighbour" if author in neighbours else "stranger"
            )
            heard = [
                each
                for each in topics
                if model != "default" or not credibility.is_silenced(author, each.name)
            ]
            if held.ticket.topics and (question.topics or model == "default"):
                summary = narrowed(summary, heard or topics)
            if self._rules.action_on_node(author) == "block":
                barred.append(left_out(Opinion(author, summary), "blocked by the operator"))
            elif credibility.is_guilty(author):
                barred.append(
                    left_out(Opinion(author, summary), "signed two tickets under one sequence number")
                )
            elif credibility.is_retired(author) and credibility.is_silenced(author):
                barred.append(left_out(Opinion(author, summary), "its key is replaced, disputed or expelled"))
            elif not heard:
                barred.append(left_out(Opinion(author, summary), f"suspended on {topics[0].name}"))
            else:
                opinions.append(self._opinion(author, summary, relation, heard if model == "default" else ()))
        return opinions, barred

    def _opinion(
        self, author: NodeId, summary: Summary, relation: Relation, topics: Sequence[Topic]
    ) -> Opinion:
        """The default model goes by the witness's worst record on these topics; the papers' know none."""
        credibility, voice = self._credibility, None
        if topics:
            name = topics[0].name
            if len(topics) > 1:
                name = min((each.name for each in topics), key=partial(credibility.on_topic, author))
            conduct = credibility.track_record(author, name)
            credible = credibility.on_topic(author, name, conduct)
            if credible < REFUSAL_THRESHOLD and credibility.is_added_by_hand(author):
                credible = REFUSAL_THRESHOLD  # A friend is heard until it is suspended.
            voice = self._vouches.web(name).voice(author)
        else:
            conduct, credible = credibility.conduct(author), credibility.of(author)
        in_ring = author in self._rings.members
        return Opinion(
            author, summary, relation, credible, conduct.true_authored, conduct.false_authored, voice, in_ring
        )

    def _witness(self, heard: Testimony, held: HeldTicket, names: dict[str, str]) -> Witness:
        """`names` are the friends', by the start of their IDs."""
        friend, summary = self._context.tables.tnl.get(heard.node), summary_as_seen(held)
        assert summary is not None, "a withdrawn ticket gives no testimony"
        name, signature = friend.name if friend else "", held.ticket.signed.signature.hex()
        reason = heard.reason
        if friend and friend.by_hand:  # The model knows only that none of our trust reaches it.
            fallen = "a refused friend" if self._credibility.refuses(heard.node) else "a doubted friend"
            reason = reason.replace("a stranger", fallen)
        elif names:  # Nor does it know names.
            reason = re.sub(r"(?<=through )\w{8}", lambda start: names.get(start[0], start[0]), reason)
        return Witness(
            heard.node,
            heard.value,
            heard.weight,
            heard.used,
            reason,
            name,
            summary.count,
            summary.time,
            held.relay,
            signature,
        )

    def _overruled(self, report: Report) -> Report:
        found = self._rules.match(report.subject)
        if found is None:
            return report
        target, rule = found
        allowed = rule.action == "allow"
        reason = f"the operator {rule.action}s {target}" + (f": {rule.reason}" if rule.reason else "")
        return replace(
            report,
            score=float(allowed),
            confidence=1.0,
            verdict="trust" if allowed else "distrust",
            witnesses=[
                replace(each, weight=0.0, used=False, reason="overruled by the operator")
                for each in report.witnesses
            ],
            reasons=(reason,),
            rule=rule.action,
            test_job=False,
        )


def _own(question: Question, entry: LvrEntry) -> Summary | None:
    known = entry.confirmed
    if known is None or known.summary is None or not question.topics:
        return known.summary if known else None
    topics = topics_of(kind_of(question.subject), known.summary, known.topics)
    asked = [each for each in topics if each.name in question.topics]
    return narrowed(known.summary, asked) if asked else None
