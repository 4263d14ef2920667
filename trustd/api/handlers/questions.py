"""Routes that ask."""

from msgspec.structs import replace

from trustd.api.handlers import Handlers
from trustd.api.problems import ProblemError
from trustd.api.runtime import Runtime
from trustd.client import endpoints, replies, requests
from trustd.client.sentences import verdict_sentence
from trustd.protocol.errors import InvalidInputError
from trustd.protocol.reports import Question
from trustd.protocol.subjects import canonical_target, canonical_topic
from trustd.store.selection import Selection
from trustd.trust.evidence import Stakes


def question(subject: str, manner: requests.Manner) -> Question:
    stakes = Stakes(manner.cost, manner.criticality, manner.urgency)
    return Question(
        canonical_target(subject),
        manner.model,
        manner.via,
        manner.screen,
        stakes,
        manner.cluster,
        topics(manner.topic),
    )


def _questions(request: requests.AskMany) -> list[Question]:
    topics(request.topic)  # A bad one is refused even where there is no subject.
    return [question(each, request) for each in request.subjects]


def topics(listed: str | None) -> frozenset[str] | None:
    return None if listed is None else frozenset(map(canonical_topic, listed.split(",")))


async def explain(runtime: Runtime, request: requests.Ask) -> replies.Explanation:
    report = await runtime.node.ask(question(request.subject, request))
    return replies.Explanation(verdict_sentence(report, runtime.node.context.now()), report)


async def ask_many(runtime: Runtime, request: requests.AskMany) -> replies.Reports:
    return replies.Reports(await runtime.node.verdicts.asking.ask_all(_questions(request)))


async def rank(runtime: Runtime, request: requests.AskMany) -> replies.Ranking:
    credibility, candidates = runtime.node.witnesses.credibility, []
    for report in await runtime.node.rank(list(dict.fromkeys(_questions(request)))):
        kind, _, node = report.subject.partition(":")
        standing = (credibility.of(node), credibility.refuses(node)) if kind == "node" else (None, False)
        candidates.append(
            replies.Candidate(report.subject, report.score, report.confidence, report.verdict, *standing)
        )
    return replies.Ranking(candidates)


async def gate(runtime: Runtime, request: requests.Gate) -> str:
    """Refuses what is blocked. A caller that names a paper's model has that model's verdict refuse too."""
    if request.subject is None:
        raise InvalidInputError("name the subject in `subject`, or in the header X-Trustd-Subject")
    # nginx's `$remote_addr` for a visitor over a Unix socket.
    if request.subject == "unix:" or request.subject.startswith("ip:unix:"):
        if request.unknown == "deny":
            raise ProblemError(403, "a visitor over a Unix socket has no address, and so is unknown")
        return ""
    settings, needed = runtime.node.context.settings, request.min_confidence
    asked = replace(question(request.subject, request), min_confidence=needed)
    bans_alone = (request.via, request.unknown, request.model) == ("local", "allow", None)
    report = None if bans_alone else await runtime.node.ask(asked)
    if report.blocked if report else await runtime.node.blocks(asked):
        raise ProblemError(403, f"{asked.subject} is blocked")
    if report is None:
        return ""
    sure = report.confidence >= (settings.block_confidence if needed is None else needed)
    verdict = report.verdict if sure else "unknown"
    by_paper = request.model not in (None, "default") and not settings.dry_run
    if (verdict != "trust" and request.unknown == "deny") or (verdict == "distrust" and by_paper):
        raise ProblemError(403, f"the verdict on {report.subject} is {verdict}")
    return ""


async def verdicts(runtime: Runtime, request: requests.VerdictFilter) -> replies.Verdicts:
    await runtime.node.verdicts.index.settle(verdicts=True)
    latest = await runtime.store.select_watched(Selection("latest", request.limit, verdict=request.verdict))
    return replies.Verdicts(
        [replies.LastVerdict(subject, row.verdict, row.score, row.confidence) for subject, row in latest]
    )


async def history(runtime: Runtime, request: requests.AboutSubject) -> replies.History:
    subject = canonical_target(request.subject)
    await runtime.node.verdicts.index.settle(verdicts=True)
    row = (await runtime.store.watched([subject])).get(subject)
    return replies.History(subject, [replies.Point(*point) for point in row.history] if row else [])


HANDLERS: Handlers = {
    endpoints.EXPLAIN: explain,
    endpoints.TRUST_MANY: ask_many,
    endpoints.RANK: rank,
    endpoints.AUTH: gate,
    endpoints.VERDICTS: verdicts,
    endpoints.HISTORY: history,
}
