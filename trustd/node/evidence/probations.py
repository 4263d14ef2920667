"""CFMBRF's probation: the first dealings with a newcomer are test jobs, and fix its first impression."""

from collections.abc import Iterator

from msgspec import msgpack

from trustd.node.changes import EvidenceChanged
from trustd.node.context import Context
from trustd.store.rows import Observation
from trustd.trust import probation
from trustd.trust.probation import Probation

MAX_PROBATIONS = 10_000


class Probations:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._stored = context.tables.probations

    def get(self, subject: str) -> Probation | None:
        stored = self._stored.get(subject)
        return None if stored is None else msgpack.decode(stored, type=Probation)

    def all(self) -> Iterator[tuple[str, Probation]]:
        return ((subject, msgpack.decode(stored, type=Probation)) for subject, stored in self._stored.items())

    def begin(self, subject: str) -> None:
        if subject in self._stored:
            return
        self._stored[subject] = msgpack.encode(probation.begin(self._context.rng))
        if len(self._stored) > MAX_PROBATIONS:
            # Asking starts a probation, so the ones that no dealing followed make way first.
            untested = [subject for subject, each in self.all() if not each.tests]
            for old in (untested[:-1] or list(self._stored))[: MAX_PROBATIONS // 10]:
                del self._stored[old]

    def note(self, observation: Observation) -> None:
        before = self.get(observation.subject)
        if before is None or before.first_impression is not None:
            return
        after = before.after(observation.value)
        self._stored[observation.subject] = msgpack.encode(after)
        self._context.changes.publish(EvidenceChanged(observation.subject))
        if (impression := after.first_impression) is not None:
            detail = f"first impression {impression:.2f} after {after.tests} test jobs"
            self._context.events.emit(
                "probation-ended", observation.subject, detail, first_impression=impression
            )

    def forget(self, subject: str) -> None:
        self._stored.pop(subject, None)
