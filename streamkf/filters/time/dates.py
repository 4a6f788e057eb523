"""Times as people give them: numbers, lengths of time and dates, from Python, NumPy or pandas."""

import enum
import math
import sys
from datetime import UTC, date, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from streamkf.filters.arrays import floats, seconds_in
from streamkf.models.checks import Array, unmasked
from streamkf.models.durations import parse_duration

_EPOCH = datetime(1970, 1, 1)


class Kind(enum.Enum):
    """What a time was given as."""

    NUMBER = "numbers"
    LENGTH = "lengths of time"
    DATE = "dates"


class Zone(enum.IntEnum):
    """The zone of a date, and so of a filter's last one. These numbers are stored."""

    UNIVERSAL = 0  # It names UTC, or is a number.
    UNNAMED = 1  # It names none, and is taken as written. So NumPy and pandas do.
    LOCAL = 2  # It names none, and is taken as this machine's time. So Python does.
    NAMED = 3  # It names another than UTC.


class Times(NamedTuple):
    """Times as floats: a date is its seconds since 1970, and what is missing is NaN."""

    values: Array
    kind: Kind
    zone: Zone = Zone.UNIVERSAL
    offsets: Array | float = 0.0  # Seconds that the clock on the wall is ahead, at each date.


def read_times(given: Any, name: str, zone: Zone = Zone.UNIVERSAL, texts: bool = False) -> Times:
    """After dates of the `zone` UNNAMED, Python's own are taken as written too.

    With `texts`, "6h" is a length of time and "2026-03-01" a date.
    """
    if isinstance(given, float | int):  # One at a time, as in a stream, must be quick.
        return Times(np.array(given, np.float64), Kind.NUMBER)
    if isinstance(given, date):
        one = _one(given, name, zone, texts)
        return Times(np.array(one.value), *one[1:])
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(getattr(given, "dtype", None), pandas.PeriodDtype):
        given = pandas.PeriodIndex(given).to_timestamp()
    if pandas and isinstance(getattr(given, "dtype", None), pandas.DatetimeTZDtype):
        index = pandas.DatetimeIndex(given)
        values = seconds_in(index.tz_convert(None).to_numpy())
        offsets = np.nan_to_num(seconds_in(index.tz_localize(None).to_numpy()) - values).round()
        return Times(values, Kind.DATE, Zone.NAMED if offsets.any() else Zone.UNIVERSAL, offsets)
    array = np.asarray(unmasked(given))
    if array.dtype.kind == "M":
        return Times(seconds_in(array), Kind.DATE, Zone.UNNAMED)
    if array.dtype.kind == "m":
        return Times(seconds_in(array), Kind.LENGTH)
    if array.dtype.kind != "O" and not (texts and array.dtype.kind == "U"):
        return Times(floats(array, name), Kind.NUMBER)
    items = np.asarray(given, object).flat if array.dtype.kind == "U" else array.flat
    return _joined([_one(item, name, zone, texts) for item in items], name, array.shape)


def as_local(times: Times) -> Times:
    """Dates that were taken as written, taken as this machine's time instead."""
    local = [
        (_EPOCH + timedelta(seconds=value)).timestamp() if math.isfinite(value) else value
        for value in times.values.ravel().tolist()
    ]
    return Times(np.reshape(local, times.values.shape), Kind.DATE, Zone.LOCAL)


class _Time(NamedTuple):
    value: float
    kind: Kind
    zone: Zone = Zone.UNIVERSAL
    offset: float = 0.0


def _one(item: Any, name: str, zone: Zone, texts: bool) -> _Time:
    if texts and isinstance(item, str):
        try:
            item = datetime.fromisoformat(item)
        except ValueError:
            return _Time(parse_duration(item, name), Kind.LENGTH)
        zone = zone if zone is Zone.LOCAL else Zone.UNNAMED
    if hasattr(item, "start_time"):  # A pandas Period.
        item = item.start_time
    if isinstance(item, np.datetime64 | np.timedelta64):
        found = read_times(np.asarray(item), name)
        return _Time(found.values.item(), found.kind, found.zone)
    if isinstance(item, timedelta):
        return _Time(item.total_seconds(), Kind.LENGTH)
    if isinstance(item, date) and item == item:  # pandas' missing date equals nothing.
        return _date(item, zone)
    return _Time(floats(np.array(item, object), name).item(), Kind.NUMBER)


def _date(item: date, zone: Zone) -> _Time:
    is_pythons = isinstance(item, datetime) and not hasattr(item, "to_datetime64")
    if not isinstance(item, datetime):
        item = datetime(item.year, item.month, item.day)
    if (offset := item.utcoffset()) is not None:
        own = Zone.NAMED if offset else Zone.UNIVERSAL
        return _Time(item.timestamp(), Kind.DATE, own, offset.total_seconds())
    written = item.replace(tzinfo=UTC).timestamp()
    if is_pythons and zone is not Zone.UNNAMED:
        return _Time(item.timestamp(), Kind.DATE, Zone.LOCAL, round(written - item.timestamp()))
    return _Time(written, Kind.DATE, Zone.UNNAMED)


def _joined(items: list[_Time], name: str, shape: tuple[int, ...]) -> Times:
    known = [item for item in items if not math.isnan(item.value)]
    if len(kinds := {item.kind for item in known}) > 1:
        mixed = " and ".join(sorted(kind.value for kind in kinds))
        raise ValueError(f"{name} has {mixed}. Give them all in one way.")
    values = np.reshape([item.value for item in items], shape)
    offsets = np.reshape([item.offset for item in items], shape)
    last = known[-1] if known else _Time(math.nan, Kind.NUMBER)
    return Times(values, last.kind, last.zone, offsets)
