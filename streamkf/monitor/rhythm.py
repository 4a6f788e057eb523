"""How long a stream may be quiet, from the gaps between its messages' arrivals."""

LEAST_SECONDS = 60.0
_UNKNOWN_SECONDS = 86400.0  # After one message, which shows no rhythm.


class Rhythm:
    __slots__ = ("_fixed", "_gaps", "_last", "_longest", "heard", "origin", "scheduled")

    def __init__(self, now: float, fixed_seconds: float | None) -> None:
        self._fixed = fixed_seconds
        self._last = self.heard = now  # Its last message, and the last with a value.
        self._longest, self._gaps = 0.0, 0
        self.origin = ""
        self.scheduled = float("inf")

    def patience(self) -> float:
        """A few gaps say little of the longest, so at first the margin is wider."""
        if self._fixed is not None:
            return self._fixed
        if not self._gaps:
            return _UNKNOWN_SECONDS
        return max(self._longest * (3 + 10 / self._gaps), LEAST_SECONDS)

    def note(self, now: float, has_value: bool) -> None:
        if (gap := now - self._last) > 0:
            # One outage must not teach a steady stream to be patient for good.
            if self._gaps > 5:
                gap = min(gap, 2 * self.patience())
            self._longest = max(0.99 * self._longest, gap)
            self._gaps += 1
        self._last = now
        if has_value:
            self.heard = now

    def excuse(self, now: float) -> None:
        """Until now it could not have been heard."""
        self._last = self.heard = now
