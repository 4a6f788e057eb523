"""Streams whose readings are not yet the number to filter."""

import math

from msgspec import Struct

_SHORTEST_ARRIVAL_SECONDS = 0.25  # A queue can bunch readings closer than they were made.


class Counter(Struct, array_like=True, tag="counter", gc=False):
    """A total that only grows, as its rate a second. A reset is a missing reading."""

    total: float = math.nan
    rate: float = math.nan
    time: float | None = None

    def convert(self, total: float, time: float | None, arrived: bool) -> float:
        seconds = 1.0 if time is None or self.time is None else time - self.time
        if not math.isfinite(total):
            return math.nan
        if seconds < _SHORTEST_ARRIVAL_SECONDS if arrived and self.time else seconds <= 0:
            again = seconds == 0 and total == self.total and not arrived
            return self.rate if again else math.nan
        self.rate = (total - self.total) / seconds if total >= self.total else math.nan
        self.total, self.time = total, time
        return self.rate


class Angle(Struct, array_like=True, tag="angle", gc=False):
    """Takes each reading the short way round from where the stream has lately been."""

    turn: float
    near: float = math.nan

    def convert(self, value: float, time: float | None, arrived: bool) -> float:
        if not abs(value) < 1e15 * self.turn:  # Beyond that, no digit of the angle is left.
            return math.nan
        if math.isnan(self.near):
            self.near = value % self.turn
        apart = math.remainder(value - self.near, self.turn)
        unwrapped = value + self.turn * round((self.near + apart - value) / self.turn)
        self.near += 0.4 * apart  # Under a half, so that one glitch can't add a turn.
        return unwrapped
