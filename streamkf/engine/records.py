"""One reading, and one record, as objects: what formats give, and what sinks and plug-ins get.

NaN stands for "not known" and encodes as null.
"""

from typing import TypeAlias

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
    if_known: bool = False
    unit: str = ""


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


Record: TypeAlias = Estimate | Alert

FIGURES = ("value", "mean", "sd", "rate", "forecast", "lower", "upper")  # Of an Estimate.
RECORD_STATUSES = tuple(status for status in STATUSES if status != "forecast")
# The statuses of a reading that leaves its stream as it was.
REFUSED = ("late", "duplicate", "invalid")
