"""Routes about other nodes: peers, the TNL, the web of vouches, rings and clusters."""

from collections.abc import Iterator
from itertools import islice
from typing import Literal

from trustd.api.handlers import Handlers
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.node.node import Node
from trustd.protocol.reports import ClusterView
from trustd.protocol.subjects import parse_node_id
from trustd.store.interface import Edit

MAX_PEERS_SHOWN = 2000
MAX_WEB_NODES = 150
_EVENTS_SEARCHED = 2000
_ABOUT_CONDUCT = (
    "challenge-",
    "punished",
    "reinstated",
    "suspended",
    "unsuspended",
    "pardoned",
    "forgery",
    "equivocation",
    "false-feedback",
    "withheld",
)


async def friends(runtime: Runtime, _: requests.Nothing) -> replies.Friends:
    return replies.Friends(await runtime.overview.friends_in_full())


async def peers(runtime: Runtime, _: requests.Nothing) -> replies.Peers:
    node, store = runtime.node, runtime.store
    recent = await store.events(max(0, store.last_event - _EVENTS_SEARCHED), _EVENTS_SEARCHED)
    last_events = {event.subject: event for event in recent if event.kind.startswith(_ABOUT_CONDUCT)}
    reached, tnl, shown = {peer.id: peer for peer in runtime.peering.peers()}, node.witnesses.tnl.entries, []
    for peer in islice(_present_keys(node, [*tnl, *reached, *node.witnesses.credibility]), MAX_PEERS_SHOWN):
        conduct = node.witnesses.credibility.conduct(peer)
        shown.append(
            replies.Peer(
                node=peer,
                name=_name(node, peer),
                address=reached[peer].address if peer in reached else None,
                linked=peer in reached and reached[peer].linked,
                in_tnl=peer in tnl,
                credibility=node.witnesses.weights.credibility(peer),
                refused=node.witnesses.weights.refuses(peer),
                equivocated=node.witnesses.credibility.is_guilty(peer),
                in_ring=peer in node.witnesses.weights.ring_members,
                true_authored=conduct.true_authored,
                false_authored=conduct.false_authored,
                true_relayed=conduct.true_relayed,
                false_relayed=conduct.false_relayed,
                last_event=last_events.get(f"node:{peer}"),
                standing=node.witnesses.weights.status(peer)[0],
            )
        )
    return replies.Peers(sorted(shown, key=lambda each: (not each.in_tnl, -each.credibility, each.node)))


async def introduce(runtime: Runtime, request: requests.Introduce) -> replies.Introduced:
    expected = None if request.node is None else parse_node_id(request.node)
    return replies.Introduced(await runtime.peering.introduce(request.address, expected))


async def tnl(runtime: Runtime, _: requests.Nothing) -> replies.TnlEntries:
    entries = [
        _entry(runtime.node, friend)
        for friend in _present_keys(runtime.node, [*runtime.node.witnesses.tnl.entries])
    ]
    return replies.TnlEntries(sorted(entries, key=lambda entry: -entry.effective_weight))


async def add_friend(runtime: Runtime, request: requests.Befriend) -> replies.TnlEntry:
    friend = parse_node_id(request.node)
    await runtime.node.witnesses.tnl.add(friend, request.weight, request.name)
    if friend not in runtime.node.witnesses.tnl.entries:
        raise ProblemError(409, f"{friend} was removed again meanwhile")
    return _entry(runtime.node, friend)


async def remove_friend(runtime: Runtime, request: requests.AboutNode) -> replies.Removed:
    friend = parse_node_id(request.node)
    if not await runtime.node.witnesses.tnl.remove(friend):
        raise ProblemError(404, f"{friend} is not in the TNL")
    return replies.Removed(1)


async def pardon(runtime: Runtime, request: requests.OneNode) -> replies.Suspension:
    node = parse_node_id(request.node)
    if node not in runtime.node.witnesses.credibility and node not in runtime.node.witnesses.tnl.entries:
        raise ProblemError(404, f"nothing is held against {node}")
    async with runtime.store.changing() as write:
        await write([Edit("standings", node, runtime.node.witnesses.credibility.pardoned(node))])
        topics = runtime.node.witnesses.credibility.pardon(node)
    return replies.Suspension(node, _name(runtime.node, node), topics)


