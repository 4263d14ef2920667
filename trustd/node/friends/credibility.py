"""What each node's word is worth here (FRep, eqs. 3-7).

Only our own evidence can get a node refused. Recommendations can lower its weight and no more,
so slander cannot cut an honest node off.
"""

from collections.abc import Callable, Mapping
from heapq import nlargest, nsmallest

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.evidence.rules import Rules
from trustd.protocol.messages import Equivocation
from trustd.protocol.records import Signed, Ticket
from trustd.store.rows import Standing
from trustd.trust import frep
from trustd.trust.evidence import NEUTRAL

MAX_STANDINGS = 20_000
MAX_RECOMMENDATIONS = 128
MAX_RECOMMENDERS = 32
FORGERY_WEIGHT = 4.0

_STRANGER = Standing()


class Credibility:
    def __init__(self, context: Context, rules: Rules) -> None:
        self._context = context
        self._rules = rules
        self._standings = context.tables.standings
        self._recommendations: dict[NodeId, Mapping[NodeId, float]] = {}
        self._recommenders: list[tuple[float, Mapping[NodeId, float]]] = []
        self._suspects = {node for node, standing in self._standings.items() if _is_suspect(standing)}
        """Only these can be refused without a rule: fading never lowers credibility that far."""
        self.on_change: list[Callable[[NodeId], None]] = []

    def conduct(self, node: NodeId) -> frep.Conduct:
        standing = self._standings.get(node)
        return _STRANGER.conduct if standing is None else standing.conduct.faded(self._context.now())

    def of(self, node: NodeId) -> float:
        """C."""
        if node not in self._standings:
            return self._recommended(node)
        return 0.0 if self.is_guilty(node) else frep.credibility(self.conduct(node), self._recommended(node))

    def is_guilty(self, node: NodeId) -> bool:
        return self._standings.get(node, _STRANGER).guilt is not None

    def refuses(self, node: NodeId) -> bool:
        """Whether the node's requests are refused and it is asked nothing."""
        if action := self._rules.action_on_node(node):
            return action == "block"
        if node not in self._suspects:
            return False
        if self.is_guilty(node):
            return True
        conduct = self.conduct(node)
        return frep.credibility(conduct, max(NEUTRAL, self._recommended(node))) < frep.REFUSAL_THRESHOLD

    def note(self, node: NodeId, deed: frep.Deed, about: Ticket | Signed, amount: float = 1.0) -> None:
        """Count one ticket of the node's for or against it."""
        refused = self.refuses(node)
        standing = self._standings.get(node, _STRANGER)
        self._store(
            node, replace(standing, conduct=standing.conduct.after(deed, self._context.now(), amount))
        )
        if self.refuses(node) != refused:
            self._context.events.emit(
                "reinstated" if refused else "punished",
                f"node:{node}",
                f"credibility {'rose' if refused else 'fell'} to {self.of(node):.2f}"
                + (f" with its vote on {about.subject}" if isinstance(about, Ticket) else " for a forgery"),
                credibility=self.of(node),
                false_votes=self.conduct(node).false_authored,
                ticket=(about.digest if isinstance(about, Ticket) else about.digest()).hex(),
            )

    def note_short_of_refusal(
        self, node: NodeId, deed: frep.Deed, about: Ticket, amount: float = 1.0
    ) -> None:
        """For evidence that another node chose for us. It may cost weight, but never tips the balance."""
        after = self.conduct(node).after(deed, self._context.now(), amount)
        if frep.credibility(after) >= frep.REFUSAL_THRESHOLD or self.refuses(node):
            self.note(node, deed, about, amount)

    def punish_forgery(self, relay: NodeId, forged: Signed, proof: Signed) -> None:
        """An honest relay checks every signature, so whoever hands over a forgery made it or knew."""
        self._context.events.emit(
            "forgery",
            f"node:{relay}",
            "handed over a ticket that its author never signed",
            ticket=forged.digest().hex(),
            proof=proof.signature.hex(),
        )
        self.note(relay, "false_authored", forged, FORGERY_WEIGHT)

    def convict(self, first: Ticket, second: Ticket) -> bool:
        """Convict their author, for good, if these verified tickets are an equivocation."""
        same_place = (first.author, first.subject, first.sequence) == (
            second.author,
            second.subject,
            second.sequence,
        )
        # Bodies are compared, not signatures: saying one thing twice is no crime.
        if not same_place or first.signed.body == second.signed.body or first.author == self._context.id:
            return False
        if not self.is_guilty(first.author):
            self._context.events.emit(
                "equivocation",
                f"node:{first.author}",
                f"signed two different tickets about {first.subject} under one sequence number",
                first=first.digest.hex(),
                second=second.digest.hex(),
            )
            guilt = Equivocation(first.signed, second.signed)
            self._store(first.author, replace(self._standings.get(first.author, _STRANGER), guilt=guilt))
        return True

    def bar(self, node: NodeId, barred: bool) -> None:
        standing = self._standings.get(node, _STRANGER)
        if standing.barred != barred:
            self._store(node, replace(standing, barred=barred))

    def recommendations(self) -> dict[NodeId, float]:
        """Our firmest first-hand views. Passing on what was recommended to us would count it twice."""
        views = {node: frep.credibility(self.conduct(node)) for node in self._standings}
        firmest = nlargest(MAX_RECOMMENDATIONS, views, key=lambda node: abs(views[node] - NEUTRAL))
        return {node: views[node] for node in firmest if views[node] != NEUTRAL}

    def hear(self, friend: NodeId, recommendations: Mapping[NodeId, float]) -> None:
        """Take a TNL member's recommendations in place of its earlier ones."""
        if friend in recommendations:
            recommendations = {node: value for node, value in recommendations.items() if node != friend}
        if self._recommendations.get(friend, {}) != recommendations:
            self._recommendations[friend] = recommendations
            self.weigh_recommenders()
            self._context.changes.everything()

    def weigh_recommenders(self) -> None:
        tnl = self._context.tables.tnl
        similarity = {node: self.conduct(node).similarity for node in self._recommendations if node in tnl}
        kept = nlargest(MAX_RECOMMENDERS, similarity, key=similarity.__getitem__)
        self._recommendations = {node: self._recommendations[node] for node in kept}
        self._recommenders = [
            (similarity[node], self._recommendations[node])
            for node in kept
            if similarity[node] > 0
            and frep.credibility(self.conduct(node)) >= NEUTRAL
            and not self.is_guilty(node)
        ]

    def _recommended(self, node: NodeId) -> float:
        heard = [(similarity, views[node]) for similarity, views in self._recommenders if node in views]
        return frep.recommended_credibility(heard) if heard else NEUTRAL

    def _store(self, node: NodeId, standing: Standing) -> None:
        self._standings[node] = standing
        (self._suspects.add if _is_suspect(standing) else self._suspects.discard)(node)
        if len(self._standings) > MAX_STANDINGS:
            for forgotten in nsmallest(MAX_STANDINGS // 10, self._standings, key=self._significance):
                del self._standings[forgotten]
                self._suspects.discard(forgotten)
        if node in self._recommendations:
            self.weigh_recommenders()
        self._context.changes.everything()
        for listener in self.on_change:
            listener(node)

    def _significance(self, node: NodeId) -> tuple[bool, float]:
        standing, conduct = self._standings[node], self.conduct(node)
        weight = conduct.service_points + conduct.malice_points + (standing.guilt is not None)
        return node in self._context.tables.tnl or standing.barred, weight


def _is_suspect(standing: Standing) -> bool:
    return standing.guilt is not None or frep.credibility(standing.conduct) < frep.REFUSAL_THRESHOLD
