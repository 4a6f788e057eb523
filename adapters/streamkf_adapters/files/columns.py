"""Which columns of a table are the time, the device and the streams."""

import logging
import math
from collections import Counter

from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError
from streamkf_adapters.payloads.fields import Role, identity_rank, role_of
from streamkf_adapters.payloads.objects import UNNAMED
from streamkf_adapters.payloads.values import parse_number, parse_time

log = logging.getLogger(__name__)


def _number(cell: str, separator: str) -> float | None:
    """Where the comma separates nothing, it is a decimal mark."""
    return parse_number(cell if separator == "," else cell.replace(",", ".")) if cell else math.nan


def _is_date(cell: str) -> bool:
    return parse_number(cell) is None and parse_time(cell, trusted=True) is not None


def is_data(cells: list[str], separator: str) -> bool:
    """Whether a first row holds readings, and so the table has no header."""
    return any(map(_is_date, cells)) or all(_number(c, separator) is not None for c in cells)


class Columns:
    def __init__(self, header: list[str], first: list[str], separator: str) -> None:
        self._separator = separator
        self._names = header or [f"column{i + 1}" for i in range(len(first))]
        first = (first + [""] * len(self._names))[: len(self._names)]
        self._times = self._find_times(first, named=bool(header))
        self._identity = self._find_identity(first)
        self._streams = {
            i: name
            for i, name in enumerate(self._names)
            if i not in (*self._times, self._identity)
            and not _is_date(first[i])
            and role_of(name) is not Role.BOOKKEEPING
            and role_of(name) is not Role.TIME
            and not name.startswith("Unnamed: ")  # The index of a table saved twice by pandas.
        }
        if not header and len(self._streams) == 1:
            self._streams = dict.fromkeys(self._streams, UNNAMED)
        for name, count in Counter(self._streams.values()).items():
            if count > 1:
                raise ConfigError(f"{count} columns are named {name!r}. Give each its own name.")
        self._numeric: set[int] = set()
        self._text: dict[int, str] = {}

    def _find_times(self, first: list[str], named: bool) -> list[int]:
        """One column, or a date and then a time of day."""
        columns = range(len(first))
        by_name = [i for i in columns if role_of(self._names[i]) is Role.TIME]
        dates = sorted((i for i in columns if _is_date(first[i])), key=lambda i: i not in by_name)
        for date in dates:
            for clock in columns:
                if ":" in first[clock] and _is_date(f"{first[date]} {first[clock]}"):
                    return [date, clock]
        maybe = [i for i in columns if role_of(self._names[i]) is Role.MAYBE_TIME]
        epochs = [i for i in (maybe if named else [0]) if parse_time(first[i], trusted=False)]
        if self._names[0] == "t":
            epochs.append(0)
        readable = [i for i in by_name if parse_time(first[i], trusted=True) is not None]
        return (readable + dates + by_name + (epochs if len(first) > 1 else []))[:1]

    def _find_identity(self, first: list[str]) -> int | None:
        """A column of numbers names devices only if it says so: a plain "id" counts rows."""
        found = [
            (rank, i)
            for i, name in enumerate(self._names)
            if (rank := identity_rank(name)) is not None
            and (
                _number(first[i], self._separator) is None
                or (role_of(name) is Role.BOOKKEEPING and name.lower() != "id")
            )
        ]
        return min(found)[1] if found else None

    def read(self, cells: list[str], readings: list[Reading]) -> None:
        """Add a row's readings. After a PayloadError, those that could be read have been added."""
        width = len(self._names)
        if any(cells[width:]) or any(self._names[len(cells) :]):
            detail = (
                f"the row has {len(cells)} cells where {width} are expected. Mend or remove it."
            )
            raise PayloadError("bad_row", detail)
        time = self._time(cells)
        device = "" if self._identity is None else cells[self._identity]
        problem = None
        for i, name in self._streams.items():
            value = _number(cells[i], self._separator)
            if value is None:
                self._text.setdefault(i, cells[i])
                if i in self._numeric:
                    problem = f"{name} is {cells[i][:60]!r}. Give a number, or leave it empty."
                continue
            known = value == value
            if known:
                self._numeric.add(i)
            if device:
                name = device if name.lower() == UNNAMED else f"{device}/{name}"
            readings.append(Reading(name, value, time, if_known=not known))
        if problem:
            raise PayloadError("bad_cell", problem)

    def _time(self, cells: list[str]) -> float | None:
        if not self._times:
            return None
        text = " ".join(cells[i] for i in self._times)
        time = parse_time(text if self._separator == "," else text.replace(",", "."), trusted=True)
        if time is None:
            detail = f"the time is {text[:60]!r}. Give epoch seconds, or 2026-03-04 05:06:07."
            raise PayloadError("bad_time", detail)
        return time

    def report_unread(self) -> None:
        for i in sorted(self._text.keys() - self._numeric):
            name, example = self._names[i], self._text[i][:60]
            log.warning("The column %r is no stream: it has only text, like %r.", name, example)
