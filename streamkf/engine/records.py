"""One reading, and one record, as objects: what formats give, and what sinks and plug-ins get.

NaN stands for "not known" and encodes as null.
"""

import math
from collections.abc import Sequence
from typing import Any, Self, TypeAlias

from msgspec import Struct

from streamkf.kernel._native import STATUSES
from streamkf.monitor.incidents import Alert as Alert


class Reading(Struct, array_like=True, gc=False):
    """One value of one stream. It is stored by position, so a new field goes last."""

    stream: str
    value: float
    time: float | None = None
    arrived: bool = False  # The time is only that of arrival.
    # An empty field may belong to text as well as to a number, so it starts no stream.
    # With a value, it marks a birth or a death: see presence.py.
    if_known: bool = False
    unit: str = ""
    is_counter: bool = False  # Its source says so. That counts when it starts a stream.

    @classmethod
    def death_of(cls, stream: str) -> Self:
        return cls(stream, -math.inf, if_known=True)

    def mark_as_birth(self) -> None:
        """One without a value stays as it is, since it is no sign of life."""
        if math.isfinite(self.value):
            self.if_known = True


class Forecast(Struct, gc=False):
    """The reading that is expected some time ahead, with a 95% interval."""

    mean: float
    lower: float
    upper: float


class TimeToLimit(Struct, gc=False):
    """The seconds until a stream reaches its min or max. Infinity is "not in sight"."""

    seconds: float
    earliest: float  # These two are when the ends of the forecast's interval get there.
    latest: float


class Estimate(Struct, tag="estimate", gc=False, omit_defaults=True):
    """The record of one reading, and of what its filter made of it."""

    stream: str
    time: float | None
    value: float
    mean: float
    sd: float
    rate: float
    forecast: float
    lower: float
    upper: float
    status: str
    unit: str = ""
    noise: float = math.nan
    forecasts: dict[str, Forecast] | None = None  # By horizon, as the settings spell it.
    time_to_limit: TimeToLimit | None = None


Record: TypeAlias = Estimate | Alert

FIGURES = ("value", "mean", "sd", "rate", "forecast", "lower", "upper")  # Of an Estimate.
RECORD_STATUSES = tuple(status for status in STATUSES if status != "forecast")
# The statuses of a reading that leaves its stream as it was.
REFUSED = ("late", "duplicate", "invalid")


def estimate_of(stream: str, unit: str, latest: Sequence[Any]) -> Estimate:
    """From a Latest of native/stream.hpp: its status, time and noise, and then FIGURES."""
    status, time, noise, *figures = latest
    figures += STATUSES[int(status)], unit, noise
    return Estimate(stream, None if math.isnan(time) else time, *figures)


def foreseen_figures(estimate: Estimate) -> dict[str, float]:
    """Its forecasts and its time to a limit, for a format that has no nesting."""
    figures: dict[str, float] = {}
    for ahead, each in (estimate.forecasts or {}).items():
        name = f"forecast_{ahead}"
        figures |= {name: each.mean, f"{name}_lower": each.lower, f"{name}_upper": each.upper}
    if left := estimate.time_to_limit:
        name = "time_to_limit"
        figures |= {
            name: left.seconds,
            f"{name}_earliest": left.earliest,
            f"{name}_latest": left.latest,
        }
    return figures
