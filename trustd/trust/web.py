"""The web of trust: how much of the asker's trust reaches a witness along vouches."""

from collections.abc import Callable, Mapping, Sequence
from heapq import heappop, heappush

from trustd.trust.evidence import NEUTRAL, Voice

Vouches = Mapping[str, float]
"""Friend -> weight in (0, 1]."""

MAX_VOUCHES = 256
MAX_LISTS = 256
PASSED_ON = 0.5


class Web:
    """One asker's view. It keeps the lists that it was traced from, so replace them, never edit them."""

    def __init__(self, voices: Mapping[str, Voice], lists: Sequence[tuple[Voice, float, Vouches]]) -> None:
        self._voices = voices
        self._lists = lists
        self.wanted: Sequence[str] = tuple(voices)

    def voice(self, node: str) -> Voice | None:
        if node in self._voices:
            return self._voices[node]
        offers = [
            (unit * vouches[node], n) for n, (_, unit, vouches) in enumerate(self._lists) if node in vouches
        ]
        if not offers:
            return None
        share, best = max(offers)
        voucher = self._lists[best][0]
        return Voice(share, voucher.via, voucher.hops + 1)


def trace(me: str, vouches_of: Callable[[str], Vouches | None]) -> Web:
    """Follow vouches from `me`, strongest first. `vouches_of` gives None for a list that is not held."""
    own = vouches_of(me) or {}
    queue = sorted((-weight / len(own), friend, friend, 1) for friend, weight in own.items())
    voices: dict[str, Voice] = {}
    lists = []
    while queue and len(voices) < MAX_LISTS:
        share, node, via, hops = heappop(queue)
        if node == me or node in voices:
            continue
        voices[node] = Voice(-share, via, hops)
        if vouches := vouches_of(node):
            unit = -share * PASSED_ON / len(vouches)
            lists.append((voices[node], unit, vouches))
            for friend, weight in vouches.items():
                heappush(queue, (-unit * weight, friend, via, hops + 1))
    return Web(voices, lists)


def own_vouches(entries: Vouches, credibility_of: Callable[[str], float]) -> Vouches:
    """The asker's list as `trace` should see it: a friend below neutral credibility loses weight."""
    scaled = {
        friend: weight * min(1.0, credibility_of(friend) / NEUTRAL) ** 2 for friend, weight in entries.items()
    }
    return {friend: weight for friend, weight in scaled.items() if weight > 0}


def vouch_weight(value: float) -> float:
    """The vouch that a rating in [0, 1] stands for; 0, no vouch, unless it is above neutral."""
    return value if value > NEUTRAL else 0.0
