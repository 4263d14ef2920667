"""What this node's own outcomes teach it about all subjects: caution, and the calibration of risk.

The latest forecasts are kept apart from the settled ones, so that forgetting a subject takes back what it
taught. An earlier one has next to no effect left.
"""

import asyncio
from collections import deque
from math import inf

from msgspec import Struct, json

from trustd.node.changes import WeightsChanged
from trustd.node.context import Context
from trustd.node.timing import Alarm
from trustd.protocol.subjects import kind_of
from trustd.trust.caution import Alarms
from trustd.trust.risk import Calibration

MAX_RECENT = 128
MAX_KINDS = 64
SAVED_WITHIN = 5.0
_ALARMS, _FORECASTS = "alarms", "lessons"
_UNTAUGHT = Calibration()


class Forecast(Struct, frozen=True, array_like=True, gc=False):
    subject: str
    prior: float
    """The risk before the dealing, uncalibrated."""
    bad: bool
    heard: Alarms | None = None


class _Learned(Struct):
    alarms: Alarms = Alarms()
    calibrations: dict[str, Calibration] = {}
    """By kind of subject: a host that reports only attackers may still have good luck with files."""

    def learn(self, forecast: Forecast) -> None:
        kind = kind_of(forecast.subject)
        self.calibrations[kind] = self.calibrations.pop(kind, _UNTAUGHT).after(forecast.prior, forecast.bad)
        if len(self.calibrations) > MAX_KINDS:
            del self.calibrations[next(iter(self.calibrations))]
        if forecast.heard is not None:
            self.alarms = self.alarms.plus(forecast.heard)


class Calibrations:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._state = state = context.tables.state
        calibrations, recent = json.decode(
            state.get(_FORECASTS, "[{},[]]"), type=tuple[dict[str, Calibration], list[Forecast]]
        )
        self._settled = _Learned(json.decode(state.get(_ALARMS, "{}"), type=Alarms), calibrations)
        self._recent = deque(recent)
        self._current = self._replayed()
        self._unsaved = False
        self._alarm = Alarm()

    @property
    def caution(self) -> float:
        return self._current.alarms.caution

    def risk(self, subject: str, prior: float) -> float:
        return self._current.calibrations.get(kind_of(subject), _UNTAUGHT).risk(prior)

    def learn(self, forecast: Forecast) -> None:
        self._current.learn(forecast)
        self._recent.append(forecast)
        if len(self._recent) > MAX_RECENT:
            self._settled.learn(self._recent.popleft())
        self._unsaved = True
        self._alarm.ring()
        if forecast.heard is not None:
            self._context.changes.publish(WeightsChanged())

    def forget(self, subject: str) -> None:
        if any(each.subject == subject for each in self._recent):
            self._recent = deque(each for each in self._recent if each.subject != subject)
            self._current, self._unsaved = self._replayed(), True
            self.save()
            self._context.changes.publish(WeightsChanged())

    def save(self) -> None:
        if self._unsaved:
            self._unsaved = False
            self._state[_ALARMS] = json.encode(self._settled.alarms).decode()
            self._state[_FORECASTS] = json.encode((self._settled.calibrations, list(self._recent))).decode()

    async def run(self) -> None:
        while await self._alarm.wait(inf):
            await asyncio.sleep(SAVED_WITHIN)
            self.save()

    def _replayed(self) -> _Learned:
        learned = _Learned(self._settled.alarms, dict(self._settled.calibrations))
        for forecast in self._recent:
            learned.learn(forecast)
        return learned
