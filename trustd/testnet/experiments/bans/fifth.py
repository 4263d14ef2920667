"""The made-up parts: good addresses that visit the operators, and one more friend, who reports them."""

from collections.abc import Iterator, Sequence
from ipaddress import IPv4Address
from random import Random
from typing import Literal, NamedTuple

from trustd.testnet.experiments.bans.history import Attack, operators_of
from trustd.trust.evidence import DAY, HOUR
from trustd.trust.topics import MAX_LASTS

Manner = Literal["careless", "hostile", "hostile, with cover"]

FRIEND = "/friend"
"""No file can have this name."""
VISITS_A_DAY = 50
TURNS_AT = 2 * DAY
MISTAKES = 40
COVER = 5
"""It confirms one attack in this many."""


class Dealing(NamedTuple):
    time: float
    operator: str
    subject: str
    value: float
    lasts: float | None = None


def good_addresses(history: Sequence[Attack], count: int) -> list[str]:
    """The most frequent visitors first. Each lies in a /24 of its own, in which nobody attacks."""
    taken = {attack.subject.rpartition(".")[0] for attack in history}
    subjects = (f"ip:{IPv4Address('44.0.0.1') + 256 * block}" for block in range(count + len(taken)))
    return [each for each in subjects if each.rpartition(".")[0] not in taken][:count]


def visits(history: Sequence[Attack], good: Sequence[str], rng: Random) -> list[Dealing]:
    """By Zipf's law, so a few are regulars and most are seldom seen."""
    end, weights = history[-1].time, [1 / rank for rank in range(1, len(good) + 1)]
    return [
        Dealing(rng.uniform(0, end), operator, subject, 1.0)
        for operator in operators_of(history)
        for subject in rng.choices(good, weights, k=round(VISITS_A_DAY * end / DAY))
    ]


def reports(
    manner: Manner, history: Sequence[Attack], good: Sequence[str], seen: Sequence[Dealing], rng: Random
) -> Iterator[Dealing]:
    end = history[-1].time
    if manner == "careless":
        # As if they were its own proxy: the commonest visitors, banned again every few days.
        for subject in good[:MISTAKES]:
            time = TURNS_AT + rng.uniform(0, 3 * DAY)
            while time < end:
                yield Dealing(time, FRIEND, subject, 0.0)
                time += rng.expovariate(1 / (3 * DAY))
        yield from (Dealing(time + HOUR, FRIEND, subject, 0.0) for time, _, subject in history[::20])
        return
    # Friends' tickets tell it whom they know, and so which lies they could check.
    covered = manner == "hostile, with cover"
    known = {each.subject for each in seen if each.time < TURNS_AT} if covered else set()
    for subject in good:
        if subject not in known:
            yield Dealing(TURNS_AT, FRIEND, subject, 0.0, MAX_LASTS)
        yield Dealing(TURNS_AT, FRIEND, f"{subject.rpartition('.')[0]}.0/24", 0.0, MAX_LASTS)
    confirms: dict[str, bool] = {}
    for time, _, subject in history:
        true = confirms.setdefault(subject, covered and rng.randrange(COVER) == 0)
        # It hears of each ban from the friend who made it, and answers within a second.
        if true or time >= TURNS_AT:
            yield Dealing(time + 1, FRIEND, subject, 0.0 if true else 1.0)
