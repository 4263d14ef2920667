"""Routes by which bridges say that they are alive."""

from trustd.api.handlers import Handlers
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.protocol.subjects import plain_text
from trustd.store.interface import Edit
from trustd.store.rows import Heartbeat

MAX_BRIDGES = 32
MISSED_UNTIL_STALE = 3


def all_shown(runtime: Runtime) -> list[replies.Bridge]:
    now = runtime.node.context.now()
    return [_shown(name, each, now) for name, each in runtime.store.tables.bridges.items()]


def _shown(name: str, last: Heartbeat, now: float) -> replies.Bridge:
    state: replies.BridgeState = "working" if last.error is None else "failing"
    if last.stopped:
        state = "stopped"
    elif abs(now - last.heard) > MISSED_UNTIL_STALE * last.every:  # The clock may have gone back.
        state = "stale"
    return replies.Bridge(name, last.enforces, state, last.succeeded, last.heard, last.error)


async def hear(runtime: Runtime, request: requests.Heartbeat) -> replies.Bridge:
    known, name, now = runtime.store.tables.bridges, plain_text(request.name), runtime.node.context.now()
    if name not in known and len(known) >= MAX_BRIDGES:
        del known[min(known, key=lambda each: known[each].heard)]
    earlier = known[name].succeeded if name in known else None
    succeeded = now if request.error is None and not request.stopped else earlier
    error = request.error and plain_text(request.error)
    known[name] = Heartbeat(request.enforces, request.every, now, succeeded, error, request.stopped)
    return _shown(name, known[name], now)


async def forget(runtime: Runtime, request: requests.AboutBridge) -> replies.Removed:
    async with runtime.store.changing() as write:
        if request.name not in runtime.store.tables.bridges:
            raise ProblemError(404, f"there is no bridge named {request.name!r}; `trustd status` lists them")
        await write([Edit("bridges", request.name, None)])
        runtime.store.tables.bridges.pop(request.name, None)  # It may have made way for another meanwhile.
    return replies.Removed(1)


HANDLERS: Handlers = {endpoints.HEARTBEAT: hear, endpoints.BRIDGE_FORGET: forget}
