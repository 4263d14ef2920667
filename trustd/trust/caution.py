"""How much a complaint outweighs praise, learned from how often complaints prove false.

Where few lie, one complaint says more than one praise: a cheat deals fairly with many. Where many lie,
the two must count alike, or a minority of slanderers would sink every good subject.
"""

from collections.abc import Sequence

from msgspec import Struct

from trustd.trust.evidence import NEUTRAL, Summary, clamp

MAX_CAUTION = 4.0
COMMON_FALSE_ALARMS = 0.2
"""At this share of false complaints, and before any experience, complaints and praise count alike."""
PRIOR_TICKETS = 3.0
MAX_TICKETS_PER_DEALING = 8
KEPT_PER_DEALING = 0.97


class Alarms(Struct, frozen=True):
    """The tickets that the asker held on subjects which it then found good, and the complaints among them."""

    tickets: float = 0.0
    complaints: float = 0.0

    @property
    def caution(self) -> float:
        """How many praises one complaint is worth, from 1 to MAX_CAUTION."""
        expected = COMMON_FALSE_ALARMS * (self.tickets + PRIOR_TICKETS)
        return clamp(expected / (self.complaints + COMMON_FALSE_ALARMS * PRIOR_TICKETS), 1.0, MAX_CAUTION)

    def after(self, own: Summary, heard: Sequence[Summary]) -> "Alarms":
        """Call on each own observation, with the tickets held on its subject."""
        lesson = false_alarms(own, heard)
        return self if lesson is None else self.plus(lesson)

    def plus(self, lesson: "Alarms") -> "Alarms":
        return Alarms(
            KEPT_PER_DEALING * self.tickets + lesson.tickets,
            KEPT_PER_DEALING * self.complaints + lesson.complaints,
        )


def false_alarms(own: Summary, heard: Sequence[Summary]) -> Alarms | None:
    """What one own observation teaches. Only a first one does, and only if it went well."""
    if own.count > 1 or own.recent <= NEUTRAL or not heard:
        return None
    weight = min(len(heard), MAX_TICKETS_PER_DEALING)
    return Alarms(weight, weight * sum(summary.recent < NEUTRAL for summary in heard) / len(heard))
