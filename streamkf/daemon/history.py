"""Recent estimates and alerts, for the page."""

import struct
from collections import deque

import numpy as np

from streamkf.engine.records import Alert
from streamkf.engine.results import Results
from streamkf.engine.rows import is_taken
from streamkf.kernel._native import STATUSES

BUDGET_BYTES = 24 << 20  # Small beside the daemon's own memory on a small box.
_FIGURES = ("time", "value", "mean", "sd", "lower", "upper")
_COLUMNS = np.dtype([*((name, "<f8") for name in _FIGURES), ("is_outlier", "?")])
_POINT = struct.Struct("<6d?")  # The same, for one point.
_OUTLIER = STATUSES.index("outlier")
_MOST_POINTS, _LEAST_POINTS = 400, 25  # What a chart has room for, and what still shows a shape.
_SPARE = 1.5  # A buffer's room over its content, and what else a stream costs.
_MOST_WATCHED, _MOST_ALERTS = 16, 500  # More than one person has open, or scrolls through.


class History:
    """Each stream's latest points, in a fixed budget of memory that the streams share."""

    def __init__(self) -> None:
        self.alerts: deque[Alert] = deque(maxlen=_MOST_ALERTS)
        self.notices: deque[Alert] = deque(maxlen=_MOST_ALERTS)  # The same, as people get them.
        self._buffers: dict[str, bytearray] = {}
        self._watched: dict[str, None] = {}  # Looked at lately. These keep the most in any case.
        self._share = _MOST_POINTS * _POINT.size

    def add(self, results: Results) -> None:
        self.alerts.extend(alert for _, alert in results.alerts)
        places, runs = results.by_stream(is_taken(results.rows))
        rows, points = results.rows.take(places), np.empty(len(places), _COLUMNS)
        for name in _FIGURES:
            points[name] = rows[name]
        points["is_outlier"] = rows["status"] == _OUTLIER
        packed, size = points.tobytes(), _POINT.size
        for name, start, stop in runs:
            if name in self._buffers or self._has_room():
                buffer = self._buffers.setdefault(name, bytearray())
                buffer += packed[start * size : stop * size]
                del buffer[: -(_MOST_POINTS * size if name in self._watched else self._share)]

    def watch(self, name: str) -> list[tuple[float, ...]]:
        """Its points since its time last went back, as it does when a clock is reset."""
        self._watched.pop(name, None)
        self._watched[name] = None
        if len(self._watched) > _MOST_WATCHED:
            oldest = next(iter(self._watched))
            del self._watched[oldest]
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

    def _has_room(self) -> bool:
        """For one more stream. It is made by halving each stream's share, down to the least."""
        if self._is_full():
            if self._share <= _LEAST_POINTS * _POINT.size:
                return False
            self._share //= 2
            for other, buffer in self._buffers.items():
                if other not in self._watched:
                    self._buffers[other] = buffer[-self._share :]
        return True
