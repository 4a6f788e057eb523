"""A stream's watch on the bounds that its user set. It has no warm-up."""

import math
from typing import NamedTuple

from msgspec import Struct

from streamkf.monitor import wording
from streamkf.monitor.kinds import Change

_LASTING, _CALM = 3, 5  # readings in a row


class Bounds(NamedTuple):
    low: float = -math.inf
    high: float = math.inf
    ahead_seconds: float = 0.0


class LimitWatch(Struct, array_like=True, gc=False):
    beyond: int = 0
    heading: int = 0
    calm: int = 0
    told: str = ""  # "", "heading" or "beyond"

    def observe(
        self, bounds: Bounds, value: float, mean: float, sd: float, rate: float
    ) -> Change | None:
        """`rate` is NaN if it can't be trusted yet."""
        low, high, ahead = bounds
        sd = sd if sd > 0 else 0.0
        later = mean + rate * ahead if ahead and rate == rate else mean
        # A filter may hold readings back, or be slow. Those that stay out speak for themselves.
        self.beyond = 0 if low <= value <= high else self.beyond + 1
        self.heading = self.heading + 1 if later < low or later > high else 0
        level = mean if mean < low or mean > high else value if self.beyond >= _LASTING else None
        # It must come back by more than its doubt, or one that hovers would alert all the time.
        room = min(2 * sd, (high - low) / 4)
        clear = low + room <= min(mean, later) and max(mean, later) <= high - room
        self.calm = self.calm + 1 if clear and level is None else 0

        if level is not None and self.told != "beyond":
            self.told = "beyond"
            side, bound = ("above", high) if level > high else ("below", low)
            shown = wording.rounded(level, min(2 * sd or math.inf, 3 * abs(level - bound)))
            return Change("limit", "firing", f"is at {shown}, {side} its limit of {bound:g}")
        if self.heading >= _LASTING and not self.told:
            self.told = "heading"
            verb, bound = ("rising", high) if later > high else ("falling", low)
            when = wording.duration((bound - mean) / rate)
            now = wording.rounded(mean, 2 * sd)
            text = f"is at {now} and {verb}, and will pass its limit of {bound:g} in about {when}"
            return Change("limit", "firing", text)
        if self.told and self.calm >= _CALM:
            self.told = ""
            text = f"is within its limits, at {wording.rounded(mean, 2 * sd)}"
            return Change("limit", "resolved", text)
        return None
