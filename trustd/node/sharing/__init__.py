"""The log, and how it reaches followers and holders."""

from collections.abc import Sequence

from trustd.node.behaviours import Handlers
from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence import HeldEvidence, HeldTickets
from trustd.node.rules import Rules
from trustd.node.sharing.comparison import Comparison
from trustd.node.sharing.cursors import Cursors
from trustd.node.sharing.following import Following
from trustd.node.sharing.log import Log
from trustd.node.sharing.placement import REPLICAS, Placement
from trustd.node.sharing.publisher import Publisher
from trustd.node.sharing.push import Pusher
from trustd.node.sharing.telling import Telling
from trustd.node.witnesses import Witnesses
from trustd.protocol.messages import Compare, Exchange, Fetch, Push, Recall
from trustd.store.log import LogEntry

__all__ = ["REPLICAS", "HeldTickets", "Placement", "Rules", "Sharing"]


class Sharing:
    def __init__(
        self, context: Context, witnesses: Witnesses, disclosure: Disclosure, evidence: HeldEvidence
    ) -> None:
        self.log = Log(context, witnesses, evidence, self._send_on)
        self.placement = Placement(context.network)
        self.publisher = Publisher(context, self.log, self.placement, disclosure)
        cursors, comparison = Cursors(context), Comparison(context, disclosure, self.log, witnesses, evidence)
        self.pusher = Pusher(context, disclosure, witnesses, cursors)
        telling = Telling(context, disclosure, witnesses, self.log, cursors, self.pusher, comparison)
        self.following = Following(context, disclosure, witnesses, self.log, comparison)
        self.newest_of = comparison.newest_of
        self.loops = [self.publisher.run, self.following.run, self.log.run]
        self.handlers: Handlers = {
            Exchange: telling.serve,
            Compare: comparison.serve_keys,
            Fetch: comparison.serve_fetch,
            Recall: comparison.serve_recall,
            Push: self.following.take_push,
        }

    def _send_on(self, entries: Sequence[LogEntry]) -> None:
        self.publisher.note_news(entries)
        self.pusher.note_news(entries)
