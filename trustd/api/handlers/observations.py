"""Routes that store, withdraw and list evidence."""

from msgspec.structs import replace

from trustd.api.handlers import Handlers
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.node.context import Context
from trustd.node.timing import paced
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.subjects import canonical_target, canonical_topic, kind_of, plain_text
from trustd.store.rows import Observation
from trustd.trust.cfmbrf import result_of_interaction
from trustd.trust.evidence import NEUTRAL

MAX_SECONDS_AHEAD = 300.0
_CHECKED_PER_TURN = 500
_WORDS = {"good": 1.0, "bad": 0.0}


async def observe(runtime: Runtime, request: requests.Outcome | list[requests.Outcome]) -> replies.Stored:
    context = runtime.node.context
    now, observations = context.now(), []
    async for outcome in paced(request if isinstance(request, list) else [request], _CHECKED_PER_TURN):
        try:
            observations.append(_observation(outcome, now, context))
        except InvalidInputError as error:
            where = f"observation {len(observations) + 1}: " if isinstance(request, list) else ""
            raise InvalidInputError(f"{where}{error}") from None
    if observations:
        await runtime.node.observe(observations)
    return replies.Stored(len(observations))


def _observation(outcome: requests.Outcome, now: float, context: Context) -> Observation:
    if outcome.time is not None and outcome.time > now + MAX_SECONDS_AHEAD:
        raise InvalidInputError("`time` is in the future; it is in Unix seconds")
    return Observation(
        canonical_target(outcome.subject),
        _value(outcome, context.settings.expected_duration),
        now if outcome.time is None else min(now, context.clock.from_system(outcome.time)),
        outcome.duration,
        outcome.cost,
        outcome.sensitivity,
        outcome.private,
        "" if outcome.topic is None else canonical_topic(outcome.topic),
        outcome.reason and plain_text(outcome.reason),
        outcome.lasts,
    )


def _value(outcome: requests.Outcome, usual_duration: float) -> float:
    if outcome.value is not None and outcome.accuracy is None:
        return _WORDS[outcome.value] if isinstance(outcome.value, str) else outcome.value
    if outcome.accuracy is None or outcome.value is not None:
        raise InvalidInputError("give either `value` or `accuracy`")
    slowness = (
        1.0 if outcome.duration is None else outcome.duration / (outcome.expected_duration or usual_duration)
    )
    return result_of_interaction(
        outcome.accuracy, slowness, NEUTRAL if outcome.cost is None else outcome.cost
    )


async def forget(runtime: Runtime, request: requests.Forget) -> replies.Removed:
    topic = None if request.topic is None else canonical_topic(request.topic)
    return replies.Removed(await runtime.node.forget(canonical_target(request.subject), topic))


async def observations(runtime: Runtime, request: requests.Page) -> replies.Observations:
    if request.subject is None:
        page = await runtime.store.observations(request.after, request.limit)
    else:
        history = await runtime.store.observations_of(canonical_target(request.subject))
        page = list(enumerate(history[request.after :][: request.limit], request.after + 1))
    return replies.Observations(
        [replace(each, topic=each.topic or kind_of(each.subject)) for _, each in page],
        page[-1][0] if len(page) == request.limit else None,
    )


async def tickets(runtime: Runtime, request: requests.TicketPage) -> replies.Tickets:
    author, _, subject = request.after.partition(" ")
    page = [held.ticket for held in await runtime.store.tickets((subject, author), request.limit)]
    shown = [
        replies.Ticket(
            each.author,
            each.subject,
            said.mean,
            said.count,
            said.time,
            each.signed.key,
            each.signed.body,
            each.signed.signature,
        )
        for each in page
        if (said := each.summary) is not None
    ]
    return replies.Tickets(
        shown, f"{page[-1].author} {page[-1].subject}" if len(page) == request.limit else None
    )


async def probations(runtime: Runtime, _: requests.Nothing) -> replies.Probations:
    found = runtime.node.evidence.probations.all()
    return replies.Probations(
        [replies.Probation(subject, each.tests, each.first_impression) for subject, each in found]
    )


HANDLERS: Handlers = {
    endpoints.OBSERVE: observe,
    endpoints.FORGET: forget,
    endpoints.OBSERVATIONS: observations,
    endpoints.TICKETS: tickets,
    endpoints.PROBATIONS: probations,
}
