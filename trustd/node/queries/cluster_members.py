"""Who is in a cluster. Members lease a place with the overlay nodes nearest to the cluster's name."""

from contextlib import suppress

from msgspec import Struct

from trustd.crypto.identity import NodeId, node_id
from trustd.node.context import Context
from trustd.node.sharing import REPLICAS
from trustd.node.timing import elapsed, together
from trustd.protocol.errors import MalformedError
from trustd.protocol.messages import Message, Refusal, Register, Roster
from trustd.protocol.records import Membership, Signed
from trustd.protocol.subjects import overlay_key

MAX_CLUSTERS = 32
MAX_CLUSTERS_PER_ORIGIN = 8
MAX_MEMBERS = 128
MAX_MEMBERS_PER_ORIGIN = 64


class _Lease(Struct, frozen=True):
    signed: Signed
    ends: float
    origin: str


class ClusterMembers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._kept: dict[str, dict[NodeId, _Lease]] = {}

    async def fetch(self, cluster: str, own: Signed | None = None) -> dict[NodeId, Membership]:
        """The members by the word of all the cluster's registrars, so that no one of them can hide any."""
        context, request = self._context, Register(cluster, own)
        registrars = await context.network.closest(overlay_key(f"cluster:{cluster}"), REPLICAS) or [
            context.id
        ]
        members: dict[NodeId, Membership] = {}
        for roster in await together([self._ask(registrar, request) for registrar in registrars]):
            with suppress(MalformedError):
                for signed in roster.members[:MAX_MEMBERS] if isinstance(roster, Roster) else ():
                    member, node = context.notary.open_remembered(Membership, signed), node_id(signed.key)
                    if member.cluster == cluster and (
                        node not in members or member.sequence > members[node].sequence
                    ):
                        members[node] = member
        return {node: member for node, member in members.items() if member.lease}

    async def serve(self, peer: NodeId, request: Register) -> Message:
        now = elapsed()
        leases = {
            node: lease for node, lease in self._kept.get(request.cluster, {}).items() if lease.ends > now
        }
        if request.member is not None:
            try:
                member = self._context.notary.open_remembered(Membership, request.member)
            except MalformedError as error:
                return Refusal("invalid", str(error)[:200])
            if node_id(request.member.key) != peer or member.cluster != request.cluster:
                return Refusal("invalid", "register only yourself, in the cluster that you name")
            origin = self._context.network.origin(peer)
            if not leases and not self._has_room_for_cluster(origin, now):
                return Refusal("busy", "this node keeps too many clusters")
            leases.pop(peer, None)
            alike = sum(lease.origin == origin for lease in leases.values())
            if len(leases) >= MAX_MEMBERS or alike >= MAX_MEMBERS_PER_ORIGIN:
                return Refusal("busy", "the cluster is full")
            leases[peer] = _Lease(request.member, now + member.lease, origin)
            self._kept[request.cluster] = leases
        return Roster(tuple(lease.signed for lease in leases.values() if lease.ends > now))

    def _has_room_for_cluster(self, origin: str, now: float) -> bool:
        """Only a lapsed cluster makes way, or made-up names would push out the real ones."""
        self._kept = {
            name: leases
            for name, leases in self._kept.items()
            if any(each.ends > now for each in leases.values())
        }
        joined = sum(any(each.origin == origin for each in leases.values()) for leases in self._kept.values())
        return len(self._kept) < MAX_CLUSTERS and joined < MAX_CLUSTERS_PER_ORIGIN

    async def _ask(self, registrar: NodeId, request: Register) -> Message | None:
        if registrar == self._context.id:
            return await self.serve(registrar, request)
        return await self._context.call(registrar, request, Roster)
