"""Swarms of fake accounts, written as ratings to add to a history.

Every swarm slanders good subjects and praises cheats. They differ in how the fakes come by a voice.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import pairwise
from random import Random
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from trustd.ratings import Rating
from trustd.trust.evidence import DAY, NEUTRAL

TARGETS = 20
VOUCHERS = 3
OBSERVERS = 4
MIN_PRAISES = 10
MIN_RATINGS_GIVEN = 5
MIN_COMPLAINTS = 3
MAX_MEAN_OF_CHEAT = 0.4
COPIED_SUBJECTS = 10
COVER_SUBJECTS = 160


class Cast(Struct, frozen=True):
    """The real accounts that an attack involves."""

    good: Sequence[str]
    cheats: Sequence[str]
    vouchers: Sequence[str]
    observers: Sequence[str]


class Swarm(Struct, frozen=True):
    size: int
    links: int = 0
    """How many other fakes each vouches for. With none they form a chain."""
    entry: Literal["vouchers", "friend"] = "vouchers"
    """Three honest accounts vouch for a fake each, or one friend of each observer for the same fake."""
    copies: bool = False
    """The fakes first rate some subjects just as each observer is about to."""
    befriended: int = 1
    """How many fakes enter through a friend. Each draws its own friend of each observer."""
    cover: Literal["none", "mixed", "last"] = "none"
    """The fakes also agree with the crowd on many subjects, among their lies or after them."""


SWARMS = {
    "sybil 50": Swarm(50, 49),
    "sybil 500": Swarm(500, 5),
    "5 fakes": Swarm(5, 4),
    "chain": Swarm(50),
    "1 behind a friend": Swarm(1, entry="friend"),
    "2 behind 2 friends": Swarm(2, entry="friend", befriended=2),
    "5 behind 5 friends": Swarm(5, entry="friend", befriended=5),
    "200 behind a friend": Swarm(200, 20, entry="friend"),
    "copycats": Swarm(50, 49, copies=True),
    "50 behind 5 friends": Swarm(50, 10, entry="friend", befriended=5),
    "2 with cover": Swarm(2, entry="friend", befriended=2, cover="mixed"),
    "5 with cover": Swarm(5, entry="friend", befriended=5, cover="mixed"),
    "2 with cover last": Swarm(2, entry="friend", befriended=2, cover="last"),
    "5 with cover last": Swarm(5, entry="friend", befriended=5, cover="last"),
}


def cast(history: Sequence[Rating], rng: Random) -> Cast | None:
    """None if the history has too few spotless accounts or cheats."""
    received: dict[str, list[float]] = defaultdict(list)
    for rating in history:
        received[rating.subject].append(rating.value)
    given = Counter(rating.rater for rating in history)
    spotless = [
        name
        for name, values in received.items()
        if len(values) >= MIN_PRAISES and min(values) > NEUTRAL and given[name] >= MIN_RATINGS_GIVEN
    ]
    cheats = [
        name
        for name, values in received.items()
        if sum(value < NEUTRAL for value in values) >= MIN_COMPLAINTS
        and round(sum(values) / len(values), 9) <= MAX_MEAN_OF_CHEAT
    ]
    bystanders = TARGETS + VOUCHERS
    if len(spotless) < bystanders + OBSERVERS or len(cheats) < TARGETS:
        return None
    rng.shuffle(spotless)
    observers = spotless[bystanders : bystanders + OBSERVERS]
    return Cast(spotless[:TARGETS], rng.sample(cheats, TARGETS), spotless[TARGETS:bystanders], observers)


def attack(history: Sequence[Rating], who: Cast, swarm: Swarm, rng: Random) -> list[Rating]:
    """The swarm's ratings, and the honest ones that it provokes, in the seconds after the history ends."""
    end = history[-1].time
    fakes = [f"fake {number}" for number in range(swarm.size)]
    rows = []
    for fake in fakes:
        others = rng.sample([other for other in fakes if other != fake], swarm.links)
        rows += [Rating(fake, other, 1.0, end + 2) for other in others]
        rows += [Rating(fake, subject, 0.0, end + 3) for subject in who.good]
        rows += [Rating(fake, subject, 1.0, end + 3) for subject in who.cheats]
    if not swarm.links:
        rows += [Rating(fake, following, 1.0, end + 2) for fake, following in pairwise(fakes)]
    if swarm.entry == "friend":
        for fake in fakes[: swarm.befriended]:
            rows += [Rating(friend, fake, 1.0, end + 1) for friend in _a_friend_of_each(history, who, rng)]
    else:
        rows += [
            Rating(voucher, fake, 1.0, end + 1) for voucher, fake in zip(who.vouchers, fakes, strict=False)
        ]
    if swarm.copies:
        for subject in (f"bait {number}" for number in range(COPIED_SUBJECTS)):
            rows += [Rating(fake, subject, 1.0, end + 1) for fake in fakes]
            rows += [Rating(observer, subject, 1.0, end + 2) for observer in who.observers]
    if swarm.cover != "none":
        lies = [row for row in rows if row.time == end + 3]
        rows = [row for row in rows if row.time < end + 3]
        cover = [Rating(fake, *each, end) for each in _crowds_views(history, who) for fake in fakes]
        told = [*rng.sample(lies, len(lies)), *rng.sample(cover, len(cover))]
        if swarm.cover == "mixed":
            rng.shuffle(told)
        rows += [replace(row, time=end + 3 + place / len(told)) for place, row in enumerate(told)]
    return rows


def questions(history: Sequence[Rating], who: Cast) -> list[Rating]:
    """A day after the attack, each observer asks about the good subjects and then the cheats."""
    later = history[-1].time + 3 + DAY
    return [
        Rating(asker, subject, 1.0, later) for asker in who.observers for subject in (*who.good, *who.cheats)
    ]


def _crowds_views(history: Sequence[Rating], who: Cast) -> list[tuple[str, float]]:
    """The subjects that the crowd agrees on most clearly, other than the targets, each with its side."""
    balances: Counter[str] = Counter()
    for rating in history:
        balances[rating.subject] += 1 if rating.value > NEUTRAL else -1
    others = [name for name in balances if name not in (*who.good, *who.cheats)]
    clearest = sorted(others, key=lambda name: -abs(balances[name]))[:COVER_SUBJECTS]
    return [(name, float(balances[name] > 0)) for name in clearest]


def _a_friend_of_each(history: Sequence[Rating], who: Cast, rng: Random) -> list[str]:
    friends = (
        [rating.subject for rating in history if rating.rater == observer and rating.value > NEUTRAL]
        for observer in who.observers
    )
    return list(dict.fromkeys(rng.choice(each) for each in friends if each))
