"""What goes into the engine, and what comes out. NaN stands for "not known" and encodes as null."""

import hashlib
from typing import TypeAlias

from msgspec import Struct

from streamkf.monitor.kinds import Kind, State


class Reading(Struct, array_like=True, gc=False):
    """The journal holds these by position, so a new field goes last and has a default."""

    stream: str
    value: float
    time: float | None = None
    arrived: bool = False  # The time is only that of arrival.
    # An empty field may belong to text as well as to a number, so it starts no stream.
    if_known: bool = False
    unit: str = ""


class Estimate(Struct, tag="estimate", gc=False, omit_defaults=True):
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


class Alert(Struct, tag="alert", gc=False):
    id: str
    stream: str
    time: float | None
    kind: Kind
    state: State
    message: str


# The statuses of a reading that leaves its stream as it was.
REFUSED = ("late", "duplicate", "invalid")

Record: TypeAlias = Estimate | Alert


def alert_id(*causes: object) -> str:
    return hashlib.blake2b("\0".join(map(str, causes)).encode(), digest_size=8).hexdigest()
