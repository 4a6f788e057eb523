"""The actor of one stream: its row in the kernel, its monitor, and its open alerts."""

import hashlib

from streamkf.engine.records import Alert, Estimate, Reading, Record
from streamkf.filters.streams import Streams
from streamkf.models.base import WARMUP_READINGS
from streamkf.monitor.monitor import Change, Kind, Monitor


class Stream:
    __slots__ = ("_monitor", "estimate", "filters", "firing", "name", "readings", "row")

    def __init__(self, name: str, filters: Streams, monitor: Monitor) -> None:
        self.name, self.filters, self._monitor = name, filters, monitor
        self.row = len(filters.rows)
        filters.rows.grow(self.row + 1)
        self.readings = 0
        self.estimate: Estimate | None = None
        self.firing: dict[Kind, str] = {}  # The id of each open alert.

    def report(
        self, reading: Reading, status: str, outputs: list[float], records: list[Record]
    ) -> None:
        """Add to `records` what the kernel's outputs for one reading amount to."""
        mean, sd, rate, forecast, scale, lower, upper, _, dof, slack, interval = outputs
        time, value = reading.time, reading.value
        estimate = Estimate(self.name, time, value, mean, sd, rate, forecast, lower, upper, status)
        records.append(estimate)
        if status in ("late", "duplicate"):
            return
        self.estimate = estimate
        self.readings += status != "missing"
        if status in ("ok", "outlier") and self.readings > WARMUP_READINGS and lower <= upper:
            for change in self._monitor.observe(value, forecast, scale, dof, mean, slack, interval):
                records.append(self._alert(change, time))

    def _alert(self, change: Change, time: float | None) -> Alert:
        if change.state == "firing":
            # From the readings alone, so that the same readings give the same id again.
            key = f"{self.name}\0{change.kind}\0{time}\0{self.readings}".encode()
            identity = self.firing[change.kind] = hashlib.blake2b(key, digest_size=8).hexdigest()
        else:
            identity = self.firing.pop(change.kind)
        message = f"{self.name} {change.text}"
        return Alert(identity, self.name, time, change.kind, change.state, message)
