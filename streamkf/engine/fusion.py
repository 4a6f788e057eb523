"""Several sensors of one quantity, as one stream.

One filter takes every reading, less its sensor's offset and weighted by its sensor's noise. Offsets
follow the forecast errors. Noises follow the EM step: the squared distance from the new estimate,
plus that estimate's variance. No data can tell a common offset from the signal, so the result reads
as the average of the sensors would.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

from streamkf.engine.records import Estimate, Reading, Record
from streamkf.engine.stream import LEVELS, Feed, Stream
from streamkf.kernel._native import OUTPUTS

_OFFSET_MEMORY, _NOISE_MEMORY = 500, 50  # in a sensor's own readings
_LARGEST_ERROR = 4.0  # in forecast scales
_MEAN, _SD, _FORECAST, _SCALE = map(OUTPUTS.index, ("mean", "sd", "expected", "forecast_sd"))


@dataclass
class _Sensor:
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


class Fusion:
    def __init__(self, _: int, stream_for: Callable[[float | None], Stream | None]) -> None:
        self._stream_for = stream_for
        self._sensors: dict[int, _Sensor] = {}
        self._count = 0
        self._level = math.nan
        self._time: float | None = None

    def take(self, source: int, estimate: Estimate, feed: Feed, records: list[Record]) -> None:
        value = estimate.value
        if not abs(value) < 1e100 or not (stream := self._stream_for(feed.time)):
            return
        if source not in self._sensors:
            self._join(source, value, feed.time)
            if len(self._sensors) > 1:
                return  # That reading has gone into its offset.
        sensor = self._sensors[source]
        sensors = self._sensors.values()
        least = min((other.variance for other in sensors if other.variance), default=0.0)
        ratio = min(sensor.variance / least, 1e12) if sensor.variance else 1.0
        offset = sum(other.offset for other in sensors) / len(sensors)
        time = self._in_order(sensor, feed.time)
        feed = Feed(value - sensor.offset, time, feed.arrived, (), ratio, offset)

        status, outputs, found = stream.take(feed)
        if status in ("warmup", "ok", "outlier"):
            self._learn(sensor, feed.value, outputs)
        for field in LEVELS:
            outputs[field] += offset
        doubt = sum(other.doubt for other in sensors) / len(sensors) ** 2
        outputs[_SD] = math.sqrt(outputs[_SD] ** 2 + doubt)
        reading = Reading(stream.name, feed.value + offset, time, feed.arrived)
        stream.report(reading, status, outputs, found, records, feed)

    def _join(self, source: int, value: float, time: float | None) -> None:
        """A newcomer starts where the estimate is, and is trusted no more than the worst."""
        offset = value - self._level if self._sensors and math.isfinite(self._level) else 0.0
        variance = max((other.variance for other in self._sensors.values()), default=0.0)
        for other in self._sensors.values():
            other.errors = 0
        self._sensors[source] = _Sensor(offset, variance, self._count, time)

    def _in_order(self, sensor: _Sensor, time: float | None) -> float | None:
        """Sensors overtake each other on the way. A reading behind by less than the time since its
        own last one is still that sensor's newest, and is taken as of now."""
        before, sensor.time = sensor.time, time
        if time is None or before is None:
            return time
        if self._time is None or time > self._time:
            self._time = time
        return self._time if self._time - time <= time - before else time

    def _learn(self, sensor: _Sensor, value: float, outputs: list[float]) -> None:
        self._count += 1
        sensor.gap, sensor.seen_at = self._count - sensor.seen_at, self._count
        self._level, scale = outputs[_MEAN], outputs[_SCALE]
        if not scale > 0:
            return
        limit = _LARGEST_ERROR * scale
        residual = min(abs(value - self._level), limit)
        sensor.residuals = min(sensor.residuals + 1, _NOISE_MEMORY)
        # Early steps are larger than an average's, since EM has far to go from equal noises.
        share = max(sensor.residuals**-0.7 * (sensor.residuals < _NOISE_MEMORY), 1 / _NOISE_MEMORY)
        if (square := residual**2 + outputs[_SD] ** 2) > 0:
            sensor.variance += share * (square - sensor.variance)

        silent = [other for other in self._sensors.values() if not other.is_live(self._count)]
        if (live := len(self._sensors) - len(silent)) > 1:
            sensor.errors = min(sensor.errors + 1, _OFFSET_MEMORY)
            step = max(-limit, min(value - outputs[_FORECAST], limit)) / (sensor.errors + 1)
            sensor.offset += step
            sensor.doubt = scale**2 / (sensor.errors + 1)
            for other in silent:  # They keep their place among the rest.
                other.offset += step / live
