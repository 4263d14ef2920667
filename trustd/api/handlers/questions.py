"""Routes that ask."""

from itertools import islice

from trustd.api import blocklist_formats
from trustd.api.handlers import Handlers
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.reports import Question
from trustd.protocol.subjects import canonical
from trustd.trust.evidence import Stakes


def question(subject: str, manner: requests.Manner) -> Question:
    stakes = Stakes(manner.cost, manner.criticality, manner.urgency)
    return Question(canonical(subject), manner.model, manner.via, manner.screen, stakes, manner.cluster)


async def ask_many(runtime: Runtime, request: requests.AskMany) -> replies.Reports:
    return replies.Reports(
        await runtime.node.asking.ask_all([question(each, request) for each in request.subjects])
    )


async def rank(runtime: Runtime, request: requests.AskMany) -> replies.Ranking:
    credibility, candidates = runtime.node.credibility, []
    for report in await runtime.node.rank(
        list(dict.fromkeys(question(each, request) for each in request.subjects))
    ):
        kind, _, node = report.subject.partition(":")
        standing = (credibility.of(node), credibility.refuses(node)) if kind == "node" else (None, False)
        candidates.append(
            replies.Candidate(report.subject, report.score, report.confidence, report.verdict, *standing)
        )
    return replies.Ranking(candidates)


async def gate(runtime: Runtime, request: requests.Gate) -> str:
    """As for the blocklist, a verdict of little confidence is unknown: a stranger shuts no door."""
    if request.subject is None:
        raise InvalidInputError("name the subject in `subject`, or in the header X-Trustd-Subject")
    report = await runtime.node.ask(question(request.subject, request))
    needed = (
        runtime.node.context.settings.block_confidence
        if request.min_confidence is None
        else request.min_confidence
    )
    verdict = report.verdict if report.confidence >= needed else "unknown"
    if verdict == "distrust" or (verdict == "unknown" and request.unknown == "deny"):
        raise ProblemError(403, f"the verdict on {report.subject} is {verdict}")
    return ""


async def blocklist(runtime: Runtime, request: requests.BlocklistFormat) -> str:
    ranges = await runtime.node.blocklist(request.min_confidence)
    text: str = await runtime.node.context.offload(lambda: blocklist_formats.render(ranges, request.format))
    return text


async def verdicts(runtime: Runtime, request: requests.VerdictFilter) -> replies.Verdicts:
    await runtime.node.watch.settle()
    latest = (
        replies.LastVerdict(subject, each.verdict, each.score, each.confidence)
        for subject, each in reversed(list(runtime.store.tables.verdicts.items()))
        if request.verdict in (None, each.verdict)
    )
    return replies.Verdicts(list(islice(latest, request.limit)))


async def history(runtime: Runtime, request: requests.AboutSubject) -> replies.History:
    subject = canonical(request.subject)
    await runtime.node.watch.settle()
    watched = runtime.store.tables.verdicts.get(subject)
    return replies.History(subject, [replies.Point(*point) for point in watched.history] if watched else [])


HANDLERS: Handlers = {
    endpoints.TRUST_MANY: ask_many,
    endpoints.RANK: rank,
    endpoints.AUTH: gate,
    endpoints.BLOCKLIST: blocklist,
    endpoints.VERDICTS: verdicts,
    endpoints.HISTORY: history,
}
