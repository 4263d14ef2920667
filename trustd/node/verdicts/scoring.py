"""Answers a question from what the node holds now, through the pipeline of models."""

from collections.abc import Sequence

from msgspec.structs import replace

from trustd.node.context import Context
from trustd.node.evidence import Probations
from trustd.node.quotas import Allowance
from trustd.node.rules import Rules
from trustd.node.verdicts.calibration import Calibrations, Forecast
from trustd.node.witnesses import Witnesses
from trustd.protocol.reports import Question, Report, Witness
from trustd.protocol.subjects import kind_of
from trustd.store.as_seen import summary_as_seen
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket, Observation
from trustd.trust import dissent, pipeline
from trustd.trust.caution import false_alarms
from trustd.trust.evidence import (
    NEUTRAL,
    Assessment,
    Evidence,
    Summary,
    Temper,
    Testimony,
)
from trustd.trust.models import MODELS, TrustModel
from trustd.trust.risk import prior_risk
from trustd.trust.summary import extend
from trustd.trust.topics import narrowed, topics_of
from trustd.trust.wording import describe

FORECASTS_PER_SECOND, FORECASTS_BURST = 100, 256
"""Each costs a score, and a burst teaches little more than its start."""


class Scoring:
    def __init__(
        self,
        context: Context,
        witnesses: Witnesses,
        rules: Rules,
        probations: Probations,
        calibrations: Calibrations,
    ) -> None:
        self._context = context
        self._weights, self._tnl = witnesses.weights, witnesses.tnl
        self._rules = rules
        self._probations = probations
        self._temper = Temper(context.settings.character, context.settings.decay_unit)
        self._calibrations = calibrations
        self._allowance = Allowance(FORECASTS_PER_SECOND, FORECASTS_BURST)

    async def foresee(self, observations: Sequence[Observation]) -> list[Forecast]:
        """Return what we would have forecast for these outcomes. Call it before they are stored."""
        if not self._context.settings.learn:
            return []
        forecasts: dict[str, Forecast] = {}
        for seen in observations[: self._allowance.take("", len(observations))]:
            if seen.subject not in forecasts:
                entry = await self._context.store.read(seen.subject)
                evidence, found, _ = self._assess(Question(seen.subject), entry)
                heard = [said for held in entry.unconfirmed.values() if (said := held.ticket.summary)]
                alarms = false_alarms(extend(evidence.own, seen.value, seen.time), heard) if heard else None
                forecasts[seen.subject] = Forecast(
                    seen.subject, prior_risk(evidence, found), seen.value < NEUTRAL, alarms
                )
        return list(forecasts.values())

    def model_for(self, question: Question) -> TrustModel:
        return MODELS[question.model] if question.model else self._context.model

    async def report(self, question: Question) -> Report:
        return self.score(question, await self._context.store.read(question.subject))

    def score(self, question: Question, entry: LvrEntry) -> Report:
        subject, model = question.subject, self.model_for(question)
        evidence, found, barred = self._assess(question, entry)
        on_probation = model.has_probation and self._probations.get(subject) is not None
        report = Report(
            subject,
            found.score,
            found.confidence,
            found.verdict,
            evidence.own.count if evidence.own else 0,
            [
                self._witness(each, entry.unconfirmed[each.node], evidence.now)
                for each in (*found.witnesses, *barred)
            ],
            found.reasons,
            model.name,
            test_job=on_probation and evidence.first_impression is None,
            risk=self._calibrations.risk(subject, prior_risk(evidence, found)),
        )
        return self._overruled(report)

    def is_overruled(self, subject: str) -> bool:
        return self._rules.match(subject) is not None

    def evidence(self, question: Question, entry: LvrEntry) -> tuple[Evidence, list[Testimony]]:
        """Return what the model is given, before any check for dissent, and the tickets that it is not."""
        model = self.model_for(question)
        probation = self._probations.get(question.subject) if model.has_probation else None
        opinions, barred = self._weights.in_scores(entry.unconfirmed.values(), question.topics, model)
        evidence = Evidence(
            self._context.now(),
            None if self._context.is_this_node(question.subject) else _own(question, entry),
            opinions,
            question.stakes,
            self._temper,
            probation.first_impression if probation else None,
            self._calibrations.caution,
        )
        return evidence, barred

    def _assess(self, question: Question, entry: LvrEntry) -> tuple[Evidence, Assessment, list[Testimony]]:
        evidence, barred = self.evidence(question, entry)
        if (found := self._context.tables.dissents.get(question.subject)) is not None:
            evidence = dissent.with_findings(evidence, found)
        return evidence, pipeline.assess(self.model_for(question).name, evidence, question.screen), barred

    def _witness(self, heard: Testimony, held: HeldTicket, now: float) -> Witness:
        member, summary = self._tnl.entries.get(heard.node), summary_as_seen(held)
        assert summary is not None, "a withdrawn ticket gives no testimony"
        name, signature = member.name if member else "", held.ticket.signed.signature.hex()
        reason = describe(heard.reason, now, member.role if member else None, self._tnl.name_of)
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
