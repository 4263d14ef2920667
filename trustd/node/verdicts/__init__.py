"""What follows from the evidence: answers, bans and the blocklist."""

from trustd.node.behaviours import Handlers as Handlers
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure as Disclosure
from trustd.node.evidence import HeldEvidence
from trustd.node.evidence import HeldTickets as HeldTickets
from trustd.node.liars import Liars
from trustd.node.queries import Queries
from trustd.node.rules import Rules
from trustd.node.sharing import Sharing
from trustd.node.verdicts.asking import Asking
from trustd.node.verdicts.assessor import Assessor
from trustd.node.verdicts.bans import Bans
from trustd.node.verdicts.calibration import Calibrations
from trustd.node.verdicts.dissent import DissentChecks
from trustd.node.verdicts.index import VerdictIndex
from trustd.node.verdicts.journal import Journal
from trustd.node.verdicts.listing import Listing
from trustd.node.verdicts.protected import Protected
from trustd.node.verdicts.scoring import Scoring
from trustd.node.verdicts.search import BlocklistSearch
from trustd.node.verdicts.search_plans import SearchPlans
from trustd.node.witnesses import Witnesses


class Verdicts:
    def __init__(
        self,
        context: Context,
        rules: Rules,
        witnesses: Witnesses,
        disclosure: Disclosure,
        evidence: HeldEvidence,
        sharing: Sharing,
        queries: Queries,
        liars: Liars,
    ) -> None:
        self.calibrations = Calibrations(context)
        self.scoring = Scoring(context, witnesses, rules, evidence.probations, self.calibrations)
        protected, journal = Protected(context, witnesses), Journal(context)
        self.bans = Bans(context, rules, witnesses, protected, evidence.lists)
        assessor = Assessor(context, self.scoring, self.bans, witnesses, journal)
        self.index = VerdictIndex(context, assessor, self.bans, witnesses, evidence.observations)
        self.listing = Listing(context, self.bans, self.index, protected, journal)
        self.search = BlocklistSearch(context, self.bans, rules, witnesses, self.listing, journal)
        plans = SearchPlans(witnesses, sharing, queries, liars)
        checks = DissentChecks(context, witnesses, disclosure, sharing, queries, self.scoring)
        self.asking = Asking(
            context, self.scoring, self.bans, self.index, plans, evidence.probations, liars, witnesses, checks
        )
        self.loops = [self.calibrations.run, self.index.keep_bans, self.index.keep_verdicts]
