"""The date, for a host that may start without knowing it.

While the system's clock is plainly unset, time runs on from the last date that the node knew. Once the clock
is set, whatever was dated by that estimate is moved up to the present. A date that merely looks odd is
believed, since a host that slept for a month looks the same.
"""

from collections.abc import Callable, MutableMapping

from msgspec import Struct, json

from trustd.node.changes import Changes, ClockJumped
from trustd.trust.evidence import DAY, MAX_TIME

EARLIEST = 1_767_225_600.0
"""The start of 2026. No trustd ran before it."""
WILDLY_AHEAD = 2 * 365 * DAY
_STEP = 60.0
"""How closely the stored date follows the clock."""
_LAST, _UNSET_SINCE, _MISDATED = "clock", "clock-unset-since", "clock-misdated"


class Misdated(Struct, frozen=True):
    """The dates from `first` to `last` came from a wrong clock."""

    first: float
    last: float
    error: float

    def covers(self, time: float) -> bool:
        return self.first <= time <= self.last

    def corrected(self, time: float, now: float) -> float:
        return max(0.0, min(now, time - self.error)) if self.covers(time) else time


class Clock:
    def __init__(
        self, system: Callable[[], float], state: MutableMapping[str, str], changes: Changes
    ) -> None:
        self._system = system
        self._state = state
        self._changes = changes
        self._offset = 0.0
        self._read = -MAX_TIME
        self.is_unset = False

    def now(self) -> float:
        time = self._system()
        if not -1 < time - self._read < _STEP:
            self._follow(time)
        return time + self._offset

    def from_system(self, time: float) -> float:
        """A date that a program on this host has just made from the same unset clock."""
        return time + self._offset if self._system() - DAY < time < EARLIEST else time

    @property
    def misdated(self) -> Misdated | None:
        """Until `corrected` is called, over restarts too."""
        return json.decode(self._state[_MISDATED], type=Misdated) if _MISDATED in self._state else None

    def corrected(self) -> None:
        self._state.pop(_MISDATED, None)

    def _follow(self, time: float) -> None:
        state, last = self._state, float(self._state.get(_LAST, 0))
        self._read, self.is_unset = time, time < EARLIEST
        misdated = None
        if self.is_unset:
            if time + self._offset < last:
                self._offset = last + _STEP - time
            state.setdefault(_UNSET_SINCE, repr(time + self._offset))
        elif (since := state.pop(_UNSET_SINCE, None)) is not None:
            self._offset, misdated = 0.0, Misdated(float(since), last + _STEP, last - time)
        elif last > time + WILDLY_AHEAD:
            misdated = Misdated(time + WILDLY_AHEAD, MAX_TIME, last - time)
        state[_LAST] = repr(time + self._offset)
        if misdated is not None:
            state[_MISDATED] = json.encode(misdated).decode()
        if misdated is not None or time + self._offset < last:
            self._changes.publish(ClockJumped())
