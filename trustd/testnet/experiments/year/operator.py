"""What one operator reports, and which of its bans should stand. No node ever sees this record."""

from collections import deque
from math import log2
from random import Random

from trustd.protocol.spans import address_text
from trustd.store.rows import Observation
from trustd.trust.bans import USUAL_LENGTH
from trustd.trust.evidence import DAY

REPEATED, SHARED, LONG = 0.05, 0.03, 0.0003
"""The shares of reports on an earlier attacker, on one that a friend has met, and for 300 days."""
_REMEMBERED_DAYS = 20
_ADDRESSES = range(11 << 24, 100 << 24, 2)
"""All are public, and no two lie next to each other."""
_STRIDE = 461_416_027
"""It shares no factor with the number of addresses, and scatters them."""


class Operator:
    def __init__(self, rng: Random, per_day: int) -> None:
        self._rng = rng
        self._place = rng.randrange(len(_ADDRESSES))
        self.recent: deque[str] = deque(maxlen=_REMEMBERED_DAYS * per_day)
        self._bans: dict[str, tuple[int, float, float]] = {}
        """By subject: how often it was reported, when last, and until when it is banned."""

    def new_attacker(self) -> str:
        """None comes twice, since the node would remember an offence that this record has pruned."""
        self._place = (self._place + _STRIDE) % len(_ADDRESSES)
        return f"ip:{address_text(32, _ADDRESSES[self._place])}"

    def next_report(self, now: float, friend: "Operator") -> Observation:
        draw = self._rng.random()
        known = self.recent if draw < REPEATED else friend.recent if draw < REPEATED + SHARED else ()
        subject = self._rng.choice(known) if known else self.new_attacker()
        return self.report(subject, now, 300 * DAY if self._rng.random() < LONG else None)

    def report(self, subject: str, now: float, lasts: float | None = None) -> Observation:
        count = self._bans.get(subject, (0,))[0] + 1
        self._bans[subject] = count, now, now + (lasts or USUAL_LENGTH * (1 + log2(count)))
        self.recent.append(subject)
        return Observation(subject, 0.0, now, topic="sshd", reason="guessed passwords", lasts=lasts)

    def forget(self) -> str:
        subject = self._rng.choice(self.recent)
        self._bans.pop(subject, None)
        return subject

    def banned(self, now: float) -> set[str]:
        return {subject for subject, (_, _, until) in self._bans.items() if until > now}

    def prune(self, now: float) -> None:
        """This record must not grow with the year, for the process's memory is measured."""
        kept = now - 2 * _REMEMBERED_DAYS * DAY
        self._bans = {subject: each for subject, each in self._bans.items() if each[2] > kept}
