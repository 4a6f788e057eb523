"""The actor of one stream: its row in the kernel, its monitor, and its open alerts."""

import hashlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from streamkf.engine.records import Alert, Estimate, Reading, Record
from streamkf.filters.streams import Readings, Streams
from streamkf.kernel._native import OUTPUTS, STATUSES
from streamkf.models.base import WARMUP_READINGS
from streamkf.monitor.monitor import Change, Kind, Monitor


class Feed(NamedTuple):
    """One reading as the kernel was given it."""

    value: float
    time: float | None
    arrived: bool
    inputs: tuple[float, ...] = ()
    noise_ratio: float = 1.0
    offset: float = 0.0  # What its estimate's figures have above the kernel's.


# What makes something more of a stream's readings, and adds its own records.
User = Callable[[Estimate, Feed, list[Record]], None]


def as_readings(feeds: Sequence[Feed]) -> Readings:
    values, times, arrived, inputs, ratios, _ = zip(*feeds, strict=True)
    regressors = np.array(inputs, float) if inputs[0] else None
    return Readings(
        np.array(values), np.array(times, float), regressors, np.array(arrived), np.array(ratios)
    )


class Stream:
    __slots__ = ("_monitor", "estimate", "filters", "firing", "name", "readings", "row", "users")

    def __init__(self, name: str, filters: Streams, monitor: Monitor) -> None:
        self.name, self.filters, self._monitor = name, filters, monitor
        self.users: tuple[User, ...] = ()
        self.row = len(filters.rows)
        filters.rows.grow(self.row + 1)
        self.readings = 0
        self.estimate: Estimate | None = None
        self.firing: dict[Kind, str] = {}  # The id of each open alert.

    def report(
        self,
        reading: Reading,
        status: str,
        outputs: list[float],
        records: list[Record],
        feed: Feed | None = None,
    ) -> None:
        """Add to `records` what the kernel's outputs for one reading amount to."""
        mean, sd, rate, forecast, scale, lower, upper, _, dof, expected, slack, interval = outputs
        time, value = reading.time, reading.value
        estimate = Estimate(self.name, time, value, mean, sd, rate, forecast, lower, upper, status)
        records.append(estimate)
        if status in ("late", "duplicate"):
            return
        self.estimate = estimate
        self.readings += status != "missing"
        if status in ("ok", "outlier") and self.readings > WARMUP_READINGS and lower <= upper:
            for change in self._monitor.observe(value, expected, scale, dof, mean, slack, interval):
                records.append(self._alert(change, time))
        for user in self.users:
            user(estimate, feed or Feed(value, time, reading.arrived), records)

    def take(self, feed: Feed) -> tuple[str, list[float]]:
        """The status and the kernel's outputs, for a stream that is fed one reading at a time."""
        trace = self.filters.trace(self.row, as_readings([feed]), output_count=len(OUTPUTS))
        return STATUSES[trace.results.statuses.item()], trace.results.outputs.ravel().tolist()

    def _alert(self, change: Change, time: float | None) -> Alert:
        if change.state == "firing":
            # From the readings alone, so that the same readings give the same id again.
            key = f"{self.name}\0{change.kind}\0{time}\0{self.readings}".encode()
            identity = self.firing[change.kind] = hashlib.blake2b(key, digest_size=8).hexdigest()
        else:
            identity = self.firing.pop(change.kind)
        message = f"{self.name} {change.text}"
        return Alert(identity, self.name, time, change.kind, change.state, message)
