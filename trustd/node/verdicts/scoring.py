"""Answers a question from what the node holds now, through the pipeline of models."""

from collections.abc import Collection

from msgspec import json
from msgspec.structs import replace

from trustd.node.context import Context
from trustd.node.evidence.probations import Probations
from trustd.node.evidence.rules import Rules
from trustd.node.friends.credibility import Credibility
from trustd.node.friends.vouches import Vouches
from trustd.node.liars.rings import Rings
from trustd.protocol.reports import Question, Report, Witness
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket
from trustd.trust import pipeline
from trustd.trust.caution import Alarms
from trustd.trust.evidence import Evidence, Opinion, Relation, Summary, Temper, Testimony, left_out

_ALARMS = "alarms"


class Scoring:
    def __init__(
        self,
        context: Context,
        credibility: Credibility,
        vouches: Vouches,
        rings: Rings,
        rules: Rules,
        probations: Probations,
    ) -> None:
        self._context = context
        self._credibility = credibility
        self._vouches = vouches
        self._rings = rings
        self._rules = rules
        self._probations = probations
        self._temper = Temper(context.settings.character, context.settings.decay_unit)
        self._alarms = json.decode(context.tables.state.get(_ALARMS, "{}"), type=Alarms)

    def learn_caution(self, entry: LvrEntry) -> None:
        """After an own observation: count the complaints that it has proved false."""
        own = entry.confirmed.summary if entry.confirmed else None
        if own is None or not entry.unconfirmed or not self._context.settings.learn:
            return
        heard = [said for held in entry.unconfirmed.values() if (said := held.ticket.summary) is not None]
        if (alarms := self._alarms.after(own, heard)) is not self._alarms:
            self._alarms = alarms
            self._context.tables.state[_ALARMS] = json.encode(alarms).decode()

    async def report(self, question: Question) -> Report:
        return self.score(question, await self._context.store.read(question.subject))

    def score(self, question: Question, entry: LvrEntry) -> Report:
        subject, model = question.subject, question.model or self._context.settings.model
        own = entry.confirmed.summary if entry.confirmed else None
        probation = self._probations.get(subject) if model == "cfmbrf" else None
        impression = probation.first_impression if probation else None
        opinions, barred = self._opinions(entry.unconfirmed.values(), model)
        evidence = Evidence(
            self._context.now(),
            own,
            opinions,
            question.stakes,
            self._temper,
            impression,
            self._alarms.caution,
        )
        found = pipeline.assess(model, evidence, question.screen)
        witnesses = [
            self._witness(each, entry.unconfirmed[each.node]) for each in (*found.witnesses, *barred)
        ]
        count, test_job = own.count if own else 0, probation is not None and impression is None
        report = Report(
            subject,
            found.score,
            found.confidence,
            found.verdict,
            count,
            witnesses,
            found.reasons,
            model,
            None,
            test_job,
        )
        return self._overruled(report)

    def _opinions(self, tickets: Collection[HeldTicket], model: str) -> tuple[list[Opinion], list[Testimony]]:
        """The opinions to weigh, and those that no model may hear."""
        credibility, tnl, rings = self._credibility, self._context.tables.tnl, self._rings.members
        web = self._vouches.web() if tickets and model == "default" else None
        neighbours = self._context.network.neighbours() if model == "cfmbrf" else ()
        opinions, barred = [], []
        for held in tickets:
            author, summary = held.ticket.author, _as_seen(held)
            if summary is None:
                continue
            relation: Relation = (
                "trusted" if author in tnl else "neighbour" if author in neighbours else "stranger"
            )
            conduct = credibility.conduct(author)
            opinion = Opinion(
                author,
                summary,
                relation,
                credibility.of(author),
                conduct.true_authored,
                conduct.false_authored,
                web.voice(author) if web else None,
                author in rings,
            )
            if self._rules.action_on_node(author) == "block":
                barred.append(left_out(opinion, "blocked by the operator"))
            elif credibility.is_guilty(author):
                barred.append(left_out(opinion, "signed two tickets under one sequence number"))
            else:
                opinions.append(opinion)
        return opinions, barred

    def _witness(self, heard: Testimony, held: HeldTicket) -> Witness:
        friend, summary = self._context.tables.tnl.get(heard.node), _as_seen(held)
        assert summary is not None, "a withdrawn ticket gives no testimony"
        name, signature = friend.name if friend else "", held.ticket.signed.signature.hex()
        return Witness(
            heard.node,
            heard.value,
            heard.weight,
            heard.used,
            heard.reason,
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


def _as_seen(held: HeldTicket) -> Summary | None:
    """Dating a ticket into the future makes it no fresher than the moment that it arrived."""
    summary = held.ticket.summary
    return replace(summary, time=held.seen) if summary is not None and summary.time > held.seen else summary
