"""Before an answer is given, the untested witnesses on whom it rests are challenged.

Liars answer every question and honest nodes only the few that they know, so the rarer a subject, the likelier
that its witnesses lie. The same eagerness gives a liar away when it is asked about subjects that we know.
Under the default model, a witness that slips after a good record is asked whether it stands by that record.
"""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from trustd.crypto.identity import NodeId
from trustd.node.context import Context
from trustd.node.liars.challenges import QUESTIONS, Challenges
from trustd.node.quotas import Allowance
from trustd.node.timing import elapsed, together
from trustd.node.witnesses import Witnesses
from trustd.protocol.lru import Lru
from trustd.protocol.reports import Report
from trustd.trust.models import TrustModel

TELLING_WEIGHT = 0.08
MAX_AT_ONCE = 6
EXAMINED_PER_SECOND = 1.0
EXAMINED_BURST = 32
UPKEEPS_UNTIL_AGAIN = 12
MAX_REMEMBERED = 1024
_SHARE_OF_TIMEOUT = 0.25


class _Test(NamedTuple):
    witness: NodeId
    again: bool
    """On subjects that it has answered before."""


class Examination:
    def __init__(self, context: Context, challenges: Challenges, witnesses: Witnesses) -> None:
        self._context = context
        self._credibility = witnesses.credibility
        self._challenges = challenges
        self._allowance = Allowance(EXAMINED_PER_SECOND, EXAMINED_BURST)
        self._not_before: Lru[_Test, float] = Lru(MAX_REMEMBERED)

    async def examine(self, report: Report, model: TrustModel) -> bool | None:
        """Say whether any witness was caught in a false ticket, or return None at once if none was due."""
        settings = self._context.settings
        if not settings.learn or report.observations or not self._challenges.has_references:
            return None
        tests = [
            _Test(each.node, again)
            for again in ((False, True) if model.uses_trust_paths else (False,))
            for each in report.witnesses
            if each.weight >= TELLING_WEIGHT
        ]
        due = [test for test in tests if self._is_due(test)]
        due = due[: self._allowance.take("", min(len(due), MAX_AT_ONCE))]
        if not due:
            return None
        for test in due:
            self._not_before.put(test, elapsed() + UPKEEPS_UNTIL_AGAIN * settings.upkeep_interval)
        # A witness may well be asleep, and the answer must not wait long for it.
        with suppress(TimeoutError):
            async with asyncio.timeout(_SHARE_OF_TIMEOUT * settings.query_timeout):
                await together([self._put(test) for test in due])
        return any(self._credibility.conduct(test.witness).false_authored for test in due)

    async def _put(self, test: _Test) -> None:
        if test.again:
            await self._challenges.ask_again(test.witness)
        else:
            await self._challenges.challenge(test.witness, "an answer rests on it", True)

    def _is_due(self, test: _Test) -> bool:
        if not self._challenges.may_challenge(test.witness):
            return False
        conduct = self._credibility.conduct(test.witness)
        experienced, slipped = conduct.true_authored >= QUESTIONS, conduct.false_authored > 0
        wanted = (experienced and slipped) if test.again else (slipped or not experienced)
        return wanted and self._not_before.get(test, 0.0) <= elapsed()
