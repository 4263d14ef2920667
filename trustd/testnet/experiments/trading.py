"""The Beta paper's scenario: nodes trade at random and rate each other, and then honest ones score them all.

A malicious node cheats in a share of its trades, and turns that share of its ratings round.
A node learns nothing but the outcomes of its own trades.
"""

from collections.abc import Mapping, Sequence
from functools import partial
from math import sqrt
from pathlib import Path
from statistics import fmean

from msgspec import Struct
from msgspec.structs import replace

from trustd.node.node import Node
from trustd.protocol.reports import Question
from trustd.store.lvr import LvrEntry
from trustd.store.rows import Observation
from trustd.testnet.attackers import make_attacker
from trustd.testnet.experiments.friendships import befriend_along
from trustd.testnet.experiments.report import Options
from trustd.testnet.experiments.votes.sweep import graph_for
from trustd.testnet.simulator import SETTINGS, Simulation, simulate
from trustd.trust import beta
from trustd.trust.evidence import DAY, NEUTRAL, Summary

BETA, BETA_T, TRAD, OMTF, DEFAULT = "Beta t", "Beta T", "TRAD", "OMTF (approx.)", "default"
METHODS = (BETA, BETA_T, TRAD, OMTF, DEFAULT)
SETTLING_ROUNDS = 2

Scores = dict[str, float]
"""By subject."""


class Market(Struct, frozen=True, kw_only=True):
    """The defaults are the paper's table 1."""

    nodes: int = 100
    graph: Path | None = None
    """An edge list to take the friendships from."""
    seed: int = 1
    malicious: float = 0.1
    rate: float = 1.0
    trades: int = 100
    """That each node makes as the client."""
    depth: int = 4
    askers: int = 3
    all_learn: bool = False
    """Whether all nodes exchange records and challenge their friends, or, much cheaper, only the askers."""
    censors: bool = False
    """Worse than the paper's: malicious nodes always lie, and pass on only the tickets that agree."""


class Errors(Struct, frozen=True):
    """One method's RCE for each asker."""

    against_role: list[float]
    """Eq. 9: the truth about a malicious node is 0."""
    against_conduct: list[float]
    """The truth is the share of trades in which it is fair."""


def flood_errors(market: Market) -> dict[str, Errors]:
    """Beta as published and its baselines, all on the tickets that one flood brings."""
    # Edge nodes host no tickets and, without learning, exchange none and refuse nobody, as in the paper.
    settings = replace(SETTINGS, model="beta", profile="edge", learn=False, flood_depth=market.depth)
    return simulate(partial(_play, market=market), market.seed, settings=settings)


def default_errors(market: Market) -> dict[str, Errors]:
    return simulate(partial(_play, market=market), market.seed)


def rce(scores: Scores, truths: Scores) -> float:
    """The reputation computation error, eq. 9."""
    return sqrt(fmean((score - truths[subject]) ** 2 for subject, score in scores.items()))


def plain_average(summaries: Sequence[Summary]) -> float:
    """TRAD: the mean of all ratings."""
    count = sum(each.count for each in summaries)
    return sum(each.count * each.mean for each in summaries) / count if count else NEUTRAL


def omtf(own: Summary | None, reports: Mapping[str, Summary], dealt_with: Mapping[str, Summary]) -> float:
    """An approximation of OMTF from the Beta paper's description: own evidence is never relied on alone.

    All reports are pooled with it, each weighed by how its author has served the asker.
    """
    alpha, against = beta.belief(own)
    for author, summary in reports.items():
        weight = beta.belief(dealt_with.get(f"node:{author}")).score * beta.discounted_count(summary.count)
        alpha, against = alpha + weight * summary.recent, against + weight * (1 - summary.recent)
    return alpha / (alpha + against)


async def _play(sim: Simulation, market: Market) -> dict[str, Errors]:
    rng, size = sim.rng, market.nodes
    malicious = set(rng.sample(range(size), round(market.malicious * size)))
    honest = [at for at in range(size) if at not in malicious]
    askers = rng.sample(honest, min(len(honest), market.askers))
    learners = (honest if market.all_learn else askers) if sim.settings.learn else ()
    liar = partial(make_attacker, "liar") if market.censors else Node
    nodes = [sim.add(liar if at in malicious else Node, learn=at in learners) for at in range(size)]
    await befriend_along(sim, nodes, graph_for(Options(market.seed, graph=market.graph), size))
    for node in nodes:
        # Edge nodes get no links from the overlay, and a flood should have as many as any node keeps.
        sim.link(node, *rng.sample(nodes, min(size, sim.settings.min_links // 2)))
    subjects = [f"node:{node.id}" for node in nodes]
    roles = {subject: float(at not in malicious) for at, subject in enumerate(subjects)}
    fairness = {subject: role or 1 - market.rate for subject, role in roles.items()}

    for at, node in enumerate(nodes):
        # A censor turns its ratings round by itself.
        lie_rate = market.rate if at in malicious and not market.censors else 0.0
        ratings = []
        for partner in rng.choices(subjects[:at] + subjects[at + 1 :], k=market.trades):
            fair, lies = rng.random() < fairness[partner], rng.random() < lie_rate
            ratings.append(Observation(partner, float(fair != lies), sim.now() - DAY * rng.random()))
        await node.observe(ratings)
    if sim.settings.learn:
        await sim.rounds(SETTLING_ROUNDS)

    errors: dict[str, Errors] = {}
    for at in askers:
        for method, scores in (await _score_all(nodes[at], subjects[:at] + subjects[at + 1 :])).items():
            found = errors.setdefault(method, Errors([], []))
            found.against_role.append(rce(scores, roles))
            found.against_conduct.append(rce(scores, fairness))
        await sim.rounds(0.1)
    return errors


async def _score_all(asker: Node, subjects: Sequence[str]) -> dict[str, Scores]:
    reports = await asker.verdicts.asking.ask_all([Question(subject) for subject in subjects])
    scores = {report.subject: report.score for report in reports}
    if asker.context.settings.model == "default":
        return {DEFAULT: scores}
    records = {subject: await asker.context.store.read(subject) for subject in subjects}
    own = {
        subject: entry.confirmed.summary
        for subject, entry in records.items()
        if entry.confirmed and entry.confirmed.summary
    }
    heard = {subject: _summaries(entry) for subject, entry in records.items()}
    return {
        BETA: scores,
        BETA_T: {each.subject: beta.trustworthiness(each.score, each.confidence) for each in reports},
        TRAD: {
            subject: plain_average([each for each in (own.get(subject), *said.values()) if each])
            for subject, said in heard.items()
        },
        OMTF: {subject: omtf(own.get(subject), said, own) for subject, said in heard.items()},
    }


def _summaries(entry: LvrEntry) -> dict[str, Summary]:
    return {author: held.ticket.summary for author, held in entry.unconfirmed.items() if held.ticket.summary}
