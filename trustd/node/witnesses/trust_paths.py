"""Traces the web of trust from our friends through the vouch lists that we hold.

1. In a score, a friend's share is divided by the root of the number of our friends, and falls with its
   credibility on the topic.
2. In a ban it does neither. A *speaker* keeps its whole share on a topic until it is suspended there.
3. A place in the TNL that was won by merit starts no path, because fakes can copy honest opinions.
"""

from collections.abc import Callable, Mapping
from math import sqrt

from trustd.crypto.identity import NodeId
from trustd.node.changes import CredibilityChanged, VoicesChanged, WeightsChanged
from trustd.node.context import Context
from trustd.node.witnesses.credibility import EVERY_TOPIC, Credibility
from trustd.protocol.lru import Lru
from trustd.protocol.records import VouchList
from trustd.trust import web
from trustd.trust.bans import LEAST_SHARE
from trustd.trust.web import Vouches, Web

MAX_TOPICS = 32

Speakers = dict[NodeId, tuple[float, NodeId]]
"""Each speaker has a share, and a friend through whom that comes."""


class TrustPaths:
    def __init__(self, context: Context, credibility: Credibility, lists: Mapping[NodeId, VouchList]) -> None:
        self._context = context
        self._credibility = credibility
        self._lists = lists
        self._webs: Lru[str | None, tuple[Vouches, Web]] = Lru(MAX_TOPICS)
        """Each has our own vouches as they stood. Topics on which those are alike share a web."""
        self._checked: set[str | None] = set()
        self._speakers: Lru[str, Speakers] = Lru(2 * MAX_TOPICS)
        context.changes.subscribe(WeightsChanged, self._outdate)

    def friends(self, is_cut: Callable[[NodeId], bool]) -> dict[NodeId, float]:
        tnl = self._context.tables.tnl
        return {node: friend.weight for node, friend in tnl.items() if friend.by_hand and not is_cut(node)}

    def web(self, topic: str | None = None) -> Web:
        """On a topic, a friend who has been wrong there takes down the voices behind it too."""
        if topic not in self._checked or topic not in self._webs:
            own: Vouches = self.friends(self._credibility.refuses)
            if topic is not None:
                own = web.own_vouches(own, lambda friend: self._credibility.on_topic(friend, topic))
            own = {friend: round(weight, 2) or weight for friend, weight in own.items()}
            traced = next((each for vouches, each in self._webs.values() if vouches == own), None)
            self._webs.put(topic, (own, traced or self.trace(own, self._credibility.refuses)))
            self._checked = {topic, *(self._checked & self._webs.keys())}
        return self._webs[topic][1]

    def speakers(self, topic: str = EVERY_TOPIC) -> Speakers:
        """Return those whose complaints can ban on the topic, or without one on any."""
        if (speakers := self._speakers.recall(topic)) is None:
            silenced = self._credibility.is_silenced
            differs = topic == EVERY_TOPIC or any(silenced(node, topic) for node in self.speakers())
            speakers = self._find_speakers(lambda node: silenced(node, topic)) if differs else self.speakers()
            self._speakers.put(topic, speakers)
        return speakers

    def trace(self, own: Vouches, is_cut: Callable[[NodeId], bool], least: float = 0.0) -> Web:
        """`is_cut` may hold only for nodes that are refused or silenced."""
        followed: dict[NodeId, Vouches] = {node: each.vouches for node, each in self._lists.items()}
        for node in filter(is_cut, self._credibility.in_question(self._lists.keys())):
            del followed[node]
        followed[self._context.id] = own
        return web.trace(self._context.id, followed.get, least)

    def _find_speakers(self, is_cut: Callable[[NodeId], bool]) -> Speakers:
        friends = self.friends(is_cut)
        undivided = sqrt(len(friends) or 1)
        traced = self.trace(friends, is_cut, LEAST_SHARE / undivided)
        speakers = {node: (weight, node) for node, weight in friends.items() if weight >= LEAST_SHARE}
        for node in traced.wanted:
            # A weight that the operator gave is not raised by what other friends think.
            if node not in friends and not is_cut(node) and (voice := traced.voice(node)) is not None:
                speakers[node] = round(voice.share * undivided, 9), voice.via
        return speakers

    def _outdate(self, change: WeightsChanged) -> None:
        if isinstance(change, CredibilityChanged) and not self._credibility.is_added_by_hand(change.node):
            return
        self._checked = set()
        if isinstance(change, VoicesChanged):
            self._speakers.clear()
            if change.node is None or change.node in self._lists:
                self._webs.clear()
