"""The HTTP server. Every request is checked, decoded and answered in one place."""

from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import AsyncExitStack
from functools import partial
from typing import Any

import msgspec
from aiohttp import web

from trustd.api.bodies import Bodies, explained
from trustd.api.dashboard.site import Site
from trustd.api.guard import Guard, bearer_token
from trustd.api.handlers import blocklist, bridges, circle, lists, observations, operator, peers, questions
from trustd.api.problems import NO_STORE, ProblemError, problem_response
from trustd.api.runtime import Runtime
from trustd.api.stream import Streams
from trustd.api.unknown_parameters import UnknownParameters, unknown_names
from trustd.client import endpoints, requests
from trustd.client.endpoints import Endpoint
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.lru import WeighedLru
from trustd.protocol.reports import Question, Report

MAX_REMEMBERED_QUESTIONS = 512
MAX_REMEMBERED_BYTES = 2 * 1024 * 1024

Respond = Callable[[web.Request], Awaitable[web.StreamResponse]]

_HANDLERS = {
    route: handler
    for module in (questions, blocklist, observations, peers, operator, circle, lists, bridges)
    for route, handler in module.HANDLERS.items()
}
_JSON = NO_STORE | {"Content-Type": endpoints.JSON}
_TEXT = NO_STORE | {"Content-Type": f"{endpoints.TEXT}; charset=utf-8", "X-Content-Type-Options": "nosniff"}
_encode = msgspec.json.Encoder().encode


