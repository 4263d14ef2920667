"""Routes for enforcers: the blocklist, its changes, and each ban's cause."""

from functools import partial

from trustd.api import blocklist_formats
from trustd.api.handlers import Handlers
from trustd.api.handlers.questions import topics
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.protocol.reports import Question
from trustd.store.selection import Selection


def manner(request: requests.BlocklistFormat | requests.BlocklistChanges) -> Question:
    return Question("", topics=topics(request.topic), min_confidence=request.min_confidence)


async def blocklist(runtime: Runtime, question: Question, form: str) -> bytes:
    ranges = await runtime.node.verdicts.listing.whole(question)
    text: bytes = await runtime.node.context.offload(partial(blocklist_formats.render, ranges, form))
    return text


async def changes(runtime: Runtime, request: requests.BlocklistChanges) -> bytes:
    question = manner(request)
    if request.wait:
        await runtime.node.verdicts.listing.wait(request.after, request.wait)
        await runtime.steady.wait()
    cursor, changed = await runtime.node.verdicts.listing.changes(question, request.after)
    encode = partial(blocklist_formats.render_changes, cursor, changed)
    # A range may hold a million entries of a list.
    is_long = any(scope.first < scope.last for scope, _ in changed)
    return await runtime.node.context.offload(encode) if is_long else encode()


async def bans(runtime: Runtime, request: requests.BanPage) -> replies.Bans:
    node, question = runtime.node, Question("", topics=topics(request.topic))
    await node.verdicts.index.until_whole()
    page = await runtime.store.select_watched(
        Selection("subject", request.limit, request.after, enforced=True)
    )
    after = page[-1][0] if len(page) == request.limit else None
    return replies.Bans(node.verdicts.bans.listed(question, page), after, node.context.settings.dry_run)


async def search(runtime: Runtime, request: requests.BlocklistSearch) -> replies.BlockedEntries:
    found = await runtime.node.verdicts.search.find(request.search, request.after, request.limit)
    dry_run = runtime.node.context.settings.dry_run
    return replies.BlockedEntries(found.entries, found.total, found.matching, found.next, dry_run)


HANDLERS: Handlers = {
    endpoints.BLOCKLIST_SEARCH: search,
    endpoints.BLOCKLIST_CHANGES: changes,
    endpoints.BANS: bans,
}
