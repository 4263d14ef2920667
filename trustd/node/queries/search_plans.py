"""The ways to collect tickets, and which of them a question takes."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from trustd.node.friends.tnl import Tnl
from trustd.node.friends.vouches import Vouches
from trustd.node.queries.clusters import Clusters
from trustd.node.queries.holders import Holders
from trustd.node.queries.poll import Poll
from trustd.node.queries.travelling import Queries
from trustd.node.timing import together
from trustd.protocol.reports import Question, Report
from trustd.protocol.subjects import kind_of

CONFIDENT = 0.5
FRIENDS_ASKED = 16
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
        self, queries: Queries, holders: Holders, poll: Poll, clusters: Clusters, tnl: Tnl, vouches: Vouches
    ) -> None:
        self._queries = queries
        self._holders = holders
        self._poll = poll
        self._clusters = clusters
        self._tnl = tnl
        self._vouches = vouches

    def plan(self, via: str, model: str) -> list[Step]:
        """Cheapest first. Under `auto`, each paper's model collects as its paper does."""
        if via == "auto" and model == "default":
            return [
                Step("friends", self._ask_friends, is_confident),
                Step("overlay", self._look_up, self._hides_nobody),
                Step("tnl", self._recurse),
            ]
        if via == "auto" and model == "frep":
            return [Step("friends", self._ask_friends, is_confident), Step("tnl", self._recurse)]
        searches: dict[str, Search] = {
            "flood": self._flood,
            "tnl": self._recurse,
            "overlay": self._look_up_and_ask_friends,
            "cluster": self._ask_cluster,
            "poll": self._poll_peers,
        }
        name = _PAPERS_SEARCHES[model] if via == "auto" else via
        return [Step(name, searches[name])] if name in searches else []

    def _hides_nobody(self, report: Report) -> bool:
        """The recursion is dear. It pays when a crowd of strangers spoke and no trusted witness did."""
        web = self._vouches.web(kind_of(report.subject))
        return len(report.witnesses) < CROWD or any(web.voice(each.node) for each in report.witnesses)

    async def _flood(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "flood"))

    async def _recurse(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "tnl"))

    async def _ask_friends(self, questions: Sequence[Question]) -> int:
        subjects = _subjects(questions)
        return len(await self._queries.ask(self._tnl.to_ask(subjects)[:FRIENDS_ASKED], subjects))

    async def _look_up(self, questions: Sequence[Question]) -> int:
        return max(await together([self._holders.look_up(subject) for subject in _subjects(questions)]))

    async def _look_up_and_ask_friends(self, questions: Sequence[Question]) -> int:
        return sum(await together([self._look_up(questions), self._ask_friends(questions)]))

    async def _ask_cluster(self, questions: Sequence[Question]) -> int:
        return await self._clusters.collect(_subjects(questions), questions[0].cluster)

    async def _poll_peers(self, questions: Sequence[Question]) -> int:
        return await self._poll.collect(_subjects(questions), questions[0].stakes)


def _subjects(questions: Sequence[Question]) -> list[str]:
    return [question.subject for question in questions]
