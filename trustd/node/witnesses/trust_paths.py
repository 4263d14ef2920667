"""Traces the web of trust from our friends through the vouch lists that we hold.

1. In a score, a friend's share is divided by the root of the number of our friends, and falls with its
   credibility on the topic.
2. In a ban it does neither. A *speaker* keeps its whole share on a topic until it is suspended there.
3. An anchor counts as a friend does, and all whom it vouches for are speakers, however many they are.
4. A path may also lead from a node to its providers, but such a path counts only in scores.
5. A place in the TNL that was won by merit starts no path, because fakes can copy honest opinions.
"""

from collections.abc import Callable, Mapping
from math import sqrt

from trustd.crypto.identity import NodeId
from trustd.node.changes import CredibilityChanged, VoicesChanged, WeightsChanged
from trustd.node.context import Context
from trustd.node.witnesses.credibility import EVERY_TOPIC, Credibility
from trustd.node.witnesses.earned import Earned
from trustd.protocol.lru import Lru
from trustd.protocol.records import VouchList
from trustd.trust import web
from trustd.trust.bans import LEAST_SHARE
from trustd.trust.web import Vouches, Web

MAX_TOPICS = 32

Speakers = dict[NodeId, tuple[float, NodeId, NodeId]]
"""Each has the `share`, `via` and `branch` of its claims."""
_Lists = tuple[Vouches, Vouches]


class TrustPaths:
    def __init__(
        self, context: Context, credibility: Credibility, earned: Earned, lists: Mapping[NodeId, VouchList]
    ) -> None:
        self._context = context
        self._credibility = credibility
        self._earned = earned
        self._lists = lists
        self._webs: Lru[tuple[str | None, bool], tuple[_Lists, Web]] = Lru(2 * MAX_TOPICS)
        """Each has our own lists as they stood. Topics on which those are alike share a web."""
        self._checked: set[tuple[str | None, bool]] = set()
        self._speakers: Lru[str, Speakers] = Lru(2 * MAX_TOPICS)
        context.changes.subscribe(WeightsChanged, self._outdate)

    def chosen(self, is_cut: Callable[[NodeId], bool], anchors: bool = True) -> dict[NodeId, float]:
        """Return the weights of our friends and anchors."""
        members = self._context.tables.tnl.items()
        chosen = [(node, each) for node, each in members if (each.is_chosen if anchors else each.by_hand)]
        return {node: each.weight for node, each in chosen if not is_cut(node)}

    def providers(self, private: bool = False) -> dict[NodeId, float]:
        """Return the earned weights of the nodes that are heard, and were not removed by hand."""
        records = self._credibility
        earned = self._earned.by_all_dealings if private else self._earned.by_shared_dealings
        heard = [node for node in earned if not records.refuses(node) and not records.standing(node).barred]
        return {node: earned[node] for node in heard}

    def starts_at(self, node: NodeId) -> bool:
        earned = self._earned
        return (
            self._credibility.is_chosen(node)
            or node in earned.by_all_dealings
            or node in earned.by_shared_dealings
        )

    def web(self, topic: str | None = None, private: bool = False) -> Web:
        """On a topic, a node that has been wrong there takes down the voices behind it too.

        Only with `private` do private dealings count, and then nothing that is sent may depend on it.
        """
        key, refuses = (topic, private), self._credibility.refuses
        if key not in self._checked or key not in self._webs:
            own = self._on(topic, self.chosen(refuses)), self._on(topic, self.providers(private))
            traced = next((each for lists, each in self._webs.values() if lists == own), None)
            self._webs.put(key, (own, traced or self.trace(own[0], refuses, providers=own[1])))
            self._checked = {key, *(self._checked & self._webs.keys())}
        return self._webs[key][1]

    def speakers(self, topic: str = EVERY_TOPIC) -> Speakers:
        """Return those whose complaints can ban on the topic, or without one on any."""
        if (speakers := self._speakers.recall(topic)) is None:
            silenced = self._credibility.is_silenced
            differs = topic == EVERY_TOPIC or any(silenced(node, topic) for node in self.speakers())
            speakers = self._find_speakers(lambda node: silenced(node, topic)) if differs else self.speakers()
            self._speakers.put(topic, speakers)
        return speakers

    def trace(
        self,
        own: Vouches,
        is_cut: Callable[[NodeId], bool],
        least: float = 0.0,
        providers: Vouches | None = None,
    ) -> Web:
        """Without our `providers`, only vouches are followed. Only refused or silenced nodes may be cut."""
        me, held = self._context.id, dict(self._lists)
        for node in filter(is_cut, self._credibility.in_question(self._lists.keys())):
            del held[node]
        vouches = {node: each.vouches for node, each in held.items()} | {me: dict(own)}
        if providers is None:
            return web.trace(me, vouches.get, least)
        served = {node: each.providers for node, each in held.items()} | {me: dict(providers)}
        return web.trace(me, vouches.get, least, served.get)

    def _on(self, topic: str | None, own: Vouches) -> Vouches:
        if topic is not None:
            own = web.own_vouches(own, lambda node: self._credibility.on_topic(node, topic))
        return {node: round(weight, 2) or weight for node, weight in own.items()}

    def _find_speakers(self, is_cut: Callable[[NodeId], bool]) -> Speakers:
        chosen, tnl = self.chosen(is_cut), self._context.tables.tnl
        anchors = [node for node in chosen if not tnl[node].by_hand]
        undivided = sqrt(len(chosen) or 1)
        traced = self.trace(chosen, is_cut, LEAST_SHARE / undivided)
        speakers = {node: (weight, node, node) for node, weight in chosen.items() if weight >= LEAST_SHARE}
        vouched = [
            node for anchor in anchors if anchor in self._lists for node in self._lists[anchor].vouches
        ]
        for node in (*traced.wanted, *vouched):
            # A weight that the operator gave is not raised by what other friends think.
            if node not in chosen and not is_cut(node) and (voice := traced.voice(node)) is not None:
                path = [*(voucher for voucher, _ in voice.vouchers), node]
                speakers[node] = round(voice.share * undivided, 9), voice.via, path[voice.via in anchors]
        return speakers

    def _outdate(self, change: WeightsChanged) -> None:
        if isinstance(change, CredibilityChanged) and not self.starts_at(change.node):
            return
        self._checked = set()
        if isinstance(change, VoicesChanged):
            self._speakers.clear()
            if change.node is None or change.node in self._lists:
                self._webs.clear()
