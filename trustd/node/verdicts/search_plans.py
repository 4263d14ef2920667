"""The ways to collect tickets, and which of them a question takes."""

from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import NamedTuple

from trustd.node.liars import Liars
from trustd.node.queries import Queries, Sift
from trustd.node.sharing import Sharing
from trustd.node.timing import together
from trustd.node.witnesses import Witnesses
from trustd.protocol.reports import Question, Report, Via
from trustd.protocol.subjects import kind_of
from trustd.trust.evidence import lean
from trustd.trust.models import Enough, Search, TrustModel

CONFIDENT = 0.5
FRIENDS_ASKED = 16
FEW_FRIENDS = 3
"""So few cost little to ask, and may have news that is still on its way."""
CROWD = 3

Collect = Callable[[Sequence[Question]], Awaitable[int]]
"""It collects for questions that differ only in their subjects, and says how many peers replied."""


class Step(NamedTuple):
    name: str
    collect: Collect
    is_enough: Callable[[Report], bool] = lambda _: True
    """It says whether an answer makes the next step needless."""


def is_confident(report: Report) -> bool:
    return report.verdict != "unknown" and report.confidence >= CONFIDENT


class SearchPlans:
    def __init__(self, witnesses: Witnesses, sharing: Sharing, queries: Queries, liars: Liars) -> None:
        self._queries, self._holders = queries.travelling, queries.holders
        self._weights = witnesses.weights
        self._poll, self._clusters = queries.poll, queries.clusters
        self._following, self._placement = sharing.following, sharing.placement
        self._strangers = liars.strangers

    def plan(self, via: Via, model: TrustModel) -> list[Step]:
        """Return the way that the question names, or under `auto` the model's own."""
        if via != "auto":
            named: dict[Via, Collect] = {
                "flood": self._flood,
                "tnl": self._recurse,
                "overlay": self._look_up_and_ask_friends,
                "cluster": self._ask_cluster,
            }
            return [Step(via, named[via])] if via in named else []
        sift = partial(self._strangers.sift, by_vouches=model.uses_trust_paths)
        searches: dict[Search, tuple[str, Collect]] = {
            "flood": ("flood", self._flood),
            "poll": ("poll", self._poll_peers),
            "friends": ("friends", self._ask_friends),
            "friends-behind": ("friends", partial(self._ask_friends, in_step=False)),
            "friends-in-step": ("friends", partial(self._ask_friends, in_step=True)),
            "overlay": ("overlay", partial(self._look_up, sift=sift)),
            "tnl": ("tnl", self._recurse),
        }
        tests: dict[Enough, Callable[[Report], bool]] = {
            "confident": is_confident,
            "decided": lambda report: report.verdict != "unknown",
            "nobody-hidden": self._hides_nobody,
            "no-strange-crowd": self._is_no_strange_crowd,
            "always": lambda _: True,
        }
        return [Step(*searches[search], tests[enough]) for search, enough in model.searches]

    def _is_no_strange_crowd(self, report: Report) -> bool:
        """The recursion is dear. It pays when strangers hand over a crowd of strangers who all agree."""
        return len(report.witnesses) < CROWD or self._hides_nobody(report)

    def _hides_nobody(self, report: Report) -> bool:
        """Both sides were heard, or a trust path leads to a witness or a holder."""
        if not report.witnesses:
            return False
        if {"trust", "distrust"} <= {lean(each.value) for each in report.witnesses}:
            return True
        web = self._weights.web(kind_of(report.subject))
        holders = self._placement.recent_holders(report.subject) or ()
        return any(map(web.voice, [*(each.node for each in report.witnesses), *holders]))

    async def _flood(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "flood"))

    async def _recurse(self, questions: Sequence[Question]) -> int:
        return len(await self._queries.search(_subjects(questions), "tnl"))

    async def _ask_friends(self, questions: Sequence[Question], in_step: bool | None = None) -> int:
        """All, or only those whose pushes do, or do not, spare us the question."""
        subjects = _subjects(questions)
        friends = self._weights.to_ask(subjects)[:FRIENDS_ASKED]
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
