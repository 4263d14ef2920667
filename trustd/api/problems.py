"""Errors, as `application/problem+json`."""

from http import HTTPStatus

import msgspec
import structlog
from aiohttp import web

from trustd.client.endpoints import PROBLEM
from trustd.client.replies import Problem
from trustd.net.interface import UnreachableError
from trustd.node.context import BusyError
from trustd.node.verdicts.index import NotReadyError
from trustd.protocol.errors import InvalidInputError
from trustd.store.errors import DiskFullError, StoreError

log = structlog.get_logger()

_STATUS_OF: dict[type[Exception], int] = {
    InvalidInputError: 400,
    UnreachableError: 424,
    BusyError: 429,
    DiskFullError: 507,
    StoreError: 503,
    NotReadyError: 503,
}

NO_STORE = {"Cache-Control": "no-store"}
"""`/v1/auth` has one URL for all visitors, so a proxy's cache would give each the verdict on another."""


class ProblemError(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status = status
        self.headers = headers


def problem_response(error: Exception) -> web.Response:
    headers, detail = NO_STORE, str(error)
    if isinstance(error, ProblemError):
        status, headers = error.status, {**NO_STORE, **(error.headers or {})}
    elif isinstance(error, web.HTTPException):
        status, detail = error.status, error.text or error.reason
    else:
        status = next((code for kind, code in _STATUS_OF.items() if isinstance(error, kind)), 500)
    if isinstance(error, NotReadyError):
        headers = {**NO_STORE, "Retry-After": "1"}
    if status == 500:
        log.error("request failed", exc_info=error)
        detail = "the daemon failed; its log has the cause"
    detail = detail.encode(errors="backslashreplace").decode()
    body = msgspec.json.encode(Problem("about:blank", HTTPStatus(status).phrase, status, detail))
    return web.Response(status=status, body=body, content_type=PROBLEM, headers=headers)
