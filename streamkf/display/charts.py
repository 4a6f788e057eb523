"""Each stream's past for the live page, in bounded memory: the older it is, the coarser."""

import itertools
import zlib
from collections.abc import Container, Iterator
from typing import NamedTuple, Self

import numpy as np

from streamkf.display.points import POINT_BYTES, TIME, merged, of_readings, unpacked
from streamkf.engine.results import Results
from streamkf.kernel._native import append_points
from streamkf.models.checks import Array
from streamkf.storage import format

_HOUR, _DAY = 3600, 86400
MOST_CHARTS = 1000  # A full one takes about 50 kB.
_MOST_WATCHED = 50  # Further streams that have a chart because someone has opened them.
_MOST_TAILS = 10_000  # Yet further streams keep a few readings,
_TAIL_BYTES = 25 * POINT_BYTES  # enough to show a shape.
_SLACK = 1.4  # A level may overflow by so much, so that merging is seldom needed.
_QUICKEST = 1  # zlib's level. A higher one gains little on such numbers.


class Level(NamedTuple):
    """One fineness of a chart. The points that it has no room for go on to the next."""

    seconds: float  # Of the view that it is fine enough for.
    point_seconds: float  # Each divides the next.
    points: int  # Enough for its view, less what the finer levels cover.


LEVELS = {
    "recent": Level(np.inf, 0, 250),
    "day": Level(_DAY, _HOUR / 8, 192),
    "week": Level(7 * _DAY, _HOUR, 145),
    "month": Level(31 * _DAY, 4 * _HOUR, 145),
}
_LEVELS = list(LEVELS.values())
_RECENT_BYTES = int(_SLACK * _LEVELS[0].points) * POINT_BYTES


class Chart:
    """One stream's points, in the order of their arrival. Each lies in one level."""

    __slots__ = ("_levels",)

    def __init__(self, recent: bytes | bytearray = b"") -> None:
        self._levels = [bytearray(recent), *(bytearray() for _ in _LEVELS[1:])]

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises DamagedError, or NewerFormatError."""
        chart, levels = cls(), format.decode(format.CHART, data, list[bytes])
        try:
            chart._levels = [bytearray(zlib.decompress(level)) for level in levels]
        except zlib.error as error:
            raise format.DamagedError(str(error)) from None
        if len(levels) != len(_LEVELS) or any(len(each) % POINT_BYTES for each in chart._levels):
            raise format.DamagedError("its levels have the wrong size")
        return chart

    def to_bytes(self) -> bytes:
        return format.encode([zlib.compress(level, _QUICKEST) for level in self._levels])

    @property
    def recent(self) -> bytearray:
        """Its finest level, to which readings are appended. It is always the same object."""
        return self._levels[0]

    def points(self, view: str) -> Array:
        """Those up to its last reading. Later ones are from a clock that was wrong."""
        level = LEVELS[view]
        if not level.point_seconds:
            points = unpacked(self._levels[0][-level.points * POINT_BYTES :])
        else:
            points = unpacked(b"".join(reversed(self._levels)))
        if not len(points):
            return points
        times, last = points[:, TIME], points[-1, TIME]
        points = points[(last - level.seconds <= times) & (times <= last)]
        shown: Array = points[points[:, TIME].argsort(kind="stable")]
        if level.point_seconds and len(shown) > _LEVELS[0].points:
            return merged(shown, shown[:, TIME] // level.point_seconds)
        return shown

    def pass_on(self, depth: int = 0) -> None:
        """Move what a level has no room for to the next."""
        own, size = self._levels[depth], _LEVELS[depth].points * POINT_BYTES
        oldest, own[:] = own[:-size], own[-size:]
        if depth + 1 < len(_LEVELS):
            coarser, level = self._levels[depth + 1], _LEVELS[depth + 1]
            points = unpacked(coarser[-POINT_BYTES:] + oldest)  # Its last may not be complete.
            coarser[-POINT_BYTES:] = merged(
                points, points[:, TIME] // level.point_seconds
            ).tobytes()
            if len(coarser) > _SLACK * level.points * POINT_BYTES:
                self.pass_on(depth + 1)


class Charts:
    """The charts of the first streams and of those lately opened, and a short tail of others."""

    def __init__(self) -> None:
        self.changed: set[str] = set()  # The charts that have had readings since they were stored.
        self.touched: set[str] = set()  # Replaced or dropped, which must be stored at once.
        self._charts: dict[str, Chart] = {}
        self._watched: dict[str, None] = {}  # Those past MOST_CHARTS, the last opened last.
        self._recents: dict[str, bytearray] = {}  # Of the charts.
        self._tails: dict[str, bytearray] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._charts)

    def add(self, results: Results, skipped: Container[str] = ()) -> None:
        names, points = of_readings(results)
        if skipped:
            wanted = [name not in skipped for name in names]
            names, points = list(itertools.compress(names, wanted)), points[wanted]
        names, points = self._add_to_charts(names, points)
        if names and self._has_room():
            for name in names:
                if name not in self._charts and self._has_room():
                    self._keep(name, self._chart_of(name))
            names, points = self._add_to_charts(names, points)
        if names:
            self._add_to_tails(names, points)

    def points(self, name: str, view: str) -> Array:
        return self._chart_of(name).points(view)

    def watch(self, name: str) -> None:
        """Someone is looking at this stream, so it gets a chart if it has none."""
        if name in self._watched or name not in self._charts:
            self._keep(name, self._chart_of(name))

    def save(self, name: str) -> bytes | None:
        chart = self._charts.get(name)
        return chart.to_bytes() if chart else None

    def load(self, name: str, data: bytes) -> None:
        self._keep(name, Chart.from_bytes(data))

    def replace(self, name: str, data: bytes | None) -> None:
        """With None it is forgotten."""
        self._tails.pop(name, None)
        self._watched.pop(name, None)
        self._recents.pop(name, None)
        self.changed.discard(name)
        if self._charts.pop(name, None) or data:
            self.touched.add(name)
        if data:
            self.load(name, data)

    def _has_room(self) -> bool:
        return len(self._charts) - len(self._watched) < MOST_CHARTS

    def _add_to_charts(self, names: list[str], points: Array) -> tuple[list[str], Array]:
        """Returns the readings of the streams that have none."""
        overfull, left = append_points(names, points, self._recents, _RECENT_BYTES)
        if len(left) == len(names):
            return names, points
        for name in set(overfull):
            self._charts[name].pass_on()
        if len(self.changed) < len(self._charts):
            self.changed.update(filter(self._charts.__contains__, names))
        return [names[place] for place in left], points.take(left, axis=0)

    def _add_to_tails(self, names: list[str], points: Array) -> None:
        tails = self._tails
        if len(tails) < _MOST_TAILS:
            for name in itertools.filterfalse(tails.__contains__, names):
                if len(tails) < _MOST_TAILS:
                    tails[name] = bytearray()
        for name in append_points(names, points, tails, int(_SLACK * _TAIL_BYTES))[0]:
            del tails[name][:-_TAIL_BYTES]

    def _chart_of(self, name: str) -> Chart:
        """Its own, or else a new one from its tail."""
        return self._charts.get(name) or Chart(self._tails.get(name, b"")[-_TAIL_BYTES:])

    def _keep(self, name: str, chart: Chart) -> None:
        if name in self._watched or not self._has_room():
            self._watched.pop(name, None)
            self._watched[name] = None
        self._charts[name], self._recents[name] = chart, chart.recent
        self._tails.pop(name, None)
        if len(self._watched) > _MOST_WATCHED:
            self.replace(next(iter(self._watched)), None)
