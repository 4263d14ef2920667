"""The asyncio client."""

import asyncio
import os
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from typing import Any, Self, Unpack

import aiohttp
from yarl import URL

from trustd.client import calls, endpoints, replies, requests
from trustd.client.calls import AskOptions, InviteOptions, ObserveOptions, Reply, TrustdError, Value, WhenDown
from trustd.client.endpoints import Endpoint
from trustd.client.replies import Candidate
from trustd.protocol.reports import Report
from trustd.store.rows import Event


class AsyncClient:
    """`Client`, for asyncio. Use it in `async with`, or `close` it."""

    def __init__(
        self,
        home: str | os.PathLike[str] | None = None,
        *,
        url: str | None = None,
        token: str | None = None,
        when_down: WhenDown = "raise",
        timeout: float = calls.DEFAULT_TIMEOUT,
    ) -> None:
        self._locator = calls.Locator(home, url, token)
        self._when_down = calls.checked(when_down)
        self._timeout = aiohttp.ClientTimeout(total=timeout)
        self._session: aiohttp.ClientSession | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        if self._session is not None:
            session, self._session = self._session, None
            await session.close()

    async def observe(
        self, subject: str, value: Value | None = None, **details: Unpack[ObserveOptions]
    ) -> bool:
        try:
            await self.call(endpoints.OBSERVE, requests.Outcome(subject, value, **details))
        except TrustdError as error:
            if calls.is_excused(self._when_down, error):
                return False
            raise
        return True

    async def ask(self, subject: str, **manner: Unpack[AskOptions]) -> Report:
        try:
            return await self.call(endpoints.TRUST, requests.Ask(subject=subject, **manner))
        except TrustdError as error:
            return calls.fallbacks([subject], self._when_down, error)[0]

    async def ask_many(self, subjects: Sequence[str], **manner: Unpack[AskOptions]) -> Sequence[Report]:
        try:
            return (
                await self.call(endpoints.TRUST_MANY, requests.AskMany(subjects=list(subjects), **manner))
            ).reports
        except TrustdError as error:
            return calls.fallbacks(subjects, self._when_down, error)

    async def rank(self, subjects: Sequence[str], **manner: Unpack[AskOptions]) -> Sequence[Candidate]:
        try:
            return (
                await self.call(endpoints.RANK, requests.AskMany(subjects=list(subjects), **manner))
            ).candidates
        except TrustdError as error:
            return calls.unranked(subjects, self._when_down, error)

    async def events(self, kind: str = "verdict", after: int | None = None) -> AsyncIterator[Event]:
        reader = calls.EventReader(after)
        timeout = aiohttp.ClientTimeout(sock_connect=self._timeout.total, sock_read=calls.STREAM_SILENCE)
        async with self._open(endpoints.STREAM, requests.Stream(after, kind), timeout) as response:
            if response.status != endpoints.STREAM.status:
                calls.decode_reply(
                    endpoints.STREAM, response.status, await response.read(), response.url.path
                )
            async for line in response.content:
                if (event := reader.feed(line)) is not None:
                    yield event
            raise ConnectionError("it ended the event stream")

    async def forget(self, subject: str, topic: str | None = None) -> int:
        return (await self.call(endpoints.FORGET, requests.Forget(subject, topic))).removed

    async def status(self) -> replies.Status:
        return await self.call(endpoints.STATUS)

    async def invite(
        self, friend: str | None = None, **details: Unpack[InviteOptions]
    ) -> replies.NewInvitation:
        return await self.call(endpoints.INVITE, requests.Invite(friend, **details))

    async def invitations(self) -> Sequence[replies.Invitation]:
        return (await self.call(endpoints.INVITATIONS)).invitations

    async def revoke_invitation(self, invitation: str) -> int:
        return (await self.call(endpoints.INVITATION_REVOKE, requests.AboutInvitation(invitation))).removed

    async def join(self, invitation: str, name: str = "") -> replies.Joined:
        return await self.call(endpoints.JOIN, requests.Join(invitation, name))

    async def friends(self) -> Sequence[replies.TnlEntry]:
        return (await self.call(endpoints.TNL)).entries

    async def add_friend(self, node: str, name: str = "", weight: float = 1.0) -> replies.TnlEntry:
        return await self.call(endpoints.TNL_ADD, requests.Befriend(node, weight, name))

    async def remove_friend(self, node: str) -> None:
        await self.call(endpoints.TNL_REMOVE, requests.AboutNode(node))

    async def rules(self) -> Sequence[replies.Rule]:
        return (await self.call(endpoints.RULES)).rules

    async def allow(self, target: str, reason: str = "", expires: float | None = None) -> replies.Rule:
        return await self.call(endpoints.RULE_ADD, requests.Decide(target, "allow", reason, expires))

    async def block(self, target: str, reason: str = "", expires: float | None = None) -> replies.Rule:
        return await self.call(endpoints.RULE_ADD, requests.Decide(target, "block", reason, expires))

    async def remove_rule(self, target: str) -> None:
        await self.call(endpoints.RULE_REMOVE, requests.AboutTarget(target))

    async def call(self, endpoint: Endpoint[Reply], request: object = None) -> Reply:
        """Any route. For trustd's own use; not part of the public interface."""
        for name, probe in calls.probes_for(endpoint, request):
            async with self._open(probe, None, self._timeout) as response:
                prefix = response.url.path.removesuffix(probe.path)
                calls.check_probe(endpoint, name, response.status, await response.read(), prefix)
        async with self._open(endpoint, request, self._timeout) as response:
            return calls.decode_reply(endpoint, response.status, await response.read(), response.url.path)

    @asynccontextmanager
    async def _open(
        self, endpoint: Endpoint[Any], request: object, timeout: aiohttp.ClientTimeout
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        base, target, headers, body = await asyncio.to_thread(self._locator.prepare, endpoint, request)
        self._session = session = self._session or aiohttp.ClientSession()
        url = URL(base + target, encoded=True)
        try:
            async with session.request(
                endpoint.method, url, data=body, headers=headers, timeout=timeout, allow_redirects=False
            ) as response:
                yield response
        except (OSError, aiohttp.ClientError) as error:
            raise calls.unavailable(base, error) from None
