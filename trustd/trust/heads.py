"""Cluster heads (Jichkar, Chandak, 2014): who they are, whose turn it is, and which deserves trust."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from trustd.trust.evidence import NEUTRAL
from trustd.trust.filters import SCREENS

HEADS = 4
# Links are declared, not proved, so claiming more than a well-connected node has earns nothing.
MAX_COUNTED_LINKS = 8


def elect(members: Mapping[str, tuple[int, float]]) -> list[str]:
    """The heads, best first, from each member's (links, capacity). Capacity 0 declines to stand."""
    merit = {
        node: (1 + min(links, MAX_COUNTED_LINKS)) * capacity for node, (links, capacity) in members.items()
    }
    return sorted((node for node in merit if merit[node] > 0), key=lambda node: (-merit[node], node))[:HEADS]


def in_turn(heads: Sequence[str], now: float, turn: float) -> list[str]:
    """The head on duty, then those that follow it."""
    rota = sorted(heads)
    first = int(now // turn) % len(rota) if rota else 0
    return rota[first:] + rota[:first]


def filtered_rating(ratings: Sequence[float], screen: str) -> tuple[float | None, list[bool]]:
    """The mean of the ratings that the filter keeps, and which those are."""
    kept = SCREENS[screen](ratings, None) if ratings else []
    honest = [rating for rating, keep in zip(ratings, kept, strict=True) if keep]
    return (fmean(honest) if honest else None), kept


def best(ratings: Mapping[str, float | None]) -> str | None:
    """The head with the highest rating above 0.5, if there is one."""
    trusted = {node: rating for node, rating in ratings.items() if rating is not None and rating > NEUTRAL}
    return max(sorted(trusted), key=trusted.__getitem__, default=None)
