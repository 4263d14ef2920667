"""What each node's word is worth here: in all (FRep, eqs. 3-7), and on each topic.

Only our own evidence can get a node refused or suspended. Recommendations can lower its weight and no more,
so slander cannot cut an honest node off. A friend is presumed honest and fallible: being wrong costs it
only its voice on that topic, and only once it has been wrong far more often than right.
"""

from collections.abc import Iterable, Iterator, Set
from heapq import nlargest, nsmallest
from typing import Any

from msgspec.structs import replace

from trustd.crypto.identity import NodeId
from trustd.node.changes import (
    CredibilityChanged,
    SuspensionChanged,
    TnlChanged,
    VoicesChanged,
    WeightsChanged,
)
from trustd.node.context import Context
from trustd.node.rules import Rules
from trustd.node.witnesses.recommendations import Recommendations, Views
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.limits import MAX_DOUBTED_TOPICS, MAX_SUCCESSIONS
from trustd.protocol.messages import Equivocation
from trustd.protocol.records import Signed, Ticket
from trustd.store.interface import Edit
from trustd.store.rows import Mark, Retirement, Standing
from trustd.trust import frep
from trustd.trust.evidence import NEUTRAL

MAX_STANDINGS = 20_000
MAX_RECOMMENDATIONS = 128
FORGERY_WEIGHT = 4.0
FORGIVEN = 0.75
"""Of a friend's disagreements: several that can well be honest, but not one plain contradiction."""
DOUBTED_AT = 1.5
SUSPENDED_AT = 5.0
"""By how much a node's disagreements on a topic outweigh its agreements. Half of it lifts the suspension."""
MAX_TOPICS_APART = 16
OTHER_TOPICS = "other topics"
"""The record that all further topics share, or a liar would take a new topic for each lie."""
EVERY_TOPIC = "every topic"

_STRANGER = Standing()