async def web(runtime: Runtime, _: requests.Nothing) -> replies.Web:
    node, tnl = runtime.node, runtime.node.witnesses.tnl.entries
    traced, credibility = node.witnesses.weights.web(), node.witnesses.credibility
    shown = dict.fromkeys(islice(_present_keys(node, [*tnl, *traced.wanted]), MAX_WEB_NODES))
    nodes = [
        replies.WebNode(
            each,
            _name(node, each),
            voice.share if (voice := traced.voice(each)) else 0.0,
            voice.hops if voice else 1,
            credibility.of(each),
            credibility.refuses(each),
            each in node.witnesses.weights.ring_members,
        )
        for each in shown
    ]
    vouches = [replies.Vouch(node.id, each, tnl[each].weight) for each in shown if each in tnl]
    vouches += [
        replies.Vouch(voucher, each, weight)
        for voucher in shown
        if (held := node.witnesses.vouch_lists.lists.get(voucher))
        for each, weight in held.vouches.items()
        if each in shown or each == node.id
    ]
    me = replies.WebNode(node.id, "", 1.0, 0, 1.0, False, False)
    return replies.Web([me, *sorted(nodes, key=lambda each: -each.voice)], vouches)


async def rings(runtime: Runtime, request: requests.AboutRings) -> replies.Rings:
    if request.method is not None:
        return replies.Rings(await runtime.node.liars.rings.find(request.method), runtime.node.context.now())
    return replies.Rings(runtime.node.liars.rings.found, runtime.node.liars.rings.scanned)


async def scan_rings(runtime: Runtime, _: requests.Nothing) -> replies.Rings:
    await runtime.node.liars.rings.scan()
    return await rings(runtime, requests.AboutRings())


async def cluster(runtime: Runtime, request: requests.AboutCluster) -> ClusterView:
    return await runtime.node.queries.clusters.view(request.name, request.screen)


async def join_cluster(runtime: Runtime, request: requests.JoinCluster) -> ClusterView:
    await runtime.node.queries.clusters.join(request.name, request.capacity)
    return await runtime.node.queries.clusters.view(request.name)


async def leave_cluster(runtime: Runtime, _: requests.Nothing) -> replies.Removed:
    if not await runtime.node.queries.clusters.leave():
        raise ProblemError(404, "this node is in no cluster")
    return replies.Removed(1)


def _present_keys(node: Node, keys: list[str]) -> Iterator[str]:
    return (key for key in dict.fromkeys(keys) if not node.witnesses.credibility.is_replaced(key))


def _name(node: Node, peer: str) -> str:
    friend = node.witnesses.tnl.entries.get(peer)
    return friend.name if friend else ""


def _entry(node: Node, peer: str) -> replies.TnlEntry:
    friend, credibility = node.witnesses.tnl.entries[peer], node.witnesses.credibility
    source: Literal["hand", "merit"] = "hand" if friend.by_hand else "merit"
    standing, _ = node.witnesses.weights.status(peer)
    return replies.TnlEntry(
        peer,
        friend.name,
        source,
        friend.weight,
        node.witnesses.weights.in_tnl(peer),
        credibility.of(peer),
        standing in ("suspended", "refused", "blocked"),
        friend.added,
        credibility.suspensions(peer),
        standing,
        friend.role,
    )


HANDLERS: Handlers = {
    endpoints.FRIENDS: friends,
    endpoints.PEERS: peers,
    endpoints.INTRODUCE: introduce,
    endpoints.TNL: tnl,
    endpoints.TNL_ADD: add_friend,
    endpoints.TNL_REMOVE: remove_friend,
    endpoints.PARDON: pardon,
    endpoints.WEB: web,
    endpoints.RINGS: rings,
    endpoints.SCAN_RINGS: scan_rings,
    endpoints.CLUSTER: cluster,
    endpoints.CLUSTER_JOIN: join_cluster,
    endpoints.CLUSTER_LEAVE: leave_cluster,
}
