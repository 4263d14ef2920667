"""What follows from a history by arithmetic alone, if every report reached every friend at once."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import accumulate, groupby
from math import inf, log2

from trustd.testnet.experiments.bans.history import Attack


def warnings(history: Sequence[Attack]) -> list[float]:
    """For each attack, how long before it another operator last banned that address; infinite if none had."""
    latest: dict[str, dict[str, float]] = defaultdict(dict)
    ages = []
    for time, group in groupby(history, lambda attack: attack.time):
        together = list(group)
        for _, operator, subject in together:
            others = (time - then for other, then in latest[subject].items() if other != operator)
            ages.append(min(others, default=inf))
        for _, operator, subject in together:
            latest[subject][operator] = time
    return ages


def with_length(
    history: Sequence[Attack], length: float, times: Sequence[float]
) -> tuple[set[int], list[int]]:
    """The places of the attacks that this usual length prevents, and how many are banned at `times`."""
    counts: Counter[tuple[str, str]] = Counter()
    ends: dict[str, dict[str, float]] = defaultdict(dict)
    prevented: set[int] = set()
    changes = [0] * (len(times) + 1)
    for time, group in groupby(enumerate(history), lambda each: each[1].time):
        together = list(group)
        for place, (_, operator, subject) in together:
            if any(end > time for other, end in ends[subject].items() if other != operator):
                prevented.add(place)
        for _, (_, operator, subject) in together:
            counts[operator, subject] += 1
            banned_until = max([time, *ends[subject].values()])
            # As in `trust.bans.end_of`, whose length is a constant.
            end = ends[subject][operator] = time + length * (1 + log2(counts[operator, subject]))
            if end > banned_until:
                changes[bisect_left(times, banned_until)] += 1
                changes[bisect_left(times, end)] -= 1
    return prevented, list(accumulate(changes[:-1]))
