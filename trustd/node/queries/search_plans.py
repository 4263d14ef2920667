"""The ways to collect tickets, and which of them a question takes."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple

from trustd.node.friends.tnl import Tnl
from trustd.node.friends.vouches import Vouches
from trustd.node.queries.clusters import Clusters
from trustd.node.queries.holders import Holders, Sift
from trustd.node.queries.poll import Poll
from trustd.node.queries.strangers import Strangers
from trustd.node.queries.travelling import Queries
from trustd.node.sharing.following import Following
from trustd.node.timing import together
from trustd.protocol.reports import Question, Report
from trustd.protocol.subjects import kind_of
from trustd.trust.evidence import lean

CONFIDENT = 0.5
FRIENDS_ASKED = 16
FEW_FRIENDS = 3
"""So few cost little to ask, and may have news that is still on its way."""
CROWD = 3
_PAPERS_SEARCHES = {"beta": "flood", "cfmbrf": "poll"}

Search = Callable[[Sequence[Question]], Awaitable[int]]
"""Collects for questions that differ only in their subjects, and says how many peers replied."""


class Step(NamedTuple):
    name: str
    search: Search
    is_enough: Callable[[Report], bool] | None = None
    """Whether an answer makes the next step needless; None for the last step."""


def is_confident(report: Report) -> bool:
    return report.verdict != "unknown" and report.confidence >= CONFIDENT


class SearchPlans:
    def __init__(
        self,
        queries: Queries,
        holders: Holders,
        poll: Poll,
        clusters: Clusters,
        tnl: Tnl,
        vouches: Vouches,
        strangers: Strangers,
        following: Following,
    ) -> None:
        self._queries = queries
        self._holders = holders
        self._poll = poll
        self._clusters = clusters
        self._tnl = tnl
        self._vouches = vouches
        self._strangers = strangers
        self._following = following

    def plan(self, via: str, model: str) -> list[Step]:
        """Cheapest first. Under `auto`, each paper's model first collects as its paper does."""
        sift = partial(self._strangers.sift, by_vouches=model == "default")
        if via == "auto" and model == "default":
            return [
                Step("friends", partial(self._ask_friends, in_step=False), is_confident),
                Step("overlay", partial(self._look_up, sift=sift), self._hides_nobody),
                # They also answer for their own friends, whom the holders may have hidden.
                Step("friends", partial(self._ask_friends, in_step=True), self._is_no_strange_crowd),
                Step("tnl", self._recurse),
            ]
        if via == "auto" and model == "frep":
            # FRep counts heads, so strangers have a say only where the TNL gives no verdict.
            return [
                Step("friends", self._ask_friends, is_confident),
                Step("tnl", self._recurse, lambda report: report.verdict != "unknown"),
                Step("overlay", partial(self._look_up, sift=sift)),
            ]
        searches: dict[str, Search] = {
            "flood": self._flood,
            "tnl": self._recurse,
            "overlay": self._look_up_and_ask_friends,
            "cluster": self._ask_cluster,
            "poll": self._poll_peers,
        }
        name = _PAPERS_SEARCHES[model] if via == "auto" else via
        return [Step(name, searches[name])] if name in searches else []

    def _is_no_strange_crowd(self, report: Report) -> bool:
        """The recursion is dear. It pays when strangers hand over a crowd of strangers who all agree."""
        return len(report.witnesses) < CROWD or self._hides_nobody(report)

    def _hides_nobody(self, report: Report) -> bool:
        """Both sides were heard, or a trust path leads to a witness or a holder."""
        if not report.witnesses:
            return False
        if {"trust", "distrust"} <= {lean(each.value) for each in report.witnesses}:
            return True
        web = self._vouches.web(kind_of(report.subject))
        holders = self._holders.recent_holders(report.subject) or ()
        return any(map(web.voice, [*(each.node for each in report.witnesses), *holders]))

    async def _flood(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "flood"))

    async def _recurse(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "tnl"))

    async def _ask_friends(self, questions: Sequence[Question], in_step: bool | None = None) -> int:
        """All, or only those whose pushes do, or do not, spare us the question."""
        subjects = _subjects(questions)
        friends = self._tnl.to_ask(subjects)[:FRIENDS_ASKED]
        if in_step is not None:
            many = len(friends) > FEW_FRIENDS
            friends = [each for each in friends if (many and self._following.is_in_step(each)) == in_step]
        return len(await self._queries.ask(friends, subjects))

    async def _look_up(self, questions: Sequence[Question], sift: Sift | None = None) -> int:
        return max(await together([self._holders.look_up(subject, sift) for subject in _subjects(questions)]))

    async def _look_up_and_ask_friends(self, questions: Sequence[Question]) -> int:
        return sum(await together([self._look_up(questions), self._ask_friends(questions)]))

    async def _ask_cluster(self, questions: Sequence[Question]) -> int:
        return await self._clusters.collect(_subjects(questions), questions[0].cluster)

    async def _poll_peers(self, questions: Sequence[Question]) -> int:
        return await self._poll.collect(_subjects(questions), questions[0].stakes)


def _subjects(questions: Sequence[Question]) -> list[str]:
    return [question.subject for question in questions]
