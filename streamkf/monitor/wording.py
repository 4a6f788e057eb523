"""Numbers, times and lengths of time, as a message gives them."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from streamkf.kernel._native import Finding

EPOCHS = (1e8, 1e10)  # Seconds that are taken for dates: the years 1973 to 2286.
_FINEST_SHARE = 1 / 30  # Of a move or a range. Further digits of its ends would say nothing.
_EDGE_SHARE = 1e-3  # Of a range. A level so little beyond it is at its edge, but for rounding.
_SURE_DIGITS = 15  # Of a double.


class Subject(NamedTuple):
    """The stream or source that a finding is about."""

    name: str
    unit: str = ""
    peers: tuple[str, ...] = ()  # Those that the finding names.


class Phrases:
    """The parts of a message about a finding, by the names that the templates of kinds.py use."""

    def __init__(self, subject: Subject, found: Finding) -> None:
        self._subject, self._found = subject, found
        self._suffix = subject.unit if subject.unit in ("", "°") else f" {subject.unit}"
        if found.is_gain:
            self._suffix += " an hour"
        sizes = found.usual_spread, _FINEST_SHARE * abs(found.rise)
        self._resolution = max((size for size in sizes if size > 0), default=0.0)
        # No two figures that a message sets against each other may look the same.
        outside = max(found.usual_low - found.level, found.level - found.usual_high)
        is_outside = outside > _EDGE_SHARE * abs(found.usual_high - found.usual_low)
        self._outside = outside if is_outside else 0.0  # Of its usual range.
        self._resolution = _finest(self._resolution, abs(found.rise), self._outside)
        spread = abs(found.rise) if subject.peers else found.spread
        self._spreads_apart = abs(spread - found.usual_spread)

    def __getitem__(self, key: str) -> str:
        """A key such as `rose|fell` is the word for a rise, or for a fall."""
        up, _, down = key.partition("|")
        return (up if self._found.rise > 0 else down) if down else str(getattr(self, key))

    @property
    def level(self) -> str:
        return self._amount(self._found.level, self._resolution)

    @property
    def reference(self) -> str:
        return self._amount(self._found.reference, self._resolution)

    @property
    def limit(self) -> str:
        return f"{self._found.reference:.{_SURE_DIGITS}g}{self._suffix}"

    @property
    def level_by_limit(self) -> str:
        """With the digits to show its side of the limit."""
        resolution = _finest(self._found.usual_spread, 3 * abs(self._found.rise))
        return self._amount(self._found.level, resolution)

    @property
    def difference(self) -> str:
        return self._size(abs(self._found.rise))

    @property
    def value(self) -> str:
        return f"{self._found.value:.10g}{self._suffix}"

    @property
    def code(self) -> str:
        return f"{self._found.value:.10g}"

    @property
    def spread(self) -> str:
        return self._size(self._found.spread)

    @property
    def usual_spread(self) -> str:
        return self._size(self._found.usual_spread)

    @property
    def count(self) -> str:
        return f"{self._found.readings:.0f}"

    @property
    def time(self) -> str:
        """For how long. A stream without stamps has only its count of readings."""
        seconds = self._found.seconds
        return f"{self.count} readings" if math.isnan(seconds) else self._duration(seconds)

    @property
    def since(self) -> str:
        found = self._found
        return f" in the last {self.time}" if found.seconds > 0 or found.readings > 0 else ""

    @property
    def lasted(self) -> str:
        return f", and has been for {self.time}" if self.since else ""

    @property
    def usual_time(self) -> str:
        seconds = self._found.usual_seconds
        return "far less" if math.isnan(seconds) else f"up to about {self._duration(seconds)}"

    @property
    def habit(self) -> str:
        low, high, spread = self._found.usual_low, self._found.usual_high, self._found.usual_spread
        if low == high or (math.isnan(low) and not spread):
            return "it had been constant"
        if not self._outside:
            return f"a reading is usually within {self.usual_spread} of what is expected"
        resolution = _finest(abs(high - low) / 2, self._outside)
        return (
            f"it is usually between {rounded(low, resolution)} and {self._amount(high, resolution)}"
        )

    @property
    def usual_means(self) -> str:
        low, high = self._found.usual_low, self._found.usual_high
        if not low < high:
            return self.reference
        resolution = _finest(self._resolution, high - low)
        return f"{rounded(low, resolution)} to {self._amount(high, resolution)}"

    @property
    def estimate(self) -> str:
        if math.isnan(self._found.level):
            return "it has had no real reading yet"
        return f"its estimate stays at {self.level}"

    @property
    def peers(self) -> str:
        return listed(self._subject.peers)

    def _amount(self, number: float, resolution: float) -> str:
        return rounded(number, resolution) + self._suffix

    def _size(self, size: float) -> str:
        return self._amount(size, _finest(size, self._spreads_apart))

    def _duration(self, seconds: float) -> str:
        return duration(seconds, abs(self._found.seconds - self._found.usual_seconds))


def _finest(*resolutions: float) -> float:
    """The smallest of those that are known and above 0, or else 0."""
    return min((each for each in resolutions if each > 0), default=0.0)


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def moment(time: float) -> str:
    if not EPOCHS[0] < time < EPOCHS[1]:
        return f"{time:g} s"
    return f"{datetime.fromtimestamp(time, UTC):%Y-%m-%d %H:%M:%S} UTC"


def duration(seconds: float, apart: float = math.nan) -> str:
    """In the largest unit of which there are two, with the digits that show `apart` seconds."""
    units = {"days": 86400, "hours": 3600, "minutes": 60}
    name = next((name for name, size in units.items() if seconds >= 2 * size), "seconds")
    unit = units.get(name, 1)
    decimals = 0 if seconds >= 1.5 else 2
    if 0 < apart <= unit:
        decimals = max(decimals, 1 + math.floor(math.log10(unit / apart)))
    return f"{seconds / unit:.{decimals}f} {name}"


def rounded(number: float, resolution: float) -> str:
    """The number, to the digits that show a third of `resolution`."""
    if not (0 < resolution / 3 < math.inf and math.isfinite(number)):
        return f"{number:.4g}"
    decimals = -math.floor(math.log10(resolution / 3))
    if 1e-6 < resolution < 1e12 and abs(number) < 1e12:
        return f"{number:z.{max(decimals, 0)}f}"
    digits = decimals + 1 + math.floor(math.log10(abs(number) or resolution))
    return f"{number:z.{min(max(digits, 4), _SURE_DIGITS)}g}"