class Credibility:
    def __init__(self, context: Context, rules: Rules) -> None:
        self._context = context
        self._rules = rules
        self._all_rules = context.tables.rules
        self._standings = context.tables.standings
        self._recommendations = Recommendations(self._as_recommender)
        for node, standing in list(self._standings.items()):
            # Stored before there were topics. A friend starts afresh, for it may merely have differed.
            if standing.conduct.time and not (
                standing.topics or standing.conduct.tally or self.is_chosen(node)
            ):
                self._standings[node] = replace(standing, topics={OTHER_TOPICS: standing.conduct})
        self._suspects = {node for node, standing in self._standings.items() if _is_suspect(standing)}
        """Only these can be refused without a rule: fading never lowers credibility that far."""
        context.changes.subscribe(TnlChanged, lambda _: self._recommendations.weigh())

    def __iter__(self) -> Iterator[NodeId]:
        """Yield the nodes that have a record here."""
        return iter(self._standings)

    def __contains__(self, node: NodeId) -> bool:
        return node in self._standings

    def standing(self, node: NodeId) -> Standing:
        return self._standings.get(node, _STRANGER)

    def conduct(self, node: NodeId) -> frep.Conduct:
        standing = self._standings.get(node)
        return _STRANGER.conduct if standing is None else standing.conduct.faded(self._context.now())

    def of(self, node: NodeId) -> float:
        """Return how far the node is believed, from 0 to 1. FRep calls this C."""
        if node not in self._standings:
            return self._recommendations.of(node)
        return (
            0.0
            if self.is_guilty(node)
            else frep.credibility(self.conduct(node), self._recommendations.of(node))
        )

    def track_record(self, node: NodeId, topic: str) -> frep.Conduct:
        topics = self.standing(node).topics
        conduct = topics.get(topic) or topics.get(OTHER_TOPICS)
        return _STRANGER.conduct if conduct is None else conduct.faded(self._context.now())

    def on_topic(self, node: NodeId, topic: str, record: frep.Conduct | None = None) -> float:
        """Return its credibility on one topic. A friend's slight disagreements cost nothing."""
        if self.is_silenced(node, topic):
            return 0.0
        if node not in self._standings:
            return self._recommendations.of(node, topic)
        conduct = record or self.track_record(node, topic)
        if 0 < conduct.false_authored <= FORGIVEN and self.is_chosen(node):
            conduct = replace(conduct, false_authored=0.0)
        return frep.credibility(conduct, self._recommendations.of(node, topic))

    def doubts(self, node: NodeId, topic: str | None = None) -> bool:
        """Say whether it was wrong twice or more, and more often than right, on that topic or on any.

        Short of a suspension it keeps its voice here, but is not asked, quoted or vouched for to others.
        """
        standing = self._standings.get(node)
        if standing is None or (self._all_rules and self._rules.action_on_node(node) == "allow"):
            return False
        if topic is None:
            return any(self.doubts(node, each) for each in standing.topics)
        # Fading clears doubts and raises none, so most records need no date.
        unfaded = standing.topics.get(topic) or standing.topics.get(OTHER_TOPICS) or _STRANGER.conduct
        return self.is_silenced(node, topic) or (
            _is_doubtful(unfaded) and _is_doubtful(self.track_record(node, topic))
        )

    def is_chosen(self, node: NodeId) -> bool:
        """A friend or an anchor is presumed honest."""
        member = self._context.tables.tnl.get(node)
        return member is not None and member.is_chosen

    def is_guilty(self, node: NodeId) -> bool:
        return self.standing(node).guilt is not None

    def is_retired(self, node: NodeId) -> bool:
        return self.standing(node).retired is not None

    def is_replaced(self, node: NodeId) -> bool:
        """Its owner goes on under a new key."""
        return self.standing(node).retired in ("handing-over", "replaced")

    def predecessor(self, node: NodeId) -> NodeId | None:
        return self.standing(node).predecessor

    def is_same_node(self, one: NodeId, other: NodeId) -> bool:
        """Say whether the keys are one, or one is known to have followed the other."""
        return any(old in self._earlier_keys(new) for old, new in ((one, other), (other, one)))

    def _earlier_keys(self, key: NodeId | None) -> Iterator[NodeId]:
        for _ in range(MAX_SUCCESSIONS + 1):
            if key is not None:
                yield key
                key = self.predecessor(key)

    def suspensions(self, node: NodeId) -> tuple[str, ...]:
        suspended = self.standing(node).suspended
        return () if suspended and self._rules.action_on_node(node) == "allow" else suspended

    def is_silenced(self, node: NodeId, topic: str = EVERY_TOPIC) -> bool:
        """Say whether it has no voice on the topic. Unlike a refusal, this never changes by time alone."""
        if node not in self._suspects and not self._all_rules:
            return False
        standing = self.standing(node)
        if standing.retired not in (None, "handing-over"):
            return True
        if action := self._rules.action_on_node(node):
            return action == "block"
        if suspended := standing.suspended:
            known = topic in standing.topics or topic == EVERY_TOPIC
            if EVERY_TOPIC in suspended or (topic if known else OTHER_TOPICS) in suspended:
                return True
        return standing.guilt is not None

    def refuses(self, node: NodeId) -> bool:
        """Say whether the node's requests are refused and it is asked nothing."""
        if node not in self._suspects and not self._all_rules:
            return False
        if node in self._suspects and self.is_retired(node):
            return True
        if action := self._rules.action_on_node(node):
            return action == "block"
        if node not in self._suspects:
            return False
        if self.is_silenced(node):
            return True
        if self._context.model.uses_trust_paths:
            if self.is_chosen(node):
                return False
            topics = self._standings[node].topics
            if topics and not any(_is_low(self.track_record(node, topic)) for topic in topics):
                return False
        return _is_low(self.conduct(node), max(NEUTRAL, self._recommendations.of(node)))

    def in_question(self, nodes: Set[NodeId]) -> Iterable[NodeId]:
        """Return at least those of the nodes that are refused or silenced."""
        return nodes if self._all_rules else nodes & self._suspects

    def note(
        self,
        node: NodeId,
        deed: frep.Deed,
        about: Ticket | Signed,
        amount: float = 1.0,
        topic: str | None = None,
    ) -> Mark:
        """Count one ticket of the node's for or against it: on a topic, or else in FRep's counters."""
        standing, now = self.standing(node), self._context.now()
        after = (self.conduct(node) if topic is None else self.track_record(node, topic)).after(
            deed, now, amount
        )
        self._enter(node, standing, topic, after, about)
        return Mark(node, topic, deed, amount, now, after.tally)

    def would_tip(self, node: NodeId, deed: frep.Deed, amount: float, topic: str | None = None) -> bool:
        """Evidence that another node chose for us may cost weight, but must never get a node refused."""
        conduct = self.conduct(node) if topic is None else self.track_record(node, topic)
        return _is_low(conduct.after(deed, self._context.now(), amount)) and not self.refuses(node)

    def take_back(self, mark: Mark) -> None:
        standing = self._standings.get(mark.node)
        if standing is not None and mark.time > standing.pardoned:
            conduct = (
                self.conduct(mark.node) if mark.topic is None else self.track_record(mark.node, mark.topic)
            )
            rest = conduct.without(mark.deed, mark.amount, mark.time, mark.tally, self._context.now())
            self._enter(mark.node, standing, mark.topic, rest, None)

    def pardon(self, node: NodeId) -> tuple[str, ...]:
        """Clear all that is held against a node. Returns the topics on which it was suspended."""
        suspended, pardoned = self.standing(node).suspended, self.pardoned(node)
        self._context.events.emit("pardoned", f"node:{node}", "pardoned by the operator")
        self._store(node, pardoned)
        return suspended

    def pardoned(self, node: NodeId) -> Standing:
        """Return the standing that a pardon would leave."""
        standing = self.standing(node)
        if standing.guilt is not None:
            raise InvalidInputError(
                "it signed two tickets under one number, which anyone can prove again: it needs a new key"
            )
        return replace(
            standing,
            conduct=_cleared(standing.conduct),
            topics={topic: _cleared(conduct) for topic, conduct in standing.topics.items()},
            suspended=(),
            pardoned=self._context.now(),
        )

    def edits_to_set(self, node: NodeId, **fields: Any) -> list[Edit]:
        standing = self.standing(node)
        changed = replace(standing, **fields)
        return [] if changed == standing else [Edit("standings", node, changed)]

    def upkeep(self) -> None:
        """Follow what time has done: lift the suspensions and refusals that have faded."""
        for node in sorted(self._suspects):
            standing = self._standings[node]
            kept = [
                each
                for each in standing.suspended
                if _excess(self.track_record(node, each)) >= SUSPENDED_AT / 2
            ]
            if len(kept) < len(standing.suspended):
                self._store(node, replace(standing, suspended=tuple(kept)))
            elif not _is_suspect(replace(standing, conduct=self.conduct(node))):
                self._suspects.discard(node)
                self._context.changes.publish(VoicesChanged(node))
        self._context.changes.publish(WeightsChanged())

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
        self.note(relay, "false_authored", forged, 2 * FORGERY_WEIGHT, EVERY_TOPIC)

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
            self._store(first.author, replace(self.standing(first.author), guilt=guilt))
        return True

    def retire(self, key: NodeId, state: Retirement | None) -> None:
        self._store(key, replace(self.standing(key), retired=state))

    def inherit(self, old: NodeId, new: NodeId, accepted: bool = False) -> None:
        self._store(new, self.inherited(old, new, accepted))

    def inherited(self, old: NodeId, new: NodeId, accepted: bool) -> Standing:
        """A new key starts with the old one's standing, unless it has a bad one of its own.

        While it waited to be `accepted` it was judged afresh, on views that the old key has answered for.
        """
        own = self.standing(new)
        is_kept = own.guilt is not None if accepted else _is_suspect(own)
        standing = own if is_kept else self.standing(old)
        return replace(standing, retired=None, predecessor=old)

    def bar(self, node: NodeId, barred: bool) -> None:
        standing = self.standing(node)
        if standing.barred != barred:
            self._store(node, replace(standing, barred=barred))

    def views(self) -> Views:
        """Return our firmest first-hand views. Passing on what was recommended to us would count it twice."""
        views = {node: frep.credibility(self.conduct(node)) for node in self._standings}
        firmest = nlargest(MAX_RECOMMENDATIONS, views, key=lambda node: abs(views[node] - NEUTRAL))
        doubted_on = {}
        for node in firmest:
            topics = self._standings[node].topics
            poor = tuple(each for each in topics if frep.credibility(self.track_record(node, each)) < NEUTRAL)
            if (
                views[node] < NEUTRAL
                and len(poor) <= MAX_DOUBTED_TOPICS
                and not {EVERY_TOPIC, OTHER_TOPICS} & {*poor}
            ):
                doubted_on[node] = poor
        return Views({node: views[node] for node in firmest if views[node] != NEUTRAL}, doubted_on)

    def hear(self, friend: NodeId, views: Views) -> None:
        if self._recommendations.hear(friend, views):
            self._context.changes.publish(WeightsChanged())

    def _as_recommender(self, node: NodeId) -> float | None:
        if node not in self._context.tables.tnl:
            return None
        conduct = self.conduct(node)
        return (
            conduct.similarity if frep.credibility(conduct) >= NEUTRAL and not self.is_guilty(node) else 0.0
        )

    def _enter(
        self,
        node: NodeId,
        standing: Standing,
        topic: str | None,
        conduct: frep.Conduct,
        about: Ticket | Signed | None,
    ) -> None:
        """`about` is None when an entry is taken back, and then what it alone brought about ends."""
        if topic is None:
            self._store(node, replace(standing, conduct=conduct), about)
            return
        if topic not in (*standing.topics, EVERY_TOPIC) and len(standing.topics) >= MAX_TOPICS_APART:
            topic = OTHER_TOPICS
        others = tuple(each for each in standing.suspended if each != topic)
        limit = SUSPENDED_AT / 2 if topic in standing.suspended and about is not None else SUSPENDED_AT
        suspended = (*others, topic) if _excess(conduct) >= limit else others
        self._store(
            node, replace(standing, topics=standing.topics | {topic: conduct}, suspended=suspended), about
        )

    def _store(self, node: NodeId, standing: Standing, about: Ticket | Signed | None = None) -> None:
        before, refused = self.standing(node), self.refuses(node)
        self._standings[node] = standing
        (self._suspects.add if _is_suspect(standing) else self._suspects.discard)(node)
        if node in self._recommendations:
            self._recommendations.weigh()
        publish = self._context.changes.publish
        if (
            self.refuses(node) != refused
            or standing.guilt != before.guilt
            or standing.retired != before.retired
        ):
            if standing.guilt is None and standing.retired == before.retired:
                self._announce(node, refused, about)
            publish(VoicesChanged(node))
        if standing.suspended != before.suspended:
            for topic in sorted({*standing.suspended} ^ {*before.suspended}):
                publish(SuspensionChanged(node, topic, topic in standing.suspended))
        publish(CredibilityChanged(node))
        if len(self._standings) > MAX_STANDINGS:
            self._forget_the_least_telling()

    def _announce(self, node: NodeId, reinstated: bool, about: Ticket | Signed | None) -> None:
        cause, digest = "", b""
        if about is not None:
            cause = f" with its vote on {about.subject}" if isinstance(about, Ticket) else " for a forgery"
            digest = about.digest if isinstance(about, Ticket) else about.digest()
        self._context.events.emit(
            "reinstated" if reinstated else "punished",
            f"node:{node}",
            f"credibility {'rose' if reinstated else 'fell'} to {self.of(node):.2f}{cause}",
            credibility=self.of(node),
            false_votes=self.conduct(node).false_authored,
            ticket=digest.hex(),
        )

    def _forget_the_least_telling(self) -> None:
        for node in nsmallest(MAX_STANDINGS // 10, self._standings, key=self._significance):
            del self._standings[node]
            if node in self._suspects:
                self._suspects.remove(node)
                self._context.changes.publish(VoicesChanged(node))

    def _significance(self, node: NodeId) -> tuple[bool, float]:
        standing, conduct = self._standings[node], self.conduct(node)
        weight = conduct.service_points + conduct.malice_points + (standing.guilt is not None)
        return node in self._context.tables.tnl or standing.barred, weight + bool(standing.retired)


def _is_low(conduct: frep.Conduct, recommended: float = NEUTRAL) -> bool:
    """`recommended` is never below neutral, so only false tickets can bring a node this low."""
    if not (conduct.false_authored or conduct.false_relayed):
        return False
    return frep.credibility(conduct, recommended) < frep.REFUSAL_THRESHOLD


def _is_doubtful(conduct: frep.Conduct) -> bool:
    return conduct.false_authored > max(DOUBTED_AT, conduct.true_authored)


def _is_suspect(standing: Standing) -> bool:
    return bool(standing.guilt or standing.suspended or standing.retired) or _is_low(standing.conduct)


def _excess(conduct: frep.Conduct) -> float:
    return conduct.false_authored - conduct.true_authored


def _cleared(conduct: frep.Conduct) -> frep.Conduct:
    return replace(conduct, false_authored=0.0, false_relayed=0.0)
