"""The operator's routes: status, the event log, rules and tokens."""

from typing import Any

from msgspec.structs import replace

from trustd.api import openapi
from trustd.api.attention import attention
from trustd.api.guard import MAX_TOKENS, fingerprint, new_token
from trustd.api.handlers import Handlers, bridges, lists
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.node.timing import elapsed
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical_target
from trustd.store.interface import MAX_EVENTS, MAX_OLDER_EVENTS, Edit
from trustd.store.rows import Token
from trustd.version import VERSION


async def status(runtime: Runtime, _: requests.Nothing) -> replies.Status:
    totals, bans = await runtime.store.totals(), await runtime.overview.bans()
    node, context, friends = runtime.node, runtime.node.context, runtime.overview.friends()
    tnl = {
        each: entry
        for each, entry in node.witnesses.tnl.entries.items()
        if not node.witnesses.credibility.is_replaced(each)
    }
    found = replies.Status(
        id=node.id,
        version=VERSION,
        network=context.settings.network,
        profile=context.settings.profile,
        share=context.settings.share,
        model=context.settings.model,
        block_confidence=context.settings.block_confidence,
        time=context.now(),
        uptime=elapsed() - runtime.started,
        online=bool(runtime.peering.neighbours()),
        peers=len(runtime.peering.peers()),
        tnl=len(tnl),
        observations=totals.observations,
        subjects=totals.subjects,
        tickets=totals.tickets,
        unpublished=await node.sharing.publisher.backlog(),
        unplaced=len(node.sharing.publisher.unplaced),
        rings=len(node.liars.rings.found),
        cluster=node.queries.clusters.name,
        storage_trouble=runtime.store.trouble,
        net=runtime.peering.status(),
        dry_run=context.settings.dry_run,
        closed=node.friends.members.is_closed,
        disputes=[
            replies.Dispute(each, node.witnesses.tnl.entries[each].name, claimants)
            for each, claimants in node.friends.successions.disputes()
        ],
        lists=lists.all_shown(runtime),
        clone_seen=node.friends.arrivals.clone_seen,
        suspended=[
            replies.Suspension(each, friend.name, topics)
            for each, friend in tnl.items()
            if not node.witnesses.credibility.is_retired(each)
            and (topics := node.witnesses.credibility.suspensions(each))
        ],
        friends=len(friends),
        friends_online=sum(each.online for each in friends),
        anchors=sum(each.role == "anchor" for each in tnl.values()),
        bans=bans,
        blocks=sum(rule.action == "block" for _, rule in node.rules.current()),
        bridges=bridges.all_shown(runtime),
    )
    return replace(found, attention=attention(found, friends))


async def config(runtime: Runtime, _: requests.Nothing) -> replies.Configuration:
    return replies.Configuration.of(runtime.node.context.settings, runtime.sources)


async def health(runtime: Runtime, _: requests.Nothing) -> replies.Health:
    """An offline node is healthy: it answers, and a restart would not help it."""
    if runtime.store.trouble is not None:
        raise ProblemError(503, "writes fail; `trustd status` says why")
    return replies.Health("ok" if runtime.peering.neighbours() else "offline")


async def describe(_runtime: Runtime, _: requests.Nothing) -> dict[str, Any]:
    return openapi.document()


async def events(runtime: Runtime, request: requests.EventPage) -> replies.Events:
    store = runtime.store
    subject = None if request.subject is None else canonical_target(request.subject)
    if request.after is not None:
        return replies.Events(await store.events(request.after, request.limit, subject))
    after = 0 if subject else max(0, store.last_event - request.limit)
    return replies.Events(
        (await store.events(after, MAX_EVENTS + MAX_OLDER_EVENTS, subject))[-request.limit :]
    )


async def rules(runtime: Runtime, _: requests.Nothing) -> replies.Rules:
    current = runtime.node.rules.current()
    return replies.Rules(
        [
            replies.Rule(target, each.action, each.reason, each.created, each.expires)
            for target, each in current
        ]
    )


async def add_rule(runtime: Runtime, request: requests.Decide) -> replies.Rule:
    now = runtime.node.context.now()
    expires = request.expires and runtime.node.context.clock.from_system(request.expires)
    target = await runtime.node.rules.put(request.target, request.action, request.reason, expires)
    return replies.Rule(target, request.action, request.reason, now, expires)


async def remove_rule(runtime: Runtime, request: requests.AboutTarget) -> replies.Removed:
    if not await runtime.node.rules.remove(request.target):
        raise ProblemError(404, f"there is no rule on {canonical_target(request.target)}")
    return replies.Removed(1)


async def tokens(runtime: Runtime, _: requests.Nothing) -> replies.Tokens:
    return replies.Tokens(
        [
            replies.Token(name, each.created, report=each.report)
            for name, each in runtime.store.tables.tokens.items()
        ]
    )


async def add_token(runtime: Runtime, request: requests.NewToken) -> replies.Token:
    stored = runtime.store.tables.tokens
    token, now = new_token(), runtime.node.context.now()
    entry = Token(fingerprint(token), now, request.report)
    async with runtime.store.changing() as write:
        if request.name in stored:
            raise ProblemError(409, f"there is a token named {request.name} already; revoke it first")
        if len(stored) >= MAX_TOKENS:
            raise InvalidInputError(f"there are {MAX_TOKENS} tokens already; revoke one")
        await write([Edit("tokens", request.name, entry)])
        stored[request.name] = entry
    return replies.Token(request.name, now, token, request.report)


async def remove_token(runtime: Runtime, request: requests.Named) -> replies.Removed:
    async with runtime.store.changing() as write:
        if request.name not in runtime.store.tables.tokens:
            raise ProblemError(404, f"there is no token named {request.name}")
        await write([Edit("tokens", request.name, None)])
        del runtime.store.tables.tokens[request.name]
    return replies.Removed(1)


HANDLERS: Handlers = {
    endpoints.STATUS: status,
    endpoints.CONFIG: config,
    endpoints.HEALTH: health,
    endpoints.OPENAPI: describe,
    endpoints.EVENTS: events,
    endpoints.RULES: rules,
    endpoints.RULE_ADD: add_rule,
    endpoints.RULE_REMOVE: remove_rule,
    endpoints.TOKENS: tokens,
    endpoints.TOKEN_ADD: add_token,
    endpoints.TOKEN_REMOVE: remove_token,
}
