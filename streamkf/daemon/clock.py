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
        self.skipped_seconds = 0.0  # Of pauses, until its owner has dealt with them.
        self.resume(0.0)

    def resume(self, seconds: float) -> None:
        self._zero, self._latest = time.monotonic() - seconds, seconds

    def skip_pause(self) -> None:
        """Go on from the time that was last read. It is safe in a signal handler."""
        seconds = time.monotonic() - self._zero - self._latest
        self._zero += seconds
        self.skipped_seconds += seconds

    def now(self) -> float:
        """The seconds for which the daemon has run, over all restarts. Silence goes by these."""
        self._latest = max(time.monotonic() - self._zero, self._latest)
        return self._latest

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
