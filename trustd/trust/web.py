"""The web of trust: how much of the asker's trust reaches a witness along vouches.

A witness's share is that of the strongest path to it. Paths never add up, so fakes gain nothing by
vouching for each other. Shares of siblings may sum to more than their voucher's; `voices` caps them
again among those who speak on one subject, so the silent cost the others nothing.
"""

from array import array
from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush, nlargest
from itertools import compress, count, filterfalse, repeat
from math import sqrt
from operator import contains, neg

from trustd.trust.evidence import NEUTRAL, Summary, Voice
from trustd.trust.voices import experience

Vouches = Mapping[str, float]
"""Friend -> weight in (0, 1]."""
ListOf = Callable[[str], Vouches | None]

MAX_VOUCHES = 256
MAX_LISTS = 256
MAX_PATH = 6
"""Vouches from the asker to a witness."""
PASSED_ON = 0.85

_ASKER = -1


# Plain tuples, because a trace makes hundreds. A weakness is a negated share, so the strongest sorts
# first; a voucher is a place in `Web.wanted`.
_Reached = tuple[float, str, int]  # weakness, node, voucher
_Held = tuple[float, int, int, Vouches]  # weakness of a full vouch, voucher, which of its lists, that list


class Web:
    """One asker's view. It keeps the lists that it was traced from, so replace them, never edit them."""

    def __init__(self, me: str, reached: Sequence[_Reached], held: Sequence[_Held]) -> None:
        weaknesses, wanted, vouchers = zip(*reached, strict=True) if reached else ((), (), ())
        self.wanted: Sequence[str] = wanted
        """The nodes whose lists matter, held or not, strongest first."""
        # Flat arrays, because a simulation holds thousands of webs.
        self._me = me
        self._places = dict(zip(wanted, count()))
        self._shares = array("d", map(neg, weaknesses))
        self._vouchers = array("h", vouchers)
        units, authors, _, self._lists = zip(*sorted(held), strict=True)
        self._units = array("d", map(neg, units))
        self._authors = array("h", authors)

    def by_friend(self) -> dict[str, list[str]]:
        """The wanted nodes, by the friend through whom each is reached."""
        groups: dict[str, list[str]] = {}
        joined: list[list[str]] = []
        for node, voucher in zip(self.wanted, self._vouchers, strict=True):
            group = groups.setdefault(node, []) if voucher == _ASKER else joined[voucher]
            group.append(node)
            joined.append(group)
        return groups

    def voice(self, node: str) -> Voice | None:
        """None if no held list leads to the node."""
        place = self._places.get(node)
        if place is not None:
            return self._voice(node, self._shares[place], self._vouchers[place])
        best, voucher = 0.0, _ASKER
        for index in compress(count(), map(contains, self._lists, repeat(node))):
            unit = self._units[index]
            if (share := unit * self._lists[index][node]) > best:
                best, voucher = share, self._authors[index]
            if best >= unit:
                break
        return self._voice(node, best, voucher) if best and node != self._me else None

    def _voice(self, node: str, share: float, voucher: int) -> Voice:
        path: tuple[tuple[str, float], ...] = ()
        while voucher != _ASKER:
            path = ((self.wanted[voucher], self._shares[voucher]), *path)
            voucher = self._vouchers[voucher]
        return Voice(share, path[0][0] if path else node, len(path) + 1, path)


def trace(me: str, vouches_of: ListOf, least: float = 0.0, providers_of: ListOf = lambda _: None) -> Web:
    """Follow vouches from `me`, strongest first. `vouches_of` gives None for a list that is not held.

    A vouch passes on its weight over the square root of the length of its list. Shares below `least`
    are not followed. A node's providers are a list apart, so that they do not dilute its vouches.
    """
    own = [each for each in (vouches_of(me), providers_of(me)) if each] or [{}]
    held: list[_Held] = [(-1 / sqrt(len(each) or 1), _ASKER, rank, each) for rank, each in enumerate(own)]
    # Most lists are too weak ever to be opened.
    unopened = sorted(held)
    # Many offers are equally strong, so only their levels are kept in order. Each gives nodes' vouchers.
    offers: dict[float, dict[str, int]] = {}
    levels: list[float] = []
    reached: list[_Reached] = []
    hops, seen, place = {_ASKER: 0}, {me}, 0
    while (levels or unopened) and place < MAX_LISTS:
        if unopened and (not levels or unopened[0][0] <= levels[0]):
            _offer(heappop(unopened), seen, offers, levels)
            continue
        level = offers.pop(weakness := heappop(levels))
        if -weakness < least:
            break
        for node in sorted(filterfalse(seen.__contains__, level))[: MAX_LISTS - place]:
            seen.add(node)
            reached.append((weakness, node, voucher := level[node]))
            hops[place] = depth = hops[voucher] + 1
            for rank, theirs in enumerate(filter(None, (vouches_of(node), providers_of(node)))):
                held.append(entry := (weakness * PASSED_ON / sqrt(len(theirs)), place, rank, theirs))
                if depth + 1 < MAX_PATH:
                    heappush(unopened, entry)
            place += 1
    return Web(me, reached, held)


def _offer(opened: _Held, seen: set[str], offers: dict[float, dict[str, int]], levels: list[float]) -> None:
    unit, voucher, _, vouches = opened
    for friend in filterfalse(seen.__contains__, vouches):
        if (level := offers.get(weakness := unit * vouches[friend])) is not None:
            if level.setdefault(friend, voucher) > voucher:
                level[friend] = voucher
        elif weakness:
            offers[weakness] = {friend: voucher}
            heappush(levels, weakness)


def strongest(weights: Vouches, count: int = MAX_VOUCHES) -> dict[str, float]:
    """Return the nodes that fit on a list. Names break ties, so that the order of dealings does not."""
    kept = nlargest(count, weights.items(), key=lambda each: (each[1], each[0]))
    return {node: weight for node, weight in kept if weight}


def own_vouches(entries: Vouches, credibility_of: Callable[[str], float]) -> Vouches:
    """The asker's list as `trace` should see it: each weight times min(1, 2 × credibility)².

    A friend who was caught lying takes the voice of all behind it down too. Agreeing earns them none.
    """
    scaled = {
        friend: weight * min(1.0, credibility_of(friend) / NEUTRAL) ** 2 for friend, weight in entries.items()
    }
    return {friend: weight for friend, weight in scaled.items() if weight > 0}


def earned_weight(summary: Summary) -> float:
    """The weight of the link that one node's dealings with another give it. 0 means no link.

    One good dealing earns a third, five earn 0.6 and twenty 0.84. Each bad one cancels a good one, and
    recent bad ones cancel more.
    """
    net_good = summary.count * (2 * min(summary.recent, summary.mean) - 1)
    return experience(net_good) if round(net_good, 9) > 0 else 0.0
