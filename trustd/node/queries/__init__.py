"""The ways to collect tickets from other nodes, and to answer when they collect ours."""

from trustd.node.behaviours import Handlers
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldEvidence, HeldTickets
from trustd.node.queries.cluster_members import ClusterMembers
from trustd.node.queries.clusters import Clusters
from trustd.node.queries.holders import Holders, Sift
from trustd.node.queries.poll import Poll
from trustd.node.queries.travelling import TravellingQueries
from trustd.node.rules import Rules
from trustd.node.sharing import Placement
from trustd.node.witnesses import Witnesses
from trustd.protocol.messages import Lookup, Publish, Query, Register

__all__ = ["HeldEvidence", "Queries", "Rules", "Sift", "TravellingQueries"]


class Queries:
    def __init__(
        self,
        context: Context,
        witnesses: Witnesses,
        disclosure: Disclosure,
        tickets: HeldTickets,
        placement: Placement,
    ) -> None:
        self.travelling = TravellingQueries(context, disclosure, tickets, witnesses)
        self.holders = Holders(context, tickets, witnesses, disclosure, placement)
        self.poll = Poll(context, self.travelling, witnesses)
        cluster_members = ClusterMembers(context)
        self.clusters = Clusters(context, cluster_members, self.travelling, witnesses)
        self.loops = [self.clusters.run]
        self.handlers: Handlers = {
            Query: self.travelling.answer,
            Lookup: self.holders.serve,
            Publish: self.holders.host,
            Register: cluster_members.serve,
        }
