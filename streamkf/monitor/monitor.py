"""One stream's watch for spikes and shifts.

A wild reading may begin either, so it is judged by what follows: it is a spike if the stream is
back within two readings, and a shift if three in a row stay away. One event is then one alert.
"""

from typing import Literal, NamedTuple

from streamkf.monitor import wording
from streamkf.monitor.threshold import Threshold, gaussian_limit

Kind = Literal["spike", "shift"]
State = Literal["firing", "resolved"]

CALM_READINGS = 20  # An incident ends after so many readings without a trigger.
_AWAY = 0.4  # A reading is still away if it keeps this share of the move.
_LARGEST_SIZE = 1e9


class Change(NamedTuple):
    kind: Kind
    state: State
    text: str


class _Departure:
    """A reading, and how far it and the next two lie from what was expected before it came."""

    __slots__ = ("corrected", "deviations", "expected", "limits", "scale", "slack", "value")

    def __init__(self, value: float, expected: float, scale: float, slack: float) -> None:
        self.value, self.expected, self.scale, self.slack = value, expected, scale, slack
        self.deviations: list[float] = []
        self.corrected = 0.0  # How far these readings have pulled the filter since.
        self.limits = (0.0, 0.0)  # For a spike and a shift, before this reading could raise them.

    def size(self, deviation: float) -> float:
        distance = abs(deviation)
        if distance < _LARGEST_SIZE * self.scale:
            return distance / self.scale
        return _LARGEST_SIZE if distance else 0.0

    def is_one_count(self, deviation: float) -> bool:
        """Whether a sensor that rounds could move so far with no real change."""
        whole = self.value % 1 == 0 and abs(self.expected - round(self.expected)) < 1e-9
        return abs(deviation) <= 1.5 * max(self.slack, whole)


class Monitor:
    __slots__ = ("_calm", "_period", "_recent", "_shifts", "_slack", "_spikes")

    def __init__(self, seconds_between_false_alarms: float) -> None:
        self._period = seconds_between_false_alarms
        self._spikes, self._shifts = Threshold(1.0), Threshold(3**-0.5)
        self._recent: list[_Departure] = []
        self._slack = 0.0
        self._calm: dict[Kind, int] = {}  # For each open incident, readings since its last trigger.

    def observe(
        self,
        value: float,
        forecast: float,
        scale: float,
        dof: float,
        mean: float,
        slack: float,
        interval_seconds: float,
    ) -> list[Change]:
        """Take a reading, its Student t forecast, and what the filter made of it."""
        limit = gaussian_limit(interval_seconds if interval_seconds > 0 else 1.0, self._period)
        # The first term of t's expansion. A discounted variance is as steady as a plain one of
        # twice its degrees of freedom.
        limit *= 1 + (limit * limit + 1) / (8 * dof)

        newest = _Departure(value, forecast, scale, self._slack or slack)
        newest.limits = self._spikes.at(limit), self._shifts.at(limit)
        self._spikes.learn(newest.size(value - forecast))
        self._slack = slack
        self._recent.append(newest)
        for departure in self._recent:
            departure.deviations.append(value - forecast + departure.corrected)
            departure.corrected += mean - forecast

        found = self._find_spike() or self._find_shift()
        return self._track(found, mean, 2 * scale) if found or self._calm else []

    def _find_spike(self) -> Change | None:
        for first in self._recent[:-1]:
            move = first.deviations[0]
            if (
                first.size(move) > first.limits[0]
                and first.deviations[-1] / move < _AWAY
                and not first.is_one_count(move)
            ):
                del self._recent[:-1]  # Those readings are explained, and start no shift.
                text = wording.spike(first.expected, first.value, 2 * first.scale)
                return Change("spike", "firing", text)
        return None

    def _find_shift(self) -> Change | None:
        if len(self._recent) < 3:
            return None
        first = self._recent.pop(0)
        move = sum(first.deviations) / 3
        size, threshold = first.size(move), first.limits[1]
        self._shifts.learn(size)
        if size <= threshold:
            return None
        least = min(deviation / move for deviation in first.deviations)
        if (least < _AWAY and least * size <= threshold) or first.is_one_count(move):
            return None
        text = wording.shift(first.expected, first.expected + move, 2 * first.scale)
        return Change("shift", "firing", text)

    def _track(self, found: Change | None, mean: float, usual: float) -> list[Change]:
        changes = []
        if found:
            # A stream that is still finding its new level has no spikes of its own.
            kind = "shift" if self._calm.get("shift", CALM_READINGS) < 5 else found.kind
            if kind not in self._calm:
                changes.append(found)
            self._calm[kind] = -1
        for kind in list(self._calm):
            self._calm[kind] += 1
            if self._calm[kind] == CALM_READINGS:
                del self._calm[kind]
                changes.append(Change(kind, "resolved", wording.calm(mean, usual)))
        return changes
