"""How much a node's word counts, on a topic and for a purpose. No module outside this folder decides that.

    The word of                       Scores                  Bans   Gets what is for friends only
    a friend, and those behind it     by their trust paths    yes    the friend does
    an anchor, and those behind it    by their trust paths    yes    no
    a provider, and those behind it   by what it has earned   never  no
    strangers                         share one small voice   no     no

A provider is a node that has served us well. A place in the TNL that was won by merit adds no weight.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence, Set
from functools import partial
from typing import Literal

from trustd.crypto.identity import NodeId
from trustd.node.changes import WeightsChanged
from trustd.node.context import Context
from trustd.node.rules import Rules
from trustd.node.witnesses.credibility import Credibility
from trustd.node.witnesses.trust_paths import TrustPaths
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import kind_of
from trustd.store.as_seen import summary_as_seen, topics_as_seen
from trustd.store.rows import HeldTicket
from trustd.trust.bans import Claim
from trustd.trust.evidence import NEUTRAL, Opinion, Relation, Summary, Testimony, left_out
from trustd.trust.frep import REFUSAL_THRESHOLD
from trustd.trust.models import TrustModel
from trustd.trust.topics import Topic, narrowed

Status = Literal["good", "doubted", "suspended", "refused", "blocked", "disputed", "expelled"]


class Weights:
    def __init__(self, context: Context, rules: Rules, credibility: Credibility, paths: TrustPaths) -> None:
        self._context = context
        self._rules = rules
        self._all_rules = context.tables.rules
        self._records = credibility
        self._tnl = context.tables.tnl
        self._by_weight: list[NodeId] | None = None
        self.ring_members: Set[NodeId] = frozenset()
        # These are asked for every request and ticket, so they take no detour.
        self.refuses, self.credibility = credibility.refuses, credibility.of
        self.web, self.speakers, self.providers = paths.web, paths.speakers, paths.providers
        context.changes.subscribe(WeightsChanged, self._forget_order)

    def in_scores(
        self, tickets: Iterable[HeldTicket], asked: Collection[str] | None, model: TrustModel
    ) -> tuple[list[Opinion], list[Testimony]]:
        """Return the weighted opinions on the topics `asked`, and those that may not be heard."""
        records, by_paths = self._records, model.uses_trust_paths
        neighbours = () if by_paths else self._context.network.neighbours()
        opinions, barred = [], []
        for held in tickets:
            author, summary, topics = held.ticket.author, summary_as_seen(held), topics_as_seen(held)
            if asked:
                topics = [each for each in topics if each.name in asked]
            if summary is None or not topics:
                continue
            heard = [each for each in topics if not (by_paths and records.is_silenced(author, each.name))]
            if held.ticket.topics and (asked or by_paths):
                summary = narrowed(summary, heard or topics)
            if objection := self._objection(held.ticket) or (
                "" if heard else f"suspended on {topics[0].name}"
            ):
                barred.append(left_out(Opinion(author, summary), objection))
            else:
                near: Relation = "neighbour" if author in neighbours else "stranger"
                relation: Relation = "trusted" if author in self._tnl else near
                opinions.append(self._opinion(author, summary, relation, heard if by_paths else ()))
        return opinions, barred

    def in_bans(self, tickets: Iterable[HeldTicket]) -> Iterator[Claim]:
        """Yield what the tickets say on each topic, with their authors' shares."""
        for held in tickets:
            if self._rates_itself(held.ticket):
                continue
            author = held.ticket.author
            # A ticket that is not public is kept up to date only by following its author.
            is_current = held.ticket.public or author in self._tnl
            for topic in topics_as_seen(held):
                if is_current and (share := self.speakers(topic.name).get(author)) is not None:
                    yield Claim(author, topic, *share)
                elif not self._records.is_silenced(author, topic.name):
                    yield Claim(author, topic)

    def in_tnl(self, node: NodeId) -> float:
        """Return a member's weight, less the credibility that it has lost on its worst topic."""
        records = self._records
        if self.refuses(node) or records.suspensions(node):
            return 0.0
        by_topic = [records.on_topic(node, topic) for topic in records.standing(node).topics]
        return self._tnl[node].weight * min(1.0, min(by_topic, default=records.of(node)) / NEUTRAL)

    def status(self, node: NodeId) -> tuple[Status, tuple[str, ...]]:
        """Return the gravest status that applies, and the topics that it is about."""
        records, standing = self._records, self._records.standing(node)
        if standing.retired in ("disputed", "expelled"):
            return standing.retired, ()
        if self.refuses(node):
            return "blocked" if self._rules.action_on_node(node) == "block" else "refused", ()
        if suspended := records.suspensions(node):
            return "suspended", suspended
        doubted = tuple(topic for topic in standing.topics if records.doubts(node, topic))
        return "doubted" if doubted else "good", doubted

    def is_member(self, node: NodeId) -> bool:
        """Say whether the node is in the TNL, even if it is refused."""
        return node in self._tnl

    def is_asked(self, node: NodeId) -> bool:
        return node in self._tnl and not self.refuses(node)

    def is_followed(self, node: NodeId, even_if_refused: bool = False) -> bool:
        """Say whether the node is a friend or an anchor, whose whole log we read."""
        return self._records.is_chosen(node) and (even_if_refused or not self.refuses(node))

    def is_friend(self, node: NodeId, even_if_refused: bool = False) -> bool:
        return self.is_followed(node, even_if_refused) and self._tnl[node].by_hand

    def is_quoted(self, ticket: Ticket) -> bool:
        """Say whether the ticket is a member's, and on no topic on which we doubt that member."""
        topics = [each.name for each in ticket.topics] or [kind_of(ticket.subject)]
        return self.is_asked(ticket.author) and not any(
            map(partial(self._records.doubts, ticket.author), topics)
        )

    def to_ask(self, subjects: Sequence[str] = ()) -> list[NodeId]:
        """Return the members that are neither refused nor doubted on these subjects, the weightiest first."""
        if self._by_weight is None:
            heard = [node for node in self._tnl if not self.refuses(node)]
            self._by_weight = sorted(heard, key=lambda node: -self._tnl[node].weight * self.credibility(node))
        kinds, doubts = {kind_of(subject) for subject in subjects}, self._records.doubts
        return [node for node in self._by_weight if not (kinds and all(doubts(node, kind) for kind in kinds))]

    def in_good_standing(self) -> list[NodeId]:
        return [node for node in self.to_ask() if not self._records.doubts(node)]

    def _rates_itself(self, ticket: Ticket) -> bool:
        return ticket.subject.startswith("node:") and self._records.is_same_node(
            ticket.author, ticket.subject[5:]
        )

    def _objection(self, ticket: Ticket) -> str | None:
        """Return why no model may hear the ticket on any topic."""
        if self._rates_itself(ticket):
            return "a node's word on itself counts for nothing"
        author = ticket.author
        if author not in self._records and not self._all_rules:
            return None
        if self._rules.action_on_node(author) == "block":
            return "blocked by the operator"
        if self._records.is_guilty(author):
            return "signed two tickets under one sequence number"
        is_retired = self._records.is_retired(author) and self._records.is_silenced(author)
        return "its key is replaced, disputed or expelled" if is_retired else None

    def _opinion(
        self, author: NodeId, summary: Summary, relation: Relation, topics: Sequence[Topic]
    ) -> Opinion:
        """With topics, the witness's worst record among them counts. The papers' models know no topics."""
        records, voice = self._records, None
        if topics:
            name = topics[0].name
            if len(topics) > 1:
                name = min((each.name for each in topics), key=partial(records.on_topic, author))
            conduct = records.track_record(author, name)
            credible = records.on_topic(author, name, conduct)
            if credible < REFUSAL_THRESHOLD and records.is_chosen(author):
                credible = REFUSAL_THRESHOLD  # A friend is heard until it is suspended.
            voice = self.web(name, private=True).voice(author)
        else:
            conduct, credible = records.conduct(author), records.of(author)
        record = conduct.true_authored, conduct.false_authored
        marks = author in self.ring_members, voice is None and self.refuses(author)
        return Opinion(author, summary, relation, credible, *record, voice, *marks)

    def _forget_order(self, _: WeightsChanged) -> None:
        self._by_weight = None
