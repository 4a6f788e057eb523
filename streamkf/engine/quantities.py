"""Streams whose readings are not yet the number to filter."""

import math

from streamkf.engine.records import Reading

_SHORTEST_ARRIVAL_SECONDS = 0.25  # A queue can bunch readings closer than they were made.


class Counter:
    """A total that only grows, as its rate a second. A reset is a missing reading."""

    __slots__ = ("_rate", "_time", "_total")

    def __init__(self) -> None:
        self._total = self._rate = math.nan
        self._time: float | None = None

    def convert(self, reading: Reading) -> float:
        total, time = reading.value, reading.time
        seconds = 1.0 if time is None or self._time is None else time - self._time
        if not math.isfinite(total):
            return math.nan
        if seconds < _SHORTEST_ARRIVAL_SECONDS if reading.arrived and self._time else seconds <= 0:
            again = seconds == 0 and total == self._total and not reading.arrived
            return self._rate if again else math.nan
        self._rate = (total - self._total) / seconds if total >= self._total else math.nan
        self._total, self._time = total, time
        return self._rate


class Angle:
    """Takes each reading the short way round from where the stream has lately been."""

    __slots__ = ("_near", "_turn")

    def __init__(self, turn: float) -> None:
        self._turn, self._near = turn, math.nan

    def convert(self, reading: Reading) -> float:
        if not math.isfinite(reading.value):
            return math.nan
        if math.isnan(self._near):
            self._near = reading.value % self._turn
        apart = math.remainder(reading.value - self._near, self._turn)
        unwrapped = reading.value + self._turn * round(
            (self._near + apart - reading.value) / self._turn
        )
        self._near += 0.4 * apart  # Under a half, so that one glitch can't add a turn.
        return unwrapped
