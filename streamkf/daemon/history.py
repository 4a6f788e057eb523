"""Recent estimates and alerts, in a fixed budget of memory that the streams share."""

import math
import struct
from collections import deque
from collections.abc import Sequence

from streamkf.engine.records import REFUSED, Alert, Estimate, Record

BUDGET_BYTES = 24 << 20
_POINT = struct.Struct("<6d?")  # time, value, mean, sd, lower, upper, and whether it is an outlier
_MOST_POINTS, _LEAST_POINTS = 400, 25
_SPARE = 1.5  # A buffer's room over its content, and what else a stream costs.
_MOST_WATCHED = 16


class History:
    def __init__(self) -> None:
        self.alerts: deque[Alert] = deque(maxlen=500)
        self._buffers: dict[str, bytearray] = {}
        self._watched: dict[str, None] = {}  # Looked at lately. These keep the most in any case.
        self._share = _MOST_POINTS * _POINT.size

    def add(self, records: Sequence[Record]) -> None:
        buffers, pack = self._buffers, _POINT.pack
        for r in records:
            if type(r) is not Estimate:
                assert isinstance(r, Alert)
                self.alerts.append(r)
            elif r.status not in REFUSED:
                if (buffer := buffers.get(r.stream)) is None and (
                    buffer := self._start(r.stream)
                ) is None:
                    continue
                time = math.nan if r.time is None else r.time
                buffer += pack(time, r.value, r.mean, r.sd, r.lower, r.upper, r.status == "outlier")
                if len(buffer) > self._share and (
                    r.stream not in self._watched or len(buffer) > _MOST_POINTS * _POINT.size
                ):
                    del buffer[: _POINT.size]

    def watch(self, name: str) -> list[tuple[float, ...]]:
        """Its points since its time last went back, as it does when a clock is reset."""
        self._watched.pop(name, None)
        self._watched[name] = None
        if len(self._watched) > _MOST_WATCHED:
            del self._watched[oldest := next(iter(self._watched))]
            if self._is_full():
                self._buffers.pop(oldest, None)
            elif buffer := self._buffers.get(oldest):
                del buffer[: -self._share]
        points = list(_POINT.iter_unpack(self._buffers.setdefault(name, bytearray())))
        # One stamp from the future is left out, and doesn't count as that.
        points = [
            point
            for i, point in enumerate(points)
            if not (0 < i < len(points) - 1 and points[i - 1][0] <= points[i + 1][0] < point[0])
        ]
        start = max(
            (i for i in range(1, len(points)) if points[i][0] < points[i - 1][0]), default=0
        )
        return points[start:]

    def forget(self, name: str) -> None:
        self._buffers.pop(name, None)

    def _is_full(self) -> bool:
        return len(self._buffers) * self._share * _SPARE > BUDGET_BYTES

    def _start(self, name: str) -> bytearray | None:
        if self._is_full():
            if self._share <= _LEAST_POINTS * _POINT.size:
                return None
            self._share //= 2
            for other, buffer in self._buffers.items():
                if other not in self._watched:
                    self._buffers[other] = buffer[-self._share :]
        return self._buffers.setdefault(name, bytearray())
