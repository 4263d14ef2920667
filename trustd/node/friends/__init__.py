"""How nodes come into our circle and stay: invitations, anchors, providers, members and changes of key."""

from trustd.node.behaviours import Handlers
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldEvidence
from trustd.node.evidence import HeldTickets as HeldTickets
from trustd.node.friends.anchors import follow_anchors
from trustd.node.friends.arrivals import Arrivals
from trustd.node.friends.invitations import Invitations
from trustd.node.friends.members import Members
from trustd.node.friends.own_keys import OwnKeys
from trustd.node.friends.providers import ProviderPlaces
from trustd.node.friends.successions import Successions
from trustd.node.rules import Rules
from trustd.node.witnesses import Witnesses
from trustd.protocol.messages import Arrival, Join, Roll


class Friends:
    def __init__(
        self,
        context: Context,
        rules: Rules,
        witnesses: Witnesses,
        disclosure: Disclosure,
        evidence: HeldEvidence,
    ) -> None:
        self.members = Members(context, witnesses)
        self.invitations = Invitations(context, witnesses, self.members)
        self.own_keys = OwnKeys(context, witnesses, self.members, self.invitations)
        self.successions = Successions(context, witnesses, rules, evidence.observations)
        self.arrivals = Arrivals(context, witnesses, self.own_keys, self.successions)
        ProviderPlaces(context, witnesses, disclosure)
        follow_anchors(context, witnesses, self.successions)
        self.loops = [self.members.run, self.arrivals.run]
        self.handlers: Handlers = {
            Arrival: self.arrivals.serve,
            Join: self.invitations.serve,
            Roll: self.members.serve,
        }
