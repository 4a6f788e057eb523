"""The points of a chart. A point stands for one reading, or for a stretch of many.

They are the rows of an array, whose columns native/ and static/chart.js know by the same order.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from streamkf.engine.results import Results
from streamkf.engine.rows import Rows, is_taken
from streamkf.kernel._native import STATUSES, merge_points
from streamkf.models.checks import Array

# LOW and HIGH are of the readings that the filter took. OUTLIER is the furthest that it held back.
TIME, LOW, HIGH, MEAN, SD, OUTLIER, COUNT = range(WIDTH := 7)
POINT_BYTES = 8 * WIDTH
_HELD_BACK = STATUSES.index("outlier")


def of_readings(results: Results) -> tuple[list[str], Array]:
    """The stream and the point of each reading that was not refused, in their order."""
    names, rows = results.names, results.rows
    if not (taken := is_taken(rows)).all():
        names, rows = list(itertools.compress(names, taken.tolist())), rows[taken]
    return names, _points_of(rows)


def by_stream(results: Results) -> Iterator[tuple[str, bytes]]:
    """Each stream's name, and a point for each of its readings that was not refused."""
    places, runs = results.by_stream(is_taken(results.rows))
    packed = _points_of(results.rows.take(places)).tobytes()
    return ((name, packed[start * POINT_BYTES : stop * POINT_BYTES]) for name, start, stop in runs)


def _points_of(rows: Rows) -> Array:
    points = np.empty((len(rows), WIDTH))
    points[:, TIME], points[:, MEAN], points[:, SD] = rows["time"], rows["mean"], rows["sd"]
    points[:, LOW] = points[:, HIGH] = rows["value"]
    points[:, OUTLIER], points[:, COUNT] = np.nan, 1
    if len(held := (rows["status"] == _HELD_BACK).nonzero()[0]):
        points[held, OUTLIER] = points[held, LOW]
        points[held, LOW] = points[held, HIGH] = np.nan
    return points


def unpacked(packed: bytes | bytearray) -> Array:
    return np.frombuffer(bytes(packed)).reshape(-1, WIDTH)


def merged(points: Array, keys: Array) -> Array:
    """One point for each run of points that have the same key."""
    return unpacked(merge_points(points, keys))


def merged_by_count(points: Array, readings: int) -> Array:
    """With about so many readings to a point."""
    return merged(points, (np.cumsum(points[:, COUNT]) - 1) // readings)
