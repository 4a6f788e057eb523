"""The time of a table's row, from the columns that have it."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import date, datetime, timedelta

from streamkf.plugins import ConfigError, Context, PayloadError
from streamkf_adapters.files.blocks import Block
from streamkf_adapters.files.columns import Column
from streamkf_adapters.files.date_order import find_date_orders, stated_order
from streamkf_adapters.files.grid import Grid
from streamkf_adapters.files.header import CLOCK
from streamkf_adapters.files.stated_zone import StatedZone
from streamkf_adapters.files.time_columns import (
    COMPACT,
    MIDNIGHT,
    find_time_columns,
    is_named_as_day,
    is_short_compact,
    month_in,
    number_in,
)
from streamkf_adapters.values.dates import SHORT_DATE, full_year
from streamkf_adapters.values.times import (
    in_zone,
    is_time,
    parse_time,
    parse_usual_times,
    read_time,
)

_DAY = 86400
_SERIAL_ZERO = datetime(1899, 12, 30)
_SERIALS = (32874, 54789)  # A spreadsheet's numbers for the days of 1990 to 2049.
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "µs": 1e-6}
_SECONDS |= {"min": 60, "minutes": 60, "h": 3600, "hours": 3600, "d": _DAY, "days": _DAY}
_MOST_DAYS, _MOST_ELAPSED = 1e6, 1e18  # Within what a datetime holds, and a 64-bit counter.
_ROUNDING_SECONDS = 0.45  # A serial to five places is within 0.432 s of its whole second.


class Timing:
    """A table's time columns, and the way to read them as seconds."""

    def __init__(self, columns: Sequence[Column], grid: Grid, context: Context) -> None:
        self._context, self._grid = context, grid
        self._parts = parts = find_time_columns(columns, context.hints.time)
        self._places = {part: column.place for part, column in parts.items()}
        self._whole = self._places.get("whole")
        self._zone = StatedZone(columns, list(parts.values()), grid.notes)
        self.columns = list(self._places.values())
        self.zone_column = self._zone.column
        self._scale: float | None = None
        self._is_serial = self._is_compact = False
        self._last_clock: float | None = None
        self._is_short_compact = "date" in parts and is_short_compact(parts["date"])
        if main := parts.get("whole") or parts.get("date"):
            self._learn(main)
            context.date_orders, context.settle_dates = (), lambda text: self._orders(text, main)
        clock = parts.get("clock")
        self._clock_digits = 6 if clock and max(map(len, clock.sample)) > 4 else 4

    def read(self, cells: list[str]) -> float | None:
        if not self.columns:
            return None
        text = self._joined(cells) if self._whole is None else cells[self._whole]
        found = self._parse(text)
        if isinstance(found, datetime):
            if found.tzinfo:
                return found.timestamp()
            return in_zone(found, self._context.hints.zone or self._zone.of(cells), self._context)
        if found is None:
            text = " ".join(cells[place] for place in self.columns)
            detail = f"the time is {text[:60]!r}. Give epoch seconds, or 2026-03-04 05:06:07."
            raise PayloadError("bad_time", detail)
        return found

    def read_at_once(self, block: Block) -> list[float] | None:
        """The time of each row, with NaN for none. None if they must be read one by one."""
        if not self.columns:
            return [math.nan] * len(block.numbers)
        if self._whole is None or self._is_compact or self._is_serial or self._scale:
            return None

        def is_utc() -> bool:
            has_zone = self._context.hints.zone or self.zone_column is not None
            return not has_zone and self._zone.of([]) is None

        return parse_usual_times(block.columns([self._whole]), is_utc)

    def rewind(self) -> None:
        """Forget the rows that were read out of turn."""
        self._last_clock = self._context.near = None

    def _orders(self, example: str, main: Column) -> tuple[str, ...]:
        def dates(waits: bool) -> Iterator[str | None]:
            for row in self._grid.look_ahead(waits):
                if row is None:
                    yield None
                elif row[0] > self._grid.header.last_line and len(row[1]) > main.place:
                    yield self._with_marks(row[1][main.place])

        rows = (cells for _, cells in self._grid.sample if len(cells) > max(self.columns))
        moments = {
            (self._with_marks(row[main.place]), *map(row.__getitem__, self.columns)) for row in rows
        }
        days = {found[0] for text, *_ in moments if (found := SHORT_DATE.search(text))}
        is_within_days = len(moments) > len(days)
        stated = stated_order([main.name, main.remark, *self._grid.notes])
        usual = "ymd" if self._is_short_compact else ""
        return find_date_orders(example, dates, is_within_days, stated or usual)

    def _learn(self, column: Column) -> None:
        name, sample, chosen = column.name, column.sample, self._context.hints.dates
        numbers = [n for cell in sample if (n := number_in(cell)) is not None and not math.isnan(n)]
        if not numbers or self._is_short_compact:
            return
        words = re.findall(r"[^\W_]+", name.lower())
        scale = _SECONDS.get(column.unit or (words or [""])[-1])
        digits = {cell for cell in sample if number_in(cell) is not None and cell[-1].isdigit()}
        if not (chosen in ("serial", "seconds") or scale) and all(map(COMPACT.fullmatch, digits)):
            self._is_compact = is_named_as_day(column) or len(digits) > 1 or len(self._parts) > 1
        if self._is_compact or any(map(is_time, numbers)):
            return
        self._scale = scale
        if chosen in ("serial", "seconds") or scale:
            self._is_serial = chosen == "serial"
        elif all(_SERIALS[0] <= number < _SERIALS[1] for number in numbers) and name != "t":
            # An hour is 0.0416667 of a day, and no one writes seconds to so many places.
            self._is_serial = is_named_as_day(column) or (
                any(re.search(r"[.,]\d{4}", cell) for cell in sample)
                and all(abs(n * _DAY - round(n * _DAY)) < _ROUNDING_SECONDS for n in numbers)
            )
            if not self._is_serial:
                raise ConfigError(
                    f"The time {sample[0]!r} may be a spreadsheet's date or a number of seconds. "
                    "Give --dates serial or --dates seconds."
                )

    def _joined(self, cells: list[str]) -> str:
        """The parts of a time as one text, which is empty if a part is no good."""
        parts = {part: cells[place] for part, place in self._places.items()}
        try:
            day = self._with_marks(parts["date"]) if "date" in parts else _day_of(parts)
            if (clock := parts.get("clock")) is None:
                hour, minute = (int(float(parts.get(part, 0))) for part in ("hour", "minute"))
                second = float(parts.get("second", "0").replace(",", "."))
                clock = f"{hour:02}:{minute:02}:{second:09.6f}"
            elif clock.endswith("Uhr"):
                clock = clock.removesuffix("Uhr").strip()
            elif clock.isdigit():
                clock = ":".join(re.findall("..", clock.zfill(self._clock_digits)))
        except (ValueError, OverflowError):
            return ""
        return f"{day} {clock if ':' in clock else clock.replace('.', ':')}" if day else ""

    def _with_marks(self, day: str) -> str:
        if self._is_compact or self._is_short_compact:
            return f"{day[:-4]}-{day[-4:-2]}-{day[-2:]}"
        return MIDNIGHT.sub("", day)

    def _parse(self, text: str) -> datetime | float | None:
        if self._is_compact and self._whole is not None:
            if not (found := COMPACT.fullmatch(text)):
                return None
            text = "{}-{}-{} {}:{}:{}".format(*found.groups("00"))
        elif self._is_serial or self._scale:
            number, limit = number_in(text), _MOST_DAYS if self._is_serial else _MOST_ELAPSED
            if number is None or math.isnan(number) or abs(number) >= limit:
                return None
            if self._scale and not self._is_serial:
                return number * self._scale
            if number > 0:
                return _SERIAL_ZERO + timedelta(seconds=round(number * _DAY))
        elif len(text) < 20 and (clock := CLOCK.fullmatch(text)):
            return self._time_of_day(clock)
        written = read_time(text, self._context)
        return (
            written if isinstance(written, datetime) else parse_time(written, self._context, True)
        )

    def _time_of_day(self, clock: re.Match[str]) -> float:
        """With no date, each is on the day that puts it nearest to the one before."""
        hour = int(clock[1])
        if clock[4]:
            hour = hour % 12 + (12 if clock[4].lower() == "pm" else 0)
        seconds = 3600 * hour + 60 * int(clock[2]) + float((clock[3] or "0").replace(",", "."))
        if self._last_clock is not None:
            seconds += _DAY * round((self._last_clock - seconds) / _DAY)
        self._last_clock = seconds
        return seconds


def _day_of(parts: dict[str, str]) -> str:
    """Raises ValueError or OverflowError."""
    year, day, yearday = (int(float(parts.get(part, 1))) for part in ("year", "day", "yearday"))
    month = int(month_in(parts.get("month", "1")) or 0)
    return str(date(full_year(year), month, day) + timedelta(yearday - 1))
