"""Which columns of a table have the time, and how it is written."""

import math
import re
from collections.abc import Callable
from datetime import datetime, timedelta

from streamkf.plugins import ConfigError, Context, PayloadError
from streamkf.plugins._builtin import choices
from streamkf_adapters.files.header import CLOCK
from streamkf_adapters.values.fields import Role, classify
from streamkf_adapters.values.numbers import parse_number
from streamkf_adapters.values.times import is_date, is_time, parse_time

_DAY = 86400
_SERIAL_ZERO = datetime(1899, 12, 30)
_SERIALS = (32874, 54789)  # A spreadsheet's numbers for the days of 1990 to 2049.
_SECONDS = {"s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "µs": 1e-6}
_SECONDS |= {"min": 60, "minutes": 60, "h": 3600, "hours": 3600, "d": _DAY, "days": _DAY}
_ELAPSED = frozenset(
    "t times timesec timemin timeh elapsed elapseds elapsedms elapsedtime seconds millis".split()
)
_MOST_DAYS, _MOST_ELAPSED = 1e6, 1e18  # Within what a datetime holds, and a 64-bit counter.
_ROUNDING_SECONDS = 0.45  # A serial to five places is within 0.432 s of its whole second.


class Timing:
    """A table's time columns, and the way to read them as seconds."""

    def __init__(
        self, names: list[str], units: list[str], samples: list[list[str]], context: Context
    ) -> None:
        """`samples` has the first cells of each column that are not empty."""
        self._context = context
        self.columns = _find(names, samples, context.hints.time)
        self._scale: float | None = None
        self._is_serial = self._is_compact = False
        self._last_clock: float | None = None
        if len(self.columns) == 1:
            self._learn(*(each[self.columns[0]] for each in (names, units, samples)))  # type: ignore[arg-type]

    def read(self, cells: list[str]) -> float | None:
        if not self.columns:
            return None
        text = cells[self.columns[0]]
        if len(self.columns) == 2:
            clock = cells[self.columns[1]]
            text += " " + (clock if ":" in clock else clock.replace(".", ":"))
        if (time := self._parse(text)) is None:
            detail = f"the time is {text[:60]!r}. Give epoch seconds, or 2026-03-04 05:06:07."
            raise PayloadError("bad_time", detail)
        return time

    def _learn(self, name: str, unit: str, sample: list[str]) -> None:
        numbers = [n for cell in sample if (n := _number(cell)) is not None and not math.isnan(n)]
        if not numbers or any(map(is_time, numbers)):
            return
        words, chosen = re.findall(r"[^\W_]+", name.lower()), self._context.hints.dates
        self._scale = _SECONDS.get(unit or (words or [""])[-1])
        is_day = bool({"date", "datum", "day", "datetime"} & {*words, classify(name).word})
        if chosen in ("serial", "seconds") or self._scale:
            self._is_serial = chosen == "serial"
        elif all(re.fullmatch(r"(?:19|20)\d\d(?:0[1-9]|1[012])[0-3]\d", cell) for cell in sample):
            self._is_compact = is_day or (
                len(set(sample)) > 1 and "00" not in {c[6:] for c in sample}
            )
        elif all(_SERIALS[0] <= number < _SERIALS[1] for number in numbers) and name != "t":
            # An hour is 0.0416667 of a day, and no one writes seconds to so many places.
            self._is_serial = is_day or (
                any(re.search(r"[.,]\d{4}", cell) for cell in sample)
                and all(abs(n * _DAY - round(n * _DAY)) < _ROUNDING_SECONDS for n in numbers)
            )
            if not self._is_serial:
                raise ConfigError(
                    f"The time {sample[0]!r} may be a spreadsheet's date or a number of seconds. "
                    "Give --dates serial or --dates seconds."
                )

    def _parse(self, text: str) -> float | None:
        if self._is_compact:
            text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
        elif self._is_serial or self._scale:
            number, limit = _number(text), _MOST_DAYS if self._is_serial else _MOST_ELAPSED
            if number is None or math.isnan(number) or abs(number) >= limit:
                return None
            if self._scale and not self._is_serial:
                return number * self._scale
            if number > 0:
                local = _SERIAL_ZERO + timedelta(seconds=round(number * _DAY))
                return parse_time(local, self._context, trusted=True)
        elif len(text) < 20 and (clock := CLOCK.fullmatch(text)):
            return self._time_of_day(clock)
        return parse_time(text, self._context, trusted=True)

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


def _number(text: str) -> float | None:
    return parse_number(text.replace(",", "."))


def _find(names: list[str], samples: list[list[str]], chosen: str) -> list[int]:
    """One column, or a date and then a time of day."""

    def mostly(test: Callable[[str], object]) -> list[int]:
        return [
            i
            for i, cells in enumerate(samples)
            if 2 * sum(map(bool, map(test, cells))) > len(cells)
        ]

    if chosen == "none":
        return []
    fields = [classify(name) for name in names]
    named = [i for i, field in enumerate(fields) if field.role is Role.TIME]
    dates, clocks, epochs = mostly(is_date), mostly(CLOCK.fullmatch), mostly(is_time)
    if chosen:
        named = [i for i, name in enumerate(names) if name.casefold() == chosen.casefold()]
        if not named:
            raise ConfigError(
                f"There is no column {chosen!r} for the time. {choices(chosen, names)}"
            )
        dates = [i for i in dates if i in named]
    dates.sort(key=lambda i: (i not in named, fields[i].word not in ("lastchanged", "lastupdated")))
    days = [i for i in dates if ":" not in samples[i][0]]
    if days and clocks and not set(dates) - set(days) & set(named):
        return [days[0], clocks[0]]
    if chosen:
        return named[:1]
    moments = [i for i in epochs if i in named and i not in days]
    unsure = [
        i
        for i in epochs
        if fields[i].role is Role.MAYBE_TIME or (i == 0 and re.fullmatch(r"(column1)?", names[0]))
    ]
    elapsed = [i for i, field in enumerate(fields) if field.word in _ELAPSED and names[i] != "T"]
    elapsed = [
        i
        for i in elapsed
        if i in mostly(lambda cell: _number(cell) is not None) and _is_monotone(samples[i])
    ]
    others = [*unsure, *clocks, *elapsed] if len(names) > 1 else []
    return [*moments, *dates, *(i for i in named if samples[i]), *others][:1]


def _is_monotone(sample: list[str]) -> bool:
    numbers = [number for cell in sample if (number := _number(cell)) is not None]
    return numbers in (sorted(numbers), sorted(numbers, reverse=True))
