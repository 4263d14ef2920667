"""Who the nodes of a testnet are, whom they trust and what they have seen."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from math import sqrt
from random import Random
from statistics import fmean

from msgspec import Struct

from trustd.client.requests import Outcome
from trustd.ratings import Rating
from trustd.ratings.subjects import composed, subject_of
from trustd.testnet.processes.folder import LaunchError
from trustd.trust.evidence import NEUTRAL
from trustd.trust.web import MAX_VOUCHES

HONEST = "honest"
SYBIL = "sybil"
RANDOM_FRIENDS = 3
SYBIL_TARGETS = 20


class Plan(Struct, frozen=True):
    """One node. `friends` maps the names of others to their weights in its TNL."""

    name: str
    role: str = HONEST
    friends: Mapping[str, float] = {}
    outcomes: Sequence[Outcome] = ()
    truths: Mapping[str, float] = {}
    """What an attacker knows without having seen it."""
    settings: Mapping[str, object] = {}


def cast(nodes: int, attackers: Mapping[str, int], rng: Random) -> list[str]:
    """Each node's role. The first node is honest, if any is."""
    if (dishonest := sum(attackers.values())) > nodes:
        raise LaunchError(
            f"{dishonest} liars and attackers are more than the {nodes} nodes, which include them"
        )
    roles = [HONEST] * (nodes - dishonest) + [role for role, many in attackers.items() for _ in range(many)]
    return [roles[0], *rng.sample(roles[1:], nodes - 1)]


def generate(roles: Sequence[str], truths: Mapping[str, float], rng: Random) -> list[Plan]:
    """Each node trusts the next, so that all are connected, and a few at random. Nobody trusts a Sybil."""
    names = [f"node-{number:02}" for number in range(1, len(roles) + 1)]
    known = [name for name, role in zip(names, roles, strict=True) if role != SYBIL]
    plans = []
    for name, role in zip(names, roles, strict=True):
        friends = []
        if role != SYBIL:
            at = known.index(name)
            others = known[at + 1 :] + known[:at]
            friends = others[:1] + rng.sample(others[1:], min(len(others[1:]), RANDOM_FRIENDS))
        plans.append(Plan(name, role, dict.fromkeys(friends, 1.0), truths={} if role == HONEST else truths))
    return plans


def from_ratings(roles: Sequence[str], ratings: Sequence[Rating], now: float) -> list[Plan]:
    """The most active raters, with their ratings moved in time so that the newest is now."""
    ratings = composed(ratings)
    activity = Counter(rating.rater for rating in ratings)
    if len(activity) < len(roles):
        raise LaunchError(f"the file has {len(activity)} raters, too few for --nodes {len(roles)}")
    role_of = {rater: role for (rater, _), role in zip(activity.most_common(), roles, strict=False)}
    chosen = sorted((each for each in ratings if each.rater in role_of), key=lambda each: each.time)
    outcomes: dict[str, list[Outcome]] = defaultdict(list)
    latest: dict[str, dict[str, float]] = defaultdict(dict)
    for rating in chosen:
        time = max(0.0, now - (chosen[-1].time - rating.time))
        outcomes[rating.rater].append(Outcome(subject_of(rating.subject), rating.value, time=time))
        if rating.subject in role_of and rating.subject != rating.rater:
            latest[rating.rater][rating.subject] = rating.value
    targets = _most_rated(chosen)
    return [
        Plan(rater, role, _vouches(latest[rater]), outcomes[rater], targets if role == SYBIL else {})
        for rater, role in role_of.items()
    ]


def _vouches(values: Mapping[str, float]) -> dict[str, float]:
    best = sorted(values, key=lambda friend: -values[friend])[:MAX_VOUCHES]
    return {friend: sqrt(values[friend]) for friend in best if values[friend] > NEUTRAL}


def _most_rated(ratings: Sequence[Rating]) -> dict[str, float]:
    names = Counter(rating.subject for rating in ratings).most_common(SYBIL_TARGETS)
    return {
        subject_of(name): fmean(each.value for each in ratings if each.subject == name) for name, _ in names
    }
