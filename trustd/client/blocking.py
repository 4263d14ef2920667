"""The blocking client. It uses only the standard library's HTTP, so commands start quickly."""

import http.client
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Unpack
from urllib.parse import urlsplit

from trustd.client import calls, endpoints, requests
from trustd.client.calls import AskOptions, ObserveOptions, Reply, TrustdError, Value, WhenDown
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

    def call(self, endpoint: Endpoint[Reply], request: object = None) -> Reply:
        """Any route. For trustd's own commands; not part of the public interface."""
        with self._open(endpoint, request, self._timeout) as response:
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
