"""Answers a question from what the node holds now, through the pipeline of models."""

from collections.abc import Collection, Sequence
from functools import partial

from msgspec import json
from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import WeightsChanged
from trustd.node.context import Context
from trustd.node.evidence.probations import Probations
from trustd.node.evidence.rules import Rules
from trustd.node.evidence.tickets import summary_as_seen, topics_as_seen
from trustd.node.friends.credibility import Credibility
from trustd.node.friends.vouches import Vouches
from trustd.node.liars.rings import Rings
from trustd.protocol.reports import Question, Report, Witness
from trustd.protocol.subjects import kind_of
from trustd.store.lvr import LvrEntry
from trustd.store.rows import HeldTicket
from trustd.trust import pipeline
from trustd.trust.caution import Alarms
from trustd.trust.evidence import Evidence, Opinion, Relation, Summary, Temper, Testimony, left_out
from trustd.trust.frep import REFUSAL_THRESHOLD
from trustd.trust.topics import Topic, narrowed, topics_of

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
            self._context.changes.publish(WeightsChanged())

    async def report(self, question: Question) -> Report:
        return self.score(question, await self._context.store.read(question.subject))

    def score(self, question: Question, entry: LvrEntry) -> Report:
        subject, model = question.subject, question.model or self._context.settings.model
        own = _own(question, entry)
        probation = self._probations.get(subject) if model == "cfmbrf" else None
        impression = probation.first_impression if probation else None
        opinions, barred = self._opinions(question, entry.unconfirmed.values(), model)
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
            conduct, credible = credibility.track_record(author, name), credibility.on_topic(author, name)
            if credibility.is_vouched_for(author):  # A friend is heard until it is suspended.
                credible = max(credible, REFUSAL_THRESHOLD)
            voice = self._vouches.web(name).voice(author)
        else:
            conduct, credible = credibility.conduct(author), credibility.of(author)
        in_ring = author in self._rings.members
        return Opinion(
            author, summary, relation, credible, conduct.true_authored, conduct.false_authored, voice, in_ring
        )

    def _witness(self, heard: Testimony, held: HeldTicket) -> Witness:
        friend, summary = self._context.tables.tnl.get(heard.node), summary_as_seen(held)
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


def _own(question: Question, entry: LvrEntry) -> Summary | None:
    known = entry.confirmed
    if known is None or known.summary is None or not question.topics:
        return known.summary if known else None
    topics = topics_of(kind_of(question.subject), known.summary, known.topics)
    asked = [each for each in topics if each.name in question.topics]
    return narrowed(known.summary, asked) if asked else None
