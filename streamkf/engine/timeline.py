"""A stream's own time, made of stamps from clocks that can't be trusted.

The filter is given each stamp plus a shift, which is 0 until a clock is set back. Where the stamps
alone can decide they do, so a file, a backlog and a replay all give the same answer.
"""

import math

from msgspec import Struct

_DAY = 86400.0
_FAR_SECONDS, _FAR_GAPS = 1800.0, 30  # A jump must be both, to be more than a hiccup.
_HOLE_SECONDS = 7 * _DAY
_RUN_READINGS, _RUN_SECONDS = 5, 60.0
_STOPPED_SECONDS = 300.0


class _Run(Struct, array_like=True, gc=False):
    """Readings in a row, in their own order, that have not passed the stream's last."""

    first: float
    last: float
    since: float  # On the daemon's clock.
    value: float
    count: int = 1  # Of those that differ from the one before.


class Timeline(Struct, array_like=True, gc=False):
    last: float = math.nan
    first: float = math.nan
    usual: float = 0.0  # About the longest recent gap.
    heard: float = 0.0  # When `last` came, on the daemon's clock.
    stamped: bool = False  # Whether `last` was the device's time, and not the host's.
    stamp_shift: float = 0.0
    arrival_shift: float = 0.0
    hole: tuple[float, float] | None = None  # The latest long stretch with no reading.
    run: _Run | None = None

    def ahead(self, stamp: float, arrived: bool) -> float:
        """How far past the last reading it is. NaN for the first."""
        if arrived and self.stamped:
            return 0.0
        return stamp + (self.arrival_shift if arrived else self.stamp_shift) - self.last

    def is_far(self, seconds: float) -> bool:
        return seconds > _FAR_SECONDS and seconds > _FAR_GAPS * (self.usual or _DAY)

    def step(self, stamp: float, arrived: bool, now: float) -> float | None:
        """What `place` would do with an ordinary reading, at less cost. None for any other."""
        time = stamp + (self.arrival_shift if arrived else self.stamp_shift)
        if not 0 < (gap := time - self.last) <= _FAR_SECONDS or arrived is self.stamped:
            return None
        usual = 0.9 * self.usual
        self.usual = gap if gap > usual else usual
        self.last, self.heard, self.run = time, now, None
        return time

    def place(self, stamp: float, arrived: bool, value: float, now: float) -> float:
        """The time to give the filter. One before `last` will be found late or a duplicate."""
        shift = self.arrival_shift if arrived else self.stamp_shift
        gap = stamp + shift - self.last
        if arrived and (gap < 0 or self.stamped):
            shift = self.last + max(now - self.heard, 0.0) - stamp
        elif gap <= 0 and not arrived:
            run = self._join_run(stamp + shift, value, now)
            if run.count < _RUN_READINGS:
                return run.last
            if run.first == run.last and now - run.since >= _STOPPED_SECONDS:
                self.last += max(now - self.heard, 0.0)  # A clock that stands still says nothing.
                self.heard = now
                return self.last
            if not self._is_reset(run, now):
                return run.last
            shift = self.last + (run.last - run.first) * run.count / (run.count - 1) - stamp
            self.first, self.hole = self.last, None
        elif shift and self.is_far(gap) and abs(stamp - self.last) < gap:
            shift = max(self.last + self.usual - stamp, 0.0)  # The clock has been put right.

        time = stamp + shift
        if (gap := time - self.last) > 0:
            far = gap > _FAR_SECONDS and self.is_far(gap)
            if far and gap > _HOLE_SECONDS:
                self.hole = self.last, time
            self.usual = max(0.9 * self.usual, 2 * self.usual if far else gap)
        elif gap != gap:
            self.first = time
        else:
            time = self.last  # Which rounding may have missed.
        self.last, self.heard, self.stamped, self.run = time, now, not arrived, None
        if arrived:
            self.arrival_shift = shift
        else:
            self.stamp_shift = shift
        return time

    def _join_run(self, time: float, value: float, now: float) -> _Run:
        if (run := self.run) is None or time < run.last:
            run = self.run = _Run(time, time, now, value)
        else:
            run.count += time > run.last or abs(value - run.value) > 0
            run.last, run.value = time, value
        return run

    def _is_reset(self, run: _Run, now: float) -> bool:
        """Whether the device's clock was set back for good.

        Readings that are sent a second time look much the same. But they lie where the stream has
        been, and they come faster than they were made.
        """
        span, waited = run.last - run.first, now - run.since
        if waited >= _RUN_SECONDS and waited / 2 <= span <= 2 * waited:
            return True
        start, end = self.hole or (math.nan, math.nan)
        unseen = run.last < self.first or (start < run.first and run.last < end)
        far = self.last - run.last > max(_FAR_SECONDS, _FAR_GAPS * span / run.count)
        return unseen and far and span > 0
