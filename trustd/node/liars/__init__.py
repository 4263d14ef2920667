"""How liars are found out: challenges, feedback and the search for rings."""

from trustd.node.behaviours import Handlers
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldEvidence, HeldTickets
from trustd.node.liars.admission import Admission
from trustd.node.liars.challenges import Challenges
from trustd.node.liars.examination import Examination
from trustd.node.liars.feedback import FeedbackPath
from trustd.node.liars.rings import Rings
from trustd.node.liars.strangers import Strangers
from trustd.node.queries import Queries
from trustd.node.rules import Rules
from trustd.node.witnesses import Witnesses
from trustd.protocol.messages import Feedback

__all__ = ["Admission", "HeldEvidence", "Liars", "Rules"]


class Liars:
    def __init__(
        self,
        context: Context,
        witnesses: Witnesses,
        disclosure: Disclosure,
        tickets: HeldTickets,
        queries: Queries,
    ) -> None:
        self.challenges = Challenges(context, queries.travelling, tickets, witnesses, disclosure)
        self.feedback = FeedbackPath(
            context, disclosure, tickets, queries.travelling, self.challenges, witnesses
        )
        self.examination = Examination(context, self.challenges, witnesses)
        self.strangers = Strangers(context, witnesses, self.challenges)
        self.rings = Rings(context, witnesses)
        self.loops = [self.rings.run]
        self.handlers: Handlers = {Feedback: self.feedback.receive}
