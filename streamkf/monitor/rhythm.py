"""How long a stream may be quiet, from the gaps between its messages' arrivals."""

import math

from msgspec import Struct

LEAST_SECONDS = 60.0
_UNKNOWN_SECONDS = 86400.0  # After one message, which shows no rhythm.


class Rhythm(Struct, array_like=True, gc=False):
    last: float  # When its last message came,
    heard: float  # and the last with a value.
    fixed: float | None = None  # A patience that the user set.
    longest: float = 0.0
    gaps: int = 0
    origin: str = ""
    scheduled: float = math.inf

    def patience(self) -> float:
        """A few gaps say little of the longest, so at first the margin is wider."""
        if self.fixed is not None:
            return self.fixed
        if not self.gaps:
            return _UNKNOWN_SECONDS
        return max(self.longest * (3 + 10 / self.gaps), LEAST_SECONDS)

    def note(self, now: float, has_value: bool) -> None:
        if (gap := now - self.last) > 0:
            # One outage must not teach a steady stream to be patient for good, nor a backlog that
            # comes in a burst teach a slow one to be impatient.
            if self.gaps > 5 and gap > self.longest:
                gap = min(gap, 2 * self.patience())
            faded = (1 - 0.01 * (gap if gap < 1 else 1.0)) * self.longest
            self.longest = gap if gap > faded else faded
            self.gaps += 1
        self.last = now
        if has_value:
            self.heard = now

    def excuse(self, now: float) -> None:
        """Until now it could not have been heard."""
        self.last = self.heard = now
