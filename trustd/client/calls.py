"""What the blocking and the async client share: finding the daemon, and a call as bytes and back."""

import math
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypedDict, TypeVar, cast, get_args
from urllib.parse import urlencode, urlsplit

import msgspec

from trustd.client import endpoints
from trustd.client.endpoints import Endpoint
from trustd.client.replies import Candidate, Problem
from trustd.protocol.reports import Report, Via
from trustd.store.errors import StoreError
from trustd.store.home import SYSTEM_HOME, Home
from trustd.store.rows import Event
from trustd.trust.evidence import NEUTRAL, Model, Screen, Verdict

DEFAULT_TIMEOUT = 60.0
STREAM_SILENCE = 35.0

LATER_PARAMETERS: dict[Endpoint[Any], dict[str, Endpoint[Any]]] = {
    endpoints.TRUST: {"topic": endpoints.LISTS},
    endpoints.AUTH: {"topic": endpoints.LISTS},
    endpoints.BLOCKLIST: {"topic": endpoints.LISTS},
    endpoints.FORGET: {"topic": endpoints.LISTS},
}
"""A daemon ignores a query parameter that is newer than itself, and so does more than it was asked.

Each such parameter has a cheap route of the same release, which is tried first.
"""
_UNREADABLE = (msgspec.DecodeError, UnicodeError, RecursionError)
_UNKNOWN_FIELD = re.compile(r"Object contains unknown field `(\w+)`")

Reply = TypeVar("Reply")
WhenDown = Literal["raise", "open", "closed"]
Value = float | Literal["good", "bad"]


class TrustdError(Exception):
    """The daemon refused a request. `status` is its HTTP status, or 0 if it never answered."""

    def __init__(self, message: str, status: int = 0) -> None:
        super().__init__(message)
        self.status = status


class DaemonUnavailableError(TrustdError):
    """The daemon is not running, or did not answer in time."""


class AskOptions(TypedDict, total=False):
    model: Model | None
    via: Via
    screen: Screen | None
    cost: float
    criticality: float
    urgency: float
    cluster: str | None
    topic: str | None


class ObserveOptions(TypedDict, total=False):
    accuracy: float | None
    duration: float | None
    expected_duration: float | None
    cost: float | None
    sensitivity: float
    time: float | None
    private: bool
    topic: str | None
    reason: str
    lasts: float | None


class InviteOptions(TypedDict, total=False):
    own_name: str
    lasts: float
    address: str | None


class Prepared(NamedTuple):
    base: str
    target: str
    headers: dict[str, str]
    body: bytes | None


class Locator:
    """Finds the daemon anew for each call, so that a client outlives a restart on another port."""

    def __init__(self, home: str | os.PathLike[str] | None, url: str | None, token: str | None) -> None:
        if url is not None and (urlsplit(url).scheme != "http" or not urlsplit(url).hostname or not token):
            raise ValueError("give a `url` such as http://127.0.0.1:7412, together with its `token`")
        self._home = None if url else Home.find(None if home is None else Path(home))
        self._url = url and url.rstrip("/")
        self._token = token and token.strip()

    def prepare(self, endpoint: Endpoint[Any], request: object) -> Prepared:
        base, token = self._find()
        headers = {"Authorization": f"Bearer {token}"}
        try:
            if endpoint.has_body:
                body = msgspec.json.encode(request)
                if b"null" in body:
                    _refuse_lost_ends(request)
                return Prepared(base, endpoint.path, headers | {"Content-Type": endpoints.JSON}, body)
            fields = {} if request is None else msgspec.to_builtins(request)
            query = urlencode({name: value for name, value in fields.items() if value is not None})
        except UnicodeError:
            raise TrustdError("the text is not valid Unicode", 400) from None
        return Prepared(base, f"{endpoint.path}?{query}" if query else endpoint.path, headers, None)

    def _find(self) -> tuple[str, str | None]:
        if self._home is None:
            return cast(str, self._url), self._token
        try:
            # A killed daemon leaves its URL behind, and whoever listens there now must not get the token.
            url = self._home.read_endpoint() if self._home.in_use() else None
            if url is None:
                raise DaemonUnavailableError(
                    f"no daemon is running in {self._home.path}: {_remedy(self._home)}"
                )
            return url, self._token or self._home.read_api_token()
        except StoreError as error:
            raise DaemonUnavailableError(str(error)) from None


def _remedy(home: Home) -> str:
    if home.path == SYSTEM_HOME:
        return "start it with `systemctl start trustd`"
    if SYSTEM_HOME.is_dir() and not os.path.lexists(home.key_file):
        return f"for the system's service in {SYSTEM_HOME}, use sudo"
    return "start `trustd run`, or name its --home"


def _refuse_lost_ends(request: object) -> None:
    """JSON has no infinity and no NaN. They would arrive as null, which is the usual length, or no end."""
    for each in request if isinstance(request, list) else [request]:
        lasts, expires = getattr(each, "lasts", None), getattr(each, "expires", None)
        if isinstance(lasts, float) and not math.isfinite(lasts):
            raise TrustdError(f"`lasts` is {lasts}: give a number of seconds; only a block has no end", 400)
        if isinstance(expires, float) and not expires > -math.inf:
            raise TrustdError(f"`expires` is {expires}: give a Unix time, or None for no end", 400)


