"""An allow list mostly comes after the accident, so it also takes back the complaints that still count."""

from math import inf

from trustd.node.changes import ListsChanged
from trustd.node.context import Context
from trustd.node.evidence.lists.held import Lists
from trustd.node.evidence.observations import Observations
from trustd.node.timing import Alarm


class Retraction:
    def __init__(self, context: Context, lists: Lists, observations: Observations) -> None:
        self._context = context
        self._lists = lists
        self._observations = observations
        self._alarm = Alarm()
        context.changes.subscribe(ListsChanged, lambda _: self._alarm.ring())

    async def run(self) -> None:
        """Also at each start, since the last run may have stopped halfway."""
        while True:
            if any(each.allows for each in self._lists.on(None)):
                await self._retract()
            await self._alarm.wait(inf)

    async def _retract(self) -> None:
        async for subjects in self._context.store.observed(self._context.now()):
            for subject in filter(self._lists.allows, subjects):
                await self._observations.amend(subject, self._lists.kept_private)
