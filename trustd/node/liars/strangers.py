"""Which of a look-up's strangers are heard when they contradict each other.

Made-up tickets cost nothing, so on a rare subject they outnumber the true ones, and there are soon too many
to examine. A few of each side can all be examined, and then the side that lied has nobody left.
"""

from collections.abc import Sequence
from heapq import nlargest

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.liars.challenges import Challenges
from trustd.node.liars.examination import MAX_AT_ONCE
from trustd.node.witnesses import Witnesses
from trustd.protocol.records import Ticket
from trustd.protocol.subjects import kind_of
from trustd.trust.evidence import NEUTRAL, lean

HEARD_OF_A_SIDE = 2
"""The larger side has one more, so that numbers still decide where nobody is caught."""


class Strangers:
    def __init__(self, context: Context, witnesses: Witnesses, challenges: Challenges) -> None:
        self._context = context
        self._weights = witnesses.weights
        self._challenges = challenges

    async def sift(self, tickets: Sequence[Ticket], by_vouches: bool) -> Sequence[Ticket]:
        """Return the tickets on one subject that are heard. With `by_vouches`, all on a trust path are."""
        context, weights = self._context, self._weights
        if len(tickets) <= MAX_AT_ONCE or not (context.settings.learn and self._challenges.has_references):
            return tickets
        subject = tickets[0].subject
        entry = await context.store.read(subject)
        if entry.confirmed is not None and entry.confirmed.summary is not None:
            return tickets
        stances = {
            each.author: lean(each.summary.recent)
            for each in tickets
            if each.summary is not None and not weights.refuses(each.author)
        }
        web = self._weights.web(kind_of(subject)) if by_vouches else None
        untested = {
            author: credible
            for author in stances
            if author not in entry.unconfirmed
            and not weights.is_member(author)
            and self._challenges.may_challenge(author)
            and (credible := weights.credibility(author)) <= NEUTRAL
            and not (web and web.voice(author))
        }
        sides = [[node for node in stances if stances[node] == side] for side in ("trust", "distrust")]
        if len(untested) <= MAX_AT_ONCE or not all(sides):
            return tickets
        dropped: set[NodeId] = set()
        for side, other in (sides, sides[::-1]):
            # A holder must not choose who is heard by its order.
            strangers = [node for node in context.rng.sample(side, len(side)) if node in untested]
            heard = nlargest(HEARD_OF_A_SIDE + (len(side) > len(other)), strangers, key=untested.__getitem__)
            dropped |= {*strangers} - {*heard}
        return [ticket for ticket in tickets if ticket.author not in dropped]