def unavailable(base: str, error: BaseException) -> DaemonUnavailableError:
    cause = (
        "it did not answer in time"
        if isinstance(error, TimeoutError)
        else getattr(error, "strerror", None) or str(error)
    )
    return DaemonUnavailableError(f"cannot reach the daemon at {base}: {cause}")


def decode_reply(endpoint: Endpoint[Reply], status: int, body: bytes, path: str | None = None) -> Reply:
    """Return the reply or raise the refusal. `path` is the one requested, where a `url` may add to it."""
    try:
        if status != endpoint.status:
            detail = msgspec.json.decode(body, type=Problem).detail
            if _lacks_route(status, detail):
                detail = _older_daemon(endpoint, path)
            elif status == 400 and (unknown := _UNKNOWN_FIELD.match(detail)):
                detail = _older_daemon(endpoint, None, unknown[1])
            raise TrustdError(detail, status)
        if endpoint.media_type != endpoints.JSON:
            return cast(Reply, body.decode())
        return msgspec.json.decode(body, type=endpoint.gives)
    except _UNREADABLE:
        raise DaemonUnavailableError(f"the answer (HTTP {status}) is not a trustd daemon's", status) from None


def probes_for(endpoint: Endpoint[Any], request: object) -> list[tuple[str, Endpoint[Any]]]:
    """List the request's `LATER_PARAMETERS`, each with the route whose answer `check_probe` needs."""
    later = LATER_PARAMETERS.get(endpoint, {})
    return [(name, probe) for name, probe in later.items() if getattr(request, name, None) is not None]


def check_probe(endpoint: Endpoint[Any], name: str, status: int, body: bytes, prefix: str = "") -> None:
    """Raise unless the request may be sent. `prefix` is what a `url` adds to each path."""
    with suppress(*_UNREADABLE):
        if _lacks_route(status, msgspec.json.decode(body, type=Problem).detail):
            raise TrustdError(_older_daemon(endpoint, prefix + endpoint.path, name), 400)
    # A proxy may let only questions through, and they change nothing.
    if endpoint.method != "GET":
        decode_reply(LATER_PARAMETERS[endpoint][name], status, body)


def _lacks_route(status: int, detail: str) -> bool:
    """A missing rule or token is a 404 too, and the releases tell the two apart only in words."""
    return status == 405 or (status == 404 and detail.startswith("no such route"))


def _older_daemon(endpoint: Endpoint[Any], path: str | None, field: str | None = None) -> str:
    path = path or endpoint.path
    lacked = f"`{field}` in {endpoint.method} {path}" if field else f"{endpoint.method} {path}"
    advice = (
        f"the running daemon is older than this command or client, and has no {lacked}: "
        "restart it from the newer installation"
    )
    # Only a proxy takes a prefix off. The daemon itself, however new, knows no route under one.
    return advice if path == endpoint.path else f"either the path in `url` is wrong, or {advice}"


def fallbacks(subjects: Iterable[str], when_down: WhenDown, error: TrustdError) -> list[Report]:
    """Only a daemon that is down or failing is papered over. A wrong token or subject is the caller's bug."""
    if not is_excused(when_down, error):
        raise error
    reasons = (f"failing {when_down}: {error}",)
    verdict: Verdict = "trust" if when_down == "open" else "distrust"
    return [
        Report(
            each,
            NEUTRAL,
            0.0,
            verdict,
            0,
            (),
            reasons,
            "none",
            via=(),
            offline=True,
            blocked=when_down == "closed",
        )
        for each in subjects
    ]


def unranked(subjects: Iterable[str], when_down: WhenDown, error: TrustdError) -> list[Candidate]:
    reports = fallbacks(subjects, when_down, error)
    return [Candidate(each.subject, each.score, each.confidence, each.verdict) for each in reports]


def checked(when_down: WhenDown) -> WhenDown:
    if when_down not in get_args(WhenDown):
        raise ValueError('`when_down` is "raise", "open" or "closed"')
    return when_down


def is_excused(when_down: WhenDown, error: TrustdError) -> bool:
    failing = isinstance(error, DaemonUnavailableError) or error.status == 429 or error.status >= 500
    return when_down != "raise" and failing


class _Gap(msgspec.Struct):
    detail: str


class EventReader:
    """Turns the lines of the event stream into events, and remembers where to resume."""

    def __init__(self, after: int | None) -> None:
        self.after = after
        self._id = after
        self._kind = self._data = b""

    def feed(self, line: bytes) -> Event | None:
        """A `gap` event says that some were missed."""
        try:
            return self._read(line)
        except (*_UNREADABLE, ValueError):
            raise DaemonUnavailableError("the event stream is not a trustd daemon's", 200) from None

    def _read(self, line: bytes) -> Event | None:
        name, _, value = line.rstrip(b"\r\n").partition(b": ")
        if name == b"id":
            self._id = int(value)
        elif name == b"event":
            self._kind = value
        elif name == b"data":
            self._data = value
        elif not name:
            data, self._data, self.after = self._data, b"", self._id
            if data and self._kind == b"gap":
                return Event(self.after or 0, 0.0, "gap", "", msgspec.json.decode(data, type=_Gap).detail)
            if data:
                return msgspec.json.decode(data, type=Event)
        return None
