"""Several sensors of one quantity, as one stream.

One filter takes every reading, less its sensor's offset and weighted by its sensor's noise. Offsets
follow the forecast errors. Noises follow the EM step: the squared distance from the new estimate,
plus that estimate's variance. No data can tell a common offset from the signal, so the result reads
as the average of the sensors would.
"""

import math

from msgspec import Struct

from streamkf.engine.records import Estimate, Record
from streamkf.engine.stream import LEVELS, Feed, Output
from streamkf.kernel._native import OUTPUTS

_OFFSET_MEMORY, _NOISE_MEMORY = 500, 50  # in a sensor's own readings
_LARGEST_ERROR = 4.0  # in forecast scales
_MEAN, _SD, _FORECAST, _SCALE = map(OUTPUTS.index, ("mean", "sd", "expected", "forecast_sd"))


class _Sensor(Struct, array_like=True):
    offset: float
    variance: float  # 0 until known
    seen_at: int  # in readings of all the sensors
    time: float | None
    gap: int = 1
    errors: int = 0  # How many its offset rests on.
    residuals: int = 0
    doubt: float = 0.0  # The variance of its offset.

    def is_live(self, now: int) -> bool:
        return now - self.seen_at <= 5 * self.gap + 5


class Fusion(Struct, array_like=True, tag="fusion"):
    sensors: dict[int, _Sensor] = {}
    count: int = 0
    level: float = math.nan
    time: float | None = None

    def take(
        self, output: Output, source: int, estimate: Estimate, feed: Feed, records: list[Record]
    ) -> None:
        value = estimate.value
        if not abs(value) < 1e100 or not (stream := output(feed.time)):
            return
        stream.unit = stream.unit or estimate.unit
        if source not in self.sensors:
            self._join(source, value, feed.time)
            if len(self.sensors) > 1:
                return  # That reading has gone into its offset.
        sensor = self.sensors[source]
        sensors = self.sensors.values()
        least = min((other.variance for other in sensors if other.variance), default=0.0)
        ratio = min(sensor.variance / least, 1e12) if sensor.variance else 1.0
        offset = sum(other.offset for other in sensors) / len(sensors)
        time = self._in_order(sensor, feed.time)
        stamp = estimate.time if time == feed.time or estimate.time != feed.time else time
        feed = Feed(
            value - sensor.offset,
            stream.place(time, feed.arrived, value),
            feed.arrived,
            (),
            ratio,
            offset,
        )

        status, outputs, found = stream.take(feed)
        if status in ("warmup", "ok", "outlier"):
            self.time = time
            self._learn(sensor, feed.value, outputs)
        for field in LEVELS:
            outputs[field] += offset
        doubt = sum(other.doubt for other in sensors) / len(sensors) ** 2
        outputs[_SD] = math.sqrt(outputs[_SD] ** 2 + doubt)
        stream.report(stamp, feed, status, outputs, found, records, feed.value + offset)

    def _join(self, source: int, value: float, time: float | None) -> None:
        """A newcomer starts where the estimate is, and is trusted no more than the worst."""
        offset = value - self.level if self.sensors and math.isfinite(self.level) else 0.0
        variance = max((other.variance for other in self.sensors.values()), default=0.0)
        for other in self.sensors.values():
            other.errors = 0
        self.sensors[source] = _Sensor(offset, variance, self.count, time)

    def _in_order(self, sensor: _Sensor, time: float | None) -> float | None:
        """Sensors overtake each other on the way. A reading behind by less than the time since its
        own last one is still that sensor's newest, and is taken as of now."""
        before, sensor.time = sensor.time, time
        if time is None or before is None:
            return time
        if self.time is None or time > self.time:
            self.time = time
        return self.time if self.time - time <= time - before else time

    def _learn(self, sensor: _Sensor, value: float, outputs: list[float]) -> None:
        self.count += 1
        sensor.gap, sensor.seen_at = self.count - sensor.seen_at, self.count
        self.level, scale = outputs[_MEAN], outputs[_SCALE]
        if not scale > 0:
            return
        limit = _LARGEST_ERROR * scale
        residual = min(abs(value - self.level), limit)
        sensor.residuals = min(sensor.residuals + 1, _NOISE_MEMORY)
        # Early steps are larger than an average's, since EM has far to go from equal noises.
        share = max(sensor.residuals**-0.7 * (sensor.residuals < _NOISE_MEMORY), 1 / _NOISE_MEMORY)
        if (square := residual**2 + outputs[_SD] ** 2) > 0:
            sensor.variance += share * (square - sensor.variance)

        silent = [other for other in self.sensors.values() if not other.is_live(self.count)]
        if (live := len(self.sensors) - len(silent)) > 1:
            sensor.errors = min(sensor.errors + 1, _OFFSET_MEMORY)
            step = max(-limit, min(value - outputs[_FORECAST], limit)) / (sensor.errors + 1)
            sensor.offset += step
            sensor.doubt = scale**2 / (sensor.errors + 1)
            for other in silent:  # They keep their place among the rest.
                other.offset += step / live