class Api:
    def __init__(self, runtime: Runtime, guard: Guard, stop: Callable[[], None] | None = None) -> None:
        self._runtime = runtime
        self._stop_process = stop
        self._unknown = UnknownParameters()
        self._guard = guard
        self._bodies = Bodies()
        self._streams = Streams(runtime)
        self._requests: Counter[tuple[str, str, int]] = Counter()
        self._questions: WeighedLru[str, tuple[Question, Report | None, bytes]] = WeighedLru(
            MAX_REMEMBERED_QUESTIONS, MAX_REMEMBERED_BYTES, lambda url, known: len(url) + len(known[2])
        )

        # aiohttp would unpack even a refused body to its end, and hold up the loop meanwhile.
        self.app = web.Application(handler_args={"auto_decompress": False})
        special: dict[Endpoint[Any], Respond] = {
            endpoints.TRUST: self._trust,
            endpoints.BLOCKLIST: self._blocklist,
            endpoints.STREAM: self._stream,
            endpoints.METRICS: self._metrics,
            endpoints.STOP: self._stop,
        }
        for route in endpoints.ALL.values():
            respond = special.get(route) or partial(self._respond, route)
            self.app.router.add_route(route.method, route.path, self._guarded(route, respond))
        Site(self.app, guard, "node.html")
        self.app.router.add_route("*", "/{path:(?s:.*)}", self._no_such_route)
        self.app.on_shutdown.append(self._hang_up)

    def _guarded(self, route: Endpoint[Any], respond: Respond) -> Respond:
        guard, token_in_query = self._guard, route is endpoints.BLOCKLIST
        checked_before = self._questions if route is endpoints.TRUST else ()

        async def handle(request: web.Request) -> web.StreamResponse:
            remark = None
            try:
                guard.check_site(request, any_host=route.access != "public" and bool(bearer_token(request)))
                guard.check_token(request, route.access, token_in_query)
                if request.raw_path not in checked_before:
                    remark = self._unknown.remark(route, request)
                if not self._runtime.steady.is_set():
                    await self._runtime.steady.wait()
                response = await respond(request)
            except Exception as error:
                response = problem_response(error)
            if remark and not response.prepared:
                response.headers.update(remark)
            self._requests[route.method, route.path, response.status] += 1
            return response

        return handle

    async def _respond(self, route: Endpoint[Any], request: web.Request) -> web.Response:
        async with AsyncExitStack() as held:
            if route.has_body:
                taken = await self._bodies.read(route, request, held)
            else:
                taken = _from_query(route, request)
            if route is endpoints.LIST_ADD:
                self._guard.check_list_source(request, taken)
            reply = await _HANDLERS[route](self._runtime, taken)
        if isinstance(reply, str):
            return web.Response(status=route.status, body=reply.encode(), headers=_TEXT)
        body = reply if isinstance(reply, bytes) else _encode(reply)
        return web.Response(status=route.status, body=body, headers=_JSON)

    async def _trust(self, request: web.Request) -> web.Response:
        """The hot path: a repeated question is neither parsed nor encoded again."""
        url, asking = request.raw_path, self._runtime.node.verdicts.asking
        known = self._questions.get(url)
        if known is None:
            asked: requests.Ask = _from_query(endpoints.TRUST, request)
            known = questions.question(asked.subject, asked), None, b""
        question, last, body = known
        report = asking.cached(question) or await asking.ask(question)
        if report is not last:
            body = _encode(report)
            if last is not None or not unknown_names(endpoints.TRUST, request):
                self._questions.put(url, (question, report, body))
        return web.Response(body=body, headers=_JSON)

    async def _blocklist(self, request: web.Request) -> web.Response:
        """The tag is weak, because the labels hold scores, which drift."""
        wanted: requests.BlocklistFormat = _from_query(endpoints.BLOCKLIST, request)
        question, cursor = blocklist.manner(wanted), await self._runtime.node.verdicts.listing.cursor()
        headers = _TEXT | {"ETag": f'W/"{cursor}"'}
        if any(tag.value == cursor for tag in request.if_none_match or ()):
            return web.Response(status=304, headers=headers)
        body = await blocklist.blocklist(self._runtime, question, wanted.format)
        return web.Response(body=body, headers=headers)

    async def _stream(self, request: web.Request) -> web.StreamResponse:
        check_access = partial(self._guard.check_token, request, endpoints.STREAM.access)
        wanted = _from_query(endpoints.STREAM, request)
        remark = self._unknown.remark(endpoints.STREAM, request)
        return await self._streams.serve(request, wanted, check_access, remark)

    async def _stop(self, _: web.Request) -> web.Response:
        if self._stop_process is None:
            raise ProblemError(409, "this node is embedded in another program: stop that")
        self._stop_process()
        return web.Response(status=endpoints.STOP.status, headers=NO_STORE)

    async def _metrics(self, _: web.Request) -> web.Response:
        from trustd.api import metrics  # Most nodes are never scraped, and need not hold the library.

        status = await operator.status(self._runtime, requests.Nothing())
        text = await metrics.render(self._runtime, status, self._requests)
        return web.Response(
            body=text.encode(), headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        )

    async def _no_such_route(self, request: web.Request) -> web.Response:
        allowed = [route.method for route in endpoints.ALL.values() if route.path == request.path]
        if allowed:
            return problem_response(
                ProblemError(405, f"use {' or '.join(allowed)}", {"Allow": ", ".join(allowed)})
            )
        return problem_response(ProblemError(404, "no such route; /openapi.json lists them"))

    async def _hang_up(self, _: web.Application) -> None:
        self._streams.close()
        self._runtime.node.verdicts.listing.end_waits()


def _from_query(route: Endpoint[Any], request: web.Request) -> Any:
    query = request.query
    values = dict(query)
    if len(values) < len(query) and (
        repeated := [name for name in route.takes.__struct_fields__ if len(query.getall(name, ())) > 1]
    ):
        raise InvalidInputError(f"`{repeated[0]}` is given twice")
    if route in endpoints.HEADER_OF:
        name, header = endpoints.HEADER_OF[route]
        if header in request.headers:
            values[name] = request.headers[header]
    try:
        taken = msgspec.convert(values, route.takes, strict=False)
    except (msgspec.ValidationError, UnicodeError) as error:
        raise InvalidInputError(explained(error)) from None
    for name in values:
        if name in route.takes.__struct_fields__ and getattr(taken, name) is None:
            raise InvalidInputError(f"`{name}` cannot be null; leave it out")
    return taken
