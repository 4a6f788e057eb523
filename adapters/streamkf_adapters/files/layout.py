"""What each column of a table is for, judged by its name and its first cells."""

import itertools
import re
from typing import NamedTuple

from streamkf.plugins import ConfigError, Context
from streamkf.plugins._builtin import choices
from streamkf_adapters.files.cells import Row
from streamkf_adapters.files.header import Header, usual_kinds
from streamkf_adapters.files.timing import Timing
from streamkf_adapters.values.fields import Field, Role, classify
from streamkf_adapters.values.times import is_time

_VALUES = ("value", "state", "reading", "val", "wert")  # In a long table.
_UNITS = ("unit", "units", "uom", "unitofmeasurement", "einheit")
_PLACES = ("location", "room", "site", "name")
_CALENDAR = ("year", "month", "day", "hour", "minute")
_COUNTERS = re.compile(r"|n|no|nr|num|number|sample|record|line|entry|step|unnamed\d+")
# A column joins the identity if over one row in 5 repeats a time, and it leaves under 75% of those.
# A few repeats are only duplicates, which any column might tell apart by chance.
_ROWS_A_REPEAT, _REPEATS_LEFT = 5, 0.75


class Column(NamedTuple):
    """A table's column, as its name and its first cells show it."""

    place: int
    name: str
    field: Field
    kind: str  # Of most of its cells.
    unit: str
    sample: list[str]  # Its first cells that are not empty.


class Layout:
    """The use of each of a table's columns: time, identity, unit, value or stream."""

    def __init__(self, header: Header, rows: list[Row], context: Context) -> None:
        """`rows` are the first of the data."""
        kinds = usual_kinds(rows)
        names = header.names or [f"column{i + 1}" for i in range(len(kinds))]
        if len(kinds) == len(names) + 1 and kinds[-1]:
            names = ["", *names]  # R gives its row names no heading.
        width = len(names)
        blank = [""] * width
        self._table = [(cells + blank)[:width] for _, cells in rows]
        samples = [[row[i] for row in self._table if row[i]] for i in range(width)]
        units, kinds = (blank + header.units)[-width:], kinds + blank
        self.columns = [
            Column(i, name, classify(name), kinds[i], units[i], samples[i])
            for i, name in enumerate(names)
        ]
        self._words = [column.field.word for column in self.columns]
        self.timing = Timing(names, units, samples, context)
        self.unit, self.value = self._first_of(_UNITS), self._first_of(_VALUES)
        chosen = context.hints.identity
        self.identity = self._guess_identity() if chosen is None else [*map(self._place, chosen)]
        if self.value is not None and not self._is_long(self.value):
            self.value = None

    def use_of(self, column: Column) -> str:
        if column.place in self.timing.columns:
            return "used as the time"
        if column.place in self.identity:
            return "used in the names"
        return "used as the unit" if column.place == self.unit else ""

    def why_not(self, column: Column) -> str:
        """Why it is no stream, if it isn't. One with text may yet have numbers further down."""
        word, role = column.field[:2]
        if column.place == self.value:
            return ""
        if column.kind == "time" or (word in _CALENDAR and "year" in self._words):
            return Role.TIME
        if role is Role.MAYBE_TIME:
            return role if column.sample and all(map(is_time, column.sample)) else ""
        is_influx = word == "table" and "field" in self._words
        return Role.COUNT if is_influx or self._counts_rows(column) else role

    def _counts_rows(self, column: Column) -> bool:
        word, sample = column.field.word, column.sample
        if column.place or len(self.columns) == 1 or not _COUNTERS.fullmatch(word):
            return False
        if not all(cell.isascii() and cell.isdigit() and len(cell) < 19 for cell in sample):
            return False
        steps = {abs(int(b) - int(a)) for a, b in itertools.pairwise(sample)}
        return not word or word.startswith("unnamed") or steps == {1}

    def _is_long(self, value: int) -> bool:
        """A "state" beside other numbers is just one more column."""
        if self._words[value] == "value" or "entityid" in self._words:
            return True
        others = (c for c in self.columns if c.place != value and c.kind == "number")
        return bool(self.identity) and all(self.use_of(c) or self.why_not(c) for c in others)

    def _first_of(self, words: tuple[str, ...]) -> int | None:
        return next((self._words.index(word) for word in words if word in self._words), None)

    def _place(self, name: str) -> int:
        for column in self.columns:
            if column.name.casefold() == name.casefold():
                return column.place
        fix = choices(name, (column.name for column in self.columns))
        raise ConfigError(f"There is no column {name!r} for the identity. {fix}")

    def _guess_identity(self) -> list[int]:
        taken = {*self.timing.columns, self.unit, self.value}
        free = [column for column in self.columns if column.place not in taken and column.kind]
        # A column of numbers names devices only if it says so, and a plain "id" may count rows.
        labels = [
            column
            for column in free
            if (column.kind == "text" or column.field.role is Role.ID)
            and (column.field.word != "id" or len(set(column.sample)) < len(column.sample))
        ]
        devices = [
            (c.field.device_rank, c.place) for c in labels if c.field.device_rank is not None
        ]
        found = [min(devices)[1]] if devices else []
        device = self._words[found[0]] if found else ""
        if device == "stream":
            return found
        for column in labels:
            word, _, device_rank, kind_rank = column.field
            is_alias = device_rank is not None and device[:4] == word[:4]
            is_kind = kind_rank is not None and self.value is not None and not is_alias
            is_part = word in ("channel", "ch") or (word in _PLACES and not found)
            if column.place not in found and (is_kind or is_part):
                found.append(column.place)
        # Rows with one time are of different things, and some column must say which.
        numbered = [column for column in free if column.field.device_rank is not None]
        for column in [*labels, *numbered] if self.timing.columns else ():
            repeats, fewer = self._repeats(found), self._repeats([*found, column.place])
            is_label = 2 * len(set(column.sample)) <= len(column.sample)
            are_many = repeats > len(self._table) / _ROWS_A_REPEAT
            if is_label and are_many and fewer < _REPEATS_LEFT * repeats:
                found.append(column.place)
        return found

    def _repeats(self, identity: list[int]) -> int:
        keys = {tuple(row[i] for i in (*self.timing.columns, *identity)) for row in self._table}
        return len(self._table) - len(keys)
