"""Signs our tickets anew: before others stop passing them on, and when `share` has changed.

A ticket that has ended is left alone, and so is one that will end before others let it go.
"""

import asyncio
from collections.abc import Sequence
from contextlib import suppress

from trustd.node.context import Context
from trustd.node.disclosure import Disclosure
from trustd.node.evidence.observations import Observations
from trustd.protocol.lifetimes import end_of_ticket
from trustd.protocol.limits import TICKET_LIFETIME
from trustd.protocol.notary import read_statement
from trustd.protocol.records import Ticket
from trustd.store.errors import StoreError
from trustd.store.rows import Experience
from trustd.trust.evidence import DAY, HOUR

RENEW_AFTER = {"standard": 10 * DAY, "edge": 20 * DAY}
"""An edge node saves the traffic, and its tickets outlast a shorter absence."""
_PAGE = 128
_RENEWED, _SIGNED_AS_PUBLIC = "renewed-revision", "signed-as-public"


class Renewal:
    def __init__(self, context: Context, observations: Observations, disclosure: Disclosure) -> None:
        self._context = context
        self._observations = observations
        self._is_public = disclosure.is_public
        self._state = context.tables.state

    async def follow_share(self) -> None:
        """A ticket says whether it is public, so a change of that outdates all the live ones."""
        if self._state.get(_SIGNED_AS_PUBLIC) == str(self._is_public):
            return
        store, now = self._context.store, self._context.now()
        self._state.pop(_SIGNED_AS_PUBLIC, None)
        async for subjects in store.observed(now):
            tickets = [_ticket_of(entry.confirmed) for entry in await store.read_all(subjects)]
            stale = [each for each in tickets if each and each.public != self._is_public]
            await self._reissue([each.subject for each in stale if end_of_ticket(each) > now])
        self._state[_SIGNED_AS_PUBLIC] = str(self._is_public)

    async def run(self) -> None:
        while True:
            with suppress(StoreError):  # With a full disk, renewal waits for the next pass.
                await self._renew()
            await asyncio.sleep(max(HOUR, self._context.settings.upkeep_interval))

    async def _renew(self) -> None:
        """Revisions are in order of signing, so the tickets due lie just past the last one looked at."""
        now = self._context.now()
        due = now - RENEW_AFTER[self._context.settings.profile]
        while page := await self._context.store.experiences(int(self._state.get(_RENEWED, 0)), _PAGE):
            subjects, reached = [], 0
            for experience in page:
                if (ticket := _ticket_of(experience)) is not None:
                    # One signed while the clock ran ahead is due too, or it would hold up all after it.
                    if due < ticket.issued <= now + HOUR:
                        break
                    outlasts = ticket.issued > now or end_of_ticket(ticket) > ticket.issued + TICKET_LIFETIME
                    if outlasts and end_of_ticket(ticket) > now:
                        subjects.append(experience.subject)
                reached = experience.revision
            await self._reissue(subjects)
            if not reached:
                return
            self._state[_RENEWED] = str(reached)

    async def _reissue(self, subjects: Sequence[str]) -> None:
        if subjects:
            await self._observations.reissue(subjects)


def _ticket_of(experience: Experience | None) -> Ticket | None:
    """Return its ticket, unless that is a withdrawal."""
    ticket = read_statement(experience.statement) if experience and experience.statement else None
    return ticket if ticket and ticket.summary else None
