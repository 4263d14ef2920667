"""What this node knows: its own observations, other nodes' tickets, and published lists."""

from trustd.node.behaviours import Handlers
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence.dealings import ticket_body_of
from trustd.node.evidence.judging import Judging
from trustd.node.evidence.lists.held import HeldList, Lists
from trustd.node.evidence.observations import Observations
from trustd.node.evidence.probations import Probations
from trustd.node.evidence.renewal import Renewal
from trustd.node.evidence.tickets import UNASKED, Delivery, HeldTickets
from trustd.node.rules import Rules
from trustd.node.witnesses import Witnesses

__all__ = [
    "UNASKED",
    "Delivery",
    "Handlers",
    "HeldEvidence",
    "HeldList",
    "HeldTickets",
    "Lists",
    "Observations",
    "Probations",
    "Rules",
    "ticket_body_of",
]


class HeldEvidence:
    def __init__(self, context: Context, witnesses: Witnesses, disclosure: Disclosure) -> None:
        self.observations = Observations(context, disclosure)
        self.renewal = Renewal(context, self.observations, disclosure)
        self.judging = Judging(context, witnesses, disclosure)
        self.tickets = HeldTickets(context, witnesses, self.judging)
        self.probations = Probations(context)
        self.lists = Lists(context)
        self.loops = [self.renewal.run]
