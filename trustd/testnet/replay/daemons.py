"""What each rater's daemon would know: its own dealings, a bounded web, and a few look-ups' tickets.

A rating is an observation, and good ones earn their subject a link. Nothing else links a subject to a rater.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from trustd.node.sharing import REPLICAS
from trustd.protocol.limits import MAX_WITNESSES
from trustd.ratings import Rating
from trustd.testnet.replay.holders import Holders
from trustd.trust import dissent, frep, pipeline
from trustd.trust.agreement import disagreement
from trustd.trust.caution import Alarms
from trustd.trust.evidence import Evidence, Model, Opinion, Summary
from trustd.trust.risk import prior_risk
from trustd.trust.summary import extend
from trustd.trust.web import MAX_VOUCHES, Web, earned_weight, own_vouches, trace

HOLDERS_REFRESHED_AT_GROWTH = 1.1
_UNJUDGED = frep.Conduct()


class _Ticket(NamedTuple):
    author: str
    summary: Summary


class _Asker:
    """What one rater has learned by setting its dealings against the tickets that it held."""

    def __init__(self) -> None:
        self.conduct: dict[str, frep.Conduct] = {}
        self.alarms = Alarms()
        self.dealings: list[tuple[str, int]] = []
        """Not yet learned from: a subject, and the place of the rater's own ticket in that subject's log."""
        self._judged: dict[str, set[str]] = {}

    def learn(self, subject: str, own: _Ticket, earlier: Sequence[_Ticket], weighted: bool) -> None:
        """The papers' models count every contradiction in full; the default one has them `weighted`."""
        heard = {author: summary for author, summary in earlier if author != own.author}
        self.alarms = self.alarms.after(own.summary, list(heard.values()))
        judged = self._judged.setdefault(subject, set())
        for author, summary in heard.items():
            if author not in judged and (true := frep.agrees(summary, own.summary)) is not None:
                judged.add(author)
                deed: frep.Deed = "true_authored" if true else "false_authored"
                amount = disagreement(_kind(subject), summary, own.summary) if weighted and not true else 1.0
                conduct = self.conduct.get(author, _UNJUDGED)
                self.conduct[author] = conduct.after(deed, own.summary.time, amount)

    def conduct_of(self, witness: str, now: float) -> frep.Conduct:
        return self.conduct[witness].faded(now) if witness in self.conduct else _UNJUDGED


def _kind(subject: str) -> str:
    """Empty for a bare name."""
    kind, colon, _ = subject.partition(":")
    return kind.lower() if colon else ""


class Daemons:
    def __init__(self, model: Model) -> None:
        self._model: Model = model
        self._tickets: dict[str, dict[str, Summary]] = defaultdict(dict)
        self._logs: dict[str, list[_Ticket]] = defaultdict(list)
        self._rated: dict[str, dict[str, None]] = defaultdict(dict)
        """Each rater's subjects, the newest last."""
        self._lists: dict[str, dict[str, float]] = defaultdict(dict)
        self._askers: dict[str, _Asker] = defaultdict(_Asker)
        self._holders = Holders({}, REPLICAS)
        self._count = self._count_at_refresh = 0
        self._last_web: tuple[tuple[str, float], Web] | None = None

    def add(self, rating: Rating) -> None:
        rater, subject = rating.rater, rating.subject
        if rater == subject:
            return
        tickets, log = self._tickets[subject], self._logs[subject]
        summary = tickets[rater] = extend(tickets.pop(rater, None), rating.value, rating.time)
        self._askers[rater].dealings.append((subject, len(log)))
        log.append(_Ticket(rater, summary))
        self._rated[rater].pop(subject, None)
        self._rated[rater][subject] = None
        self._link(rater, subject, earned_weight(summary))
        self._last_web = None
        self._count += 1
        if self._count > HOLDERS_REFRESHED_AT_GROWTH * self._count_at_refresh:
            self._holders, self._count_at_refresh = Holders(self._lists, REPLICAS), self._count

    def score(self, asker: str, subject: str, now: float) -> float:
        return pipeline.assess(self._model, self.evidence(asker, subject, now)).score

    def score_and_prior(self, asker: str, subject: str, now: float) -> tuple[float, float]:
        """The score, and the risk before calibration."""
        evidence = self.evidence(asker, subject, now)
        assessment = pipeline.assess(self._model, evidence)
        return assessment.score, prior_risk(evidence, assessment)

    def evidence(self, asker: str, subject: str, now: float) -> Evidence:
        evidence = self._look_up(asker, subject, now)
        if self._model != "default" or not (witnesses := dissent.witnesses_to_check(evidence)):
            return evidence
        newest = [list(islice(reversed(self._rated[each]), dissent.NEWEST_TICKETS)) for each in witnesses]
        others = dissent.subjects_to_look_up(subject, newest)
        return dissent.checked(evidence, [self._look_up(asker, other, now) for other in others])

    def _look_up(self, asker: str, subject: str, now: float) -> Evidence:
        tickets = self._tickets.get(subject, {})
        own = tickets.get(asker)
        if len(tickets) == (own is not None):
            return Evidence(now, own)
        known = self._caught_up(asker)
        crowded = len(tickets) - (own is not None) > MAX_WITNESSES
        web = self._web(asker, now) if crowded or self._model == "default" else None
        if web is not None and crowded:
            witnesses = self._holders.look_up(subject, tickets, asker, web)
        else:
            witnesses = [author for author in tickets if author != asker]
        friends, opinions = self._lists.get(asker, {}), []
        for witness in witnesses:
            conduct = known.conduct_of(witness, now)
            opinions.append(
                Opinion(
                    witness,
                    tickets[witness],
                    "trusted" if witness in friends else "stranger",
                    frep.credibility(conduct),
                    conduct.true_authored,
                    conduct.false_authored,
                    web.voice(witness) if web else None,
                )
            )
        return Evidence(now, own, opinions, caution=known.alarms.caution)

    def _link(self, rater: str, subject: str, weight: float) -> None:
        """A full list drops its oldest link."""
        vouches = self._lists[rater]
        vouches.pop(subject, None)
        if weight:
            vouches[subject] = weight
            if len(vouches) > MAX_VOUCHES:
                del vouches[next(iter(vouches))]

    def _caught_up(self, asker: str) -> _Asker:
        """Learning waits until a rater asks, which in a skipped history most never do."""
        known = self._askers[asker]
        for subject, place in known.dealings:
            log = self._logs[subject]
            earlier = log[max(0, place - MAX_WITNESSES) : place]
            known.learn(subject, log[place], earlier, weighted=self._model == "default")
        known.dealings.clear()
        return known

    def _web(self, asker: str, now: float) -> Web:
        if self._last_web is None or self._last_web[0] != (asker, now):
            known, lists = self._askers[asker], self._lists
            own = own_vouches(
                lists.get(asker, {}), lambda node: frep.credibility(known.conduct_of(node, now))
            )
            self._last_web = (
                (asker, now),
                trace(asker, lambda node: own if node == asker else lists.get(node)),
            )
        return self._last_web[1]
