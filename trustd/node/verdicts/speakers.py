"""Whose complaints can ban: friends, and those whom enough of our trust reaches through them.

A speaker's share is not divided by the number of our friends, and does not follow its credibility. It has
its whole voice on a topic until it is suspended there.
"""

from math import sqrt

from trustd.crypto.identity import NodeId
from trustd.node.changes import VoicesChanged
from trustd.node.context import Context
from trustd.node.friends.credibility import EVERY_TOPIC, Credibility
from trustd.node.friends.vouches import Vouches
from trustd.protocol.lru import Lru
from trustd.trust.bans import LEAST_SHARE

MAX_TOPICS = 64

Shares = dict[NodeId, tuple[float, NodeId]]
"""Each speaker's share, and the friend through whom it comes."""


class Speakers:
    def __init__(self, context: Context, credibility: Credibility, vouches: Vouches) -> None:
        self._context = context
        self._credibility = credibility
        self._vouches = vouches
        self._by_topic: Lru[str, Shares] = Lru(MAX_TOPICS)
        context.changes.subscribe(VoicesChanged, lambda _: self._by_topic.clear())

    def on(self, topic: str = EVERY_TOPIC) -> Shares:
        """With no topic, those who speak on any."""
        shares = self._by_topic.recall(topic)
        if shares is None:
            silenced = self._credibility.is_silenced
            if topic == EVERY_TOPIC or any(silenced(node, topic) for node in self.on()):
                shares = self._trace(topic)
            else:
                shares = self.on()
            self._by_topic.put(topic, shares)
        return shares

    def _trace(self, topic: str) -> Shares:
        def is_cut(node: NodeId) -> bool:
            return self._credibility.is_silenced(node, topic)

        tnl = self._context.tables.tnl
        friends = {node: each.weight for node, each in tnl.items() if each.by_hand and not is_cut(node)}
        undivided = sqrt(len(friends) or 1)
        web = self._vouches.trace(friends, is_cut, LEAST_SHARE / undivided)
        shares = {node: (weight, node) for node, weight in friends.items() if weight >= LEAST_SHARE}
        for node in web.wanted:
            # A weight that the operator gave is not raised by what other friends think.
            if node not in friends and not is_cut(node) and (voice := web.voice(node)) is not None:
                shares[node] = round(voice.share * undivided, 9), voice.via
        return shares
