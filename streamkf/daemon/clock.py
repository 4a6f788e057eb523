"""The daemon's two clocks. Neither moves when the host's clock is set."""

import functools
import time

# It counts the time for which the host sleeps.
_since_boot = functools.partial(
    time.clock_gettime, getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)
)
_SET_SECONDS = 1  # A smaller change of the skew is taken as jitter, so that the skew stays still.


class HostClock:
    """The daemon's running time and the time of arrival, read from the host."""

    def __init__(self) -> None:
        self._boot, self._skew = time.time() - _since_boot(), 0.0
        self.resume(0.0)

    def resume(self, seconds: float) -> None:
        self._zero = time.monotonic() - seconds

    def now(self) -> float:
        """The seconds for which the daemon has run, over all restarts. Silence goes by these."""
        return time.monotonic() - self._zero

    def epoch(self) -> float:
        """What to add to `now` for the time of day."""
        return time.time() - self.now()

    def arrival(self) -> float:
        """The time of day, as it would be had no one set the clock since the start."""
        return self._boot + _since_boot()

    def skew(self) -> float:
        """What to add to `arrival` for the time of day."""
        skew = time.time() - self.arrival()
        if abs(skew - self._skew) > _SET_SECONDS:
            self._skew = skew
        return self._skew
