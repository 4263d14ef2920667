"""The blocking client. It uses only the standard library's HTTP, so commands start quickly."""

import http.client
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Unpack
from urllib.parse import urlsplit

from trustd.client import calls, endpoints, replies, requests
from trustd.client.calls import AskOptions, InviteOptions, ObserveOptions, Reply, TrustdError, Value, WhenDown
from trustd.client.endpoints import Endpoint
from trustd.client.replies import Candidate
from trustd.protocol.reports import Report
from trustd.store.rows import Event


class Client:
    """Talks to the daemon of a home, or to the one at `url`. Threads may share one.

    While the daemon is down, `when_down` makes a question raise, answer `trust` ("open") or answer
    `distrust` ("closed"); in the last two cases `observe` returns False.
    """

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
        self._timeout = timeout

    def observe(self, subject: str, value: Value | None = None, **details: Unpack[ObserveOptions]) -> bool:
        """True once the outcome is on disk."""
        try:
            self.call(endpoints.OBSERVE, requests.Outcome(subject, value, **details))
        except TrustdError as error:
            if calls.is_excused(self._when_down, error):
                return False
            raise
        return True

    def ask(self, subject: str, **manner: Unpack[AskOptions]) -> Report:
        try:
            return self.call(endpoints.TRUST, requests.Ask(subject=subject, **manner))
        except TrustdError as error:
            return calls.fallbacks([subject], self._when_down, error)[0]

    def ask_many(self, subjects: Sequence[str], **manner: Unpack[AskOptions]) -> Sequence[Report]:
        """In the order of the subjects."""
        try:
            return self.call(
                endpoints.TRUST_MANY, requests.AskMany(subjects=list(subjects), **manner)
            ).reports
        except TrustdError as error:
            return calls.fallbacks(subjects, self._when_down, error)

    def rank(self, subjects: Sequence[str], **manner: Unpack[AskOptions]) -> Sequence[Candidate]:
        """The best first."""
        try:
            return self.call(endpoints.RANK, requests.AskMany(subjects=list(subjects), **manner)).candidates
        except TrustdError as error:
            return calls.unranked(subjects, self._when_down, error)

    def events(self, kind: str = "verdict", after: int | None = None) -> Iterator[Event]:
        """Events as they happen, until the daemon goes away. Resume with the last one's `id` as `after`."""
        reader = calls.EventReader(after)
        with self._open(endpoints.STREAM, requests.Stream(after, kind), calls.STREAM_SILENCE) as response:
            if response.status != endpoints.STREAM.status:
                calls.decode_reply(endpoints.STREAM, response.status, response.read())
            for line in response:
                if (event := reader.feed(line)) is not None:
                    yield event
            raise ConnectionError("it ended the event stream")

    def forget(self, subject: str, topic: str | None = None) -> int:
        """Delete own observations of a subject, or those on one topic, and return how many there were."""
        return self.call(endpoints.FORGET, requests.Forget(subject, topic)).removed

    def status(self) -> replies.Status:
        return self.call(endpoints.STATUS)

    def invite(self, friend: str | None = None, **details: Unpack[InviteOptions]) -> replies.NewInvitation:
        """For a friend of that name; with none, the plain invitation to this network."""
        return self.call(endpoints.INVITE, requests.Invite(friend, **details))

    def invitations(self) -> Sequence[replies.Invitation]:
        return self.call(endpoints.INVITATIONS).invitations

    def revoke_invitation(self, invitation: str) -> int:
        """By its ID, or its friend's name."""
        return self.call(endpoints.INVITATION_REVOKE, requests.AboutInvitation(invitation)).removed

    def join(self, invitation: str, name: str = "") -> replies.Joined:
        return self.call(endpoints.JOIN, requests.Join(invitation, name))

    def friends(self) -> Sequence[replies.TnlEntry]:
        return self.call(endpoints.TNL).entries

    def add_friend(self, node: str, name: str = "", weight: float = 1.0) -> replies.TnlEntry:
        return self.call(endpoints.TNL_ADD, requests.Befriend(node, weight, name))

    def remove_friend(self, node: str) -> None:
        self.call(endpoints.TNL_REMOVE, requests.AboutNode(node))

    def rules(self) -> Sequence[replies.Rule]:
        return self.call(endpoints.RULES).rules

    def allow(self, target: str, reason: str = "", expires: float | None = None) -> replies.Rule:
        """`expires` is a Unix time."""
        return self.call(endpoints.RULE_ADD, requests.Decide(target, "allow", reason, expires))

    def block(self, target: str, reason: str = "", expires: float | None = None) -> replies.Rule:
        return self.call(endpoints.RULE_ADD, requests.Decide(target, "block", reason, expires))

    def remove_rule(self, target: str) -> None:
        self.call(endpoints.RULE_REMOVE, requests.AboutTarget(target))

    def call(self, endpoint: Endpoint[Reply], request: object = None, timeout: float | None = None) -> Reply:
        """Any route. For trustd's own commands; not part of the public interface."""
        for name, probe in calls.probes_for(endpoint, request):
            with self._open(probe, None, timeout or self._timeout) as response:
                calls.check_probe(endpoint, name, response.status, response.read())
        with self._open(endpoint, request, timeout or self._timeout) as response:
            return calls.decode_reply(endpoint, response.status, response.read())

    @contextmanager
    def _open(
        self, endpoint: Endpoint[Any], request: object, timeout: float
    ) -> Iterator[http.client.HTTPResponse]:
        base, target, headers, body = self._locator.prepare(endpoint, request)
        connection = http.client.HTTPConnection(urlsplit(base).netloc, timeout=timeout)
        try:
            connection.request(endpoint.method, target, body, headers)
            yield connection.getresponse()
        except (OSError, http.client.HTTPException) as error:
            raise calls.unavailable(base, error) from None
        finally:
            connection.close()
