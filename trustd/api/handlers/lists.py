"""Routes for published lists."""

import re

from trustd.api.handlers import Handlers
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical_topic
from trustd.store.rows import Subscription

_URL = re.compile(r"(https?://)(?:[^/?#]*@)?([^?#]+)(\??).*", re.IGNORECASE)


def all_shown(runtime: Runtime) -> list[replies.PublishedList]:
    return [_shown(name, each) for name, each in runtime.store.tables.lists.items()]


def _shown(name: str, known: Subscription) -> replies.PublishedList:
    url = _URL.fullmatch(known.source)
    source = f"{url[1]}{url[2]}{url[3] and '?...'}" if url else known.source
    return replies.PublishedList(
        name,
        source,
        known.allow,
        known.topic,
        known.every,
        known.entries,
        known.skipped,
        known.checked,
        known.error,
    )


async def lists(runtime: Runtime, _: requests.Nothing) -> replies.PublishedLists:
    return replies.PublishedLists(all_shown(runtime))


async def add(runtime: Runtime, request: requests.Subscribe) -> replies.PublishedList:
    source, topic = request.source, request.topic and canonical_topic(request.topic)
    if re.search(r"[\x00-\x1f]", source) or not (source.startswith("/") or _URL.fullmatch(source)):
        raise InvalidInputError("a list's source is an http or https URL, or an absolute path")
    if request.allow and topic:
        raise InvalidInputError("an allow list holds for every topic, so it takes none")
    wanted = Subscription(source, request.every, request.allow, topic)
    return _shown(request.name, await runtime.subscriptions.add(request.name, wanted))


async def update(runtime: Runtime, request: requests.OneList) -> replies.PublishedList:
    if (updated := await runtime.subscriptions.update(request.name)) is None:
        raise ProblemError(404, f"there is no list named {request.name}")
    return _shown(request.name, updated)


async def remove(runtime: Runtime, request: requests.Named) -> replies.Removed:
    if not await runtime.subscriptions.remove(request.name):
        raise ProblemError(404, f"there is no list named {request.name}")
    return replies.Removed(1)


HANDLERS: Handlers = {
    endpoints.LISTS: lists,
    endpoints.LIST_ADD: add,
    endpoints.LIST_UPDATE: update,
    endpoints.LIST_REMOVE: remove,
}
