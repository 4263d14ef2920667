"""The ways to collect tickets, and which of them a question takes."""

from collections.abc import Awaitable, Callable, Sequence
from typing import NamedTuple

from trustd.node.cluster import Clusters
from trustd.node.overlay import Overlay
from trustd.node.poll import Poll
from trustd.node.query import Queries
from trustd.node.reports import Question, Report
from trustd.node.tnl import Tnl
from trustd.node.vouches import Vouches
from trustd.node.waiting import together

CONFIDENT = 0.5
FRIENDS_ASKED = 16
CROWD = 3
_PAPERS_WAYS = {"beta": "flood", "cfmbrf": "poll"}

Way = Callable[[Sequence[Question]], Awaitable[int]]
"""Collects for questions that differ only in their subjects, and says how many peers replied."""


class Step(NamedTuple):
    name: str
    way: Way
    is_enough: Callable[[Report], bool] | None = None
    """Whether an answer makes the next step needless; None for the last step."""


def is_confident(report: Report) -> bool:
    return report.verdict != "unknown" and report.confidence >= CONFIDENT


class Ways:
    def __init__(
        self, queries: Queries, overlay: Overlay, poll: Poll, clusters: Clusters, tnl: Tnl, vouches: Vouches
    ) -> None:
        self._queries = queries
        self._overlay = overlay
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
        ways: dict[str, Way] = {
            "flood": self._flood,
            "tnl": self._recurse,
            "overlay": self._look_up_and_ask_friends,
            "cluster": self._ask_cluster,
            "poll": self._poll_peers,
        }
        name = _PAPERS_WAYS[model] if via == "auto" else via
        return [Step(name, ways[name])] if name in ways else []

    def _hides_nobody(self, report: Report) -> bool:
        """The recursion is dear. It pays when a crowd of strangers spoke and no trusted witness did."""
        web = self._vouches.web()
        return len(report.witnesses) < CROWD or any(web.voice(each.node) for each in report.witnesses)

    async def _flood(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "flood"))

    async def _recurse(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "tnl"))

    async def _ask_friends(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.ask(self._tnl.active()[:FRIENDS_ASKED], _subjects(questions)))

    async def _look_up(self, questions: Sequence[Question]) -> int:
        return max(await together([self._overlay.look_up(subject) for subject in _subjects(questions)]))

    async def _look_up_and_ask_friends(self, questions: Sequence[Question]) -> int:
        return sum(await together([self._look_up(questions), self._ask_friends(questions)]))

    async def _ask_cluster(self, questions: Sequence[Question]) -> int:
        return await self._clusters.collect(_subjects(questions), questions[0].cluster)

    async def _poll_peers(self, questions: Sequence[Question]) -> int:
        return await self._poll.collect(_subjects(questions), questions[0].stakes)


def _subjects(questions: Sequence[Question]) -> list[str]:
    return [question.subject for question in questions]
