"""Before an answer is given, the untested witnesses on whom it rests are challenged.

Liars answer every question and honest nodes only the few that they know, so the rarer a subject, the likelier
that its witnesses lie. The same eagerness gives a liar away when it is asked about subjects that we know.
"""

import asyncio
from contextlib import suppress

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.friends.credibility import Credibility
from trustd.node.liars.challenges import QUESTIONS, Challenges
from trustd.node.quotas import Allowance
from trustd.node.timing import elapsed, together
from trustd.protocol.lru import Lru
from trustd.protocol.reports import Report

TELLING_WEIGHT = 0.08
MAX_AT_ONCE = 6
EXAMINED_PER_SECOND = 1.0
EXAMINED_BURST = 32
UPKEEPS_UNTIL_AGAIN = 12
MAX_REMEMBERED = 1024
_SHARE_OF_TIMEOUT = 0.25


class Examination:
    def __init__(self, context: Context, challenges: Challenges, credibility: Credibility) -> None:
        self._context = context
        self._challenges = challenges
        self._credibility = credibility
        self._allowance = Allowance(EXAMINED_PER_SECOND, EXAMINED_BURST)
        self._not_before: Lru[NodeId, float] = Lru(MAX_REMEMBERED)

    async def examine(self, report: Report) -> bool:
        """Returns whether any witness was caught in a false ticket, so that the answer may have changed."""
        settings = self._context.settings
        if not settings.learn or report.observations or not self._challenges.has_references:
            return False
        due = [
            each.node
            for each in report.witnesses
            if each.weight >= TELLING_WEIGHT and self._is_due(each.node)
        ]
        due = due[: self._allowance.take("", min(len(due), MAX_AT_ONCE))]
        if not due:
            return False
        for witness in due:
            self._not_before.put(witness, elapsed() + UPKEEPS_UNTIL_AGAIN * settings.upkeep_interval)
        # A witness may well be asleep, and the answer must not wait long for it.
        with suppress(TimeoutError):
            async with asyncio.timeout(_SHARE_OF_TIMEOUT * settings.query_timeout):
                await together(
                    [self._challenges.challenge(each, "an answer rests on it", True) for each in due]
                )
        return any(self._credibility.conduct(witness).false_authored for witness in due)

    def _is_due(self, witness: NodeId) -> bool:
        if not self._challenges.may_challenge(witness):
            return False
        conduct = self._credibility.conduct(witness)
        proven = conduct.true_authored >= QUESTIONS and not conduct.false_authored
        return not proven and self._not_before.get(witness, 0.0) <= elapsed()
