"""Which columns of a table name the device and which are streams, and so each row's readings."""

import itertools
import math
import re
from collections import Counter

from streamkf.daemon.context import Context
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError, choices
from streamkf_adapters.files.cells import Row
from streamkf_adapters.files.decimals import find_decimals
from streamkf_adapters.files.header import Header, usual_kinds
from streamkf_adapters.files.timing import Timing
from streamkf_adapters.payloads.collect import TRUTHS, UNNAMED, join
from streamkf_adapters.values.fields import Role, classify, tidy
from streamkf_adapters.values.numbers import parse_quantity
from streamkf_adapters.values.times import is_time
from streamkf_adapters.values.units import unit_in_name

_VALUES = ("value", "state", "reading", "val", "wert")  # In a long table.
_UNITS = ("unit", "units", "uom", "unitofmeasurement", "einheit")
_PLACES = ("location", "room", "site", "name")
_COUNTERS = re.compile(r"|n|no|nr|num|number|sample|record|line|entry|step|unnamed\d+")
_SUMMARY = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?|gesamt|average|mean", re.IGNORECASE)


class Columns:
    def __init__(self, header: Header, rows: list[Row], separator: str, context: Context) -> None:
        """`rows` are the first of the data."""
        self._context, kinds = context, usual_kinds(rows)
        names = header.names or [f"column{i + 1}" for i in range(len(kinds))]
        if len(kinds) == len(names) + 1 and kinds[-1]:
            names = ["", *names]  # R gives its row names no heading.
        self._header, self._names = header.names, names
        width = len(names)
        self._kinds = (kinds + [""] * width)[:width]
        self._fields = [classify(name) for name in names]
        self._table = [(cells + [""] * width)[:width] for _, cells in rows]
        samples = [[row[i] for row in self._table if row[i]] for i in range(width)]
        units = ([""] * width + header.units)[-width:]
        self._timing = Timing(names, units, samples, context)
        words = [field.word for field in self._fields]
        self._unit = next((words.index(word) for word in _UNITS if word in words), None)
        self._value = next((words.index(word) for word in _VALUES if word in words), None)
        self._identity = self._find_identity(samples)
        if self._value is not None and words[self._value] != UNNAMED:
            # A "state" beside other numbers is just one more column.
            others = (i for i in range(width) if i != self._value and i not in self._identity)
            if not self._identity or any(
                not self._why_not(i, samples[i]) and samples[i] for i in others
            ):
                self._value = self._value if "entityid" in words else None

        kept = [i for i in range(width) if self._is_stream(i, samples[i])]
        labels = {i: names[i] or f"column{i + 1}" for i in kept}
        if len(kept) == 1 and not header.names:
            labels = dict.fromkeys(kept, UNNAMED)
        for name, count in Counter(labels.values()).items():
            if count > 1:
                raise ConfigError(f"{count} columns are named {name!r}. Give each its own name.")
        marks = dict.fromkeys(kept, context.hints.decimal)
        if not context.hints.decimal:
            marks = find_decimals({i: samples[i] for i in kept}, separator)
        self._streams = [(i, labels[i], marks[i], units[i] or unit_in_name(names[i])) for i in kept]
        context.is_long = bool(self._identity)
        self._least_width = max(kept, default=0) + 1
        self._numeric: set[str] = set()

    def read(self, cells: list[str], readings: list[Reading]) -> None:
        """Add a row's readings. After a PayloadError, those that could be read have been added."""
        width, context = len(self._names), self._context
        if len(cells) != width:
            if any(cells[width:]) or len(cells) < self._least_width:
                detail = f"the row has {len(cells)} cells where {width} are expected. Mend it."
                raise PayloadError("bad_row", detail)
            cells = cells + [""] * width
        if cells[0][:1].isalpha() or not self._timing.columns:
            if [tidy(cell) for cell in cells[:width]] == self._header:
                return  # Files that were joined.
            if _SUMMARY.fullmatch(cells[0]) and self._kinds[0] != "text":
                raise PayloadError(
                    "summary_row", f"the row {cells[0]!r} sums up, and is no reading."
                )
        time = self._timing.read(cells)
        device = "/".join([tidy(cells[i]) for i in self._identity if cells[i]])
        row_unit = "" if self._unit is None else cells[self._unit]
        problem = None
        for i, label, decimal, unit in self._streams:
            name = device if device and i == self._value else join(device, label)
            if (context.hints.take or context.hints.leave) and not context.wants(name):
                continue
            cell = cells[i]
            quantity = parse_quantity(cell, decimal) if cell else (math.nan, "")
            if quantity is None and context.hints.take and cell.lower() in TRUTHS:
                quantity = TRUTHS[cell.lower()], ""
            if quantity is None:
                if name in self._numeric or (self._kinds[i] == "number" and i != self._value):
                    problem = f"{label} is {cell[:60]!r}. Give a number, or leave it empty."
                else:
                    context.note(name, "text")
                continue
            value = quantity[0]
            if i == self._value and value == value:
                self._numeric.add(name)
            unit = (
                quantity[1]
                or unit
                or (row_unit if i == self._value or len(self._streams) == 1 else "")
            )
            readings.append(Reading(name, value, time, False, value != value, unit))
        if problem:
            raise PayloadError("bad_cell", problem)

    def _is_stream(self, i: int, sample: list[str]) -> bool:
        name = self._names[i] or f"column{i + 1}"
        if i in self._timing.columns or i in self._identity or i == self._unit:
            role = (
                "the time"
                if i in self._timing.columns
                else "the unit"
                if i == self._unit
                else "part of the names"
            )
            self._context.note(name, f"used as {role}")
            return False
        why = "" if i == self._value else self._why_not(i, sample)
        return not why or not self._context.skips(name, why)

    def _why_not(self, i: int, sample: list[str]) -> str:
        word, role, _, _ = self._fields[i]
        if i in self._timing.columns or self._kinds[i] == "time":
            return Role.TIME
        if self._kinds[i] == "text":
            return "text"
        if role is Role.MAYBE_TIME:
            return role if sample and all(map(is_time, sample)) else ""
        if word == "table" and "field" in (field.word for field in self._fields):
            return Role.COUNT  # Of InfluxDB's CSV.
        if (i == 0 or not self._names[i].strip("#")) and _COUNTERS.fullmatch(word) and self._header:
            numbers = [
                int(cell) for cell in sample if cell.isascii() and cell.isdigit() and len(cell) < 19
            ]
            steps = {abs(b - a) for a, b in itertools.pairwise(numbers)}
            is_unnamed = i == 0 and (not word or word.startswith("unnamed"))
            if (
                len(self._names) > 1
                and len(numbers) == len(sample)
                and (is_unnamed or steps == {1})
            ):
                return Role.COUNT
        return role

    def _find_identity(self, samples: list[list[str]]) -> list[int]:
        if (chosen := self._context.hints.identity) is not None:
            folded = [name.casefold() for name in self._names]
            for name in chosen:
                if name.casefold() not in folded:
                    fix = choices(name, self._names)
                    raise ConfigError(f"There is no column {name!r} for the identity. {fix}")
            return [folded.index(name.casefold()) for name in chosen]

        fields, free = (
            self._fields,
            set(range(len(samples))) - {*self._timing.columns, self._unit, self._value},
        )
        # A column of numbers names devices only if it says so, and a plain "id" may count rows.
        names = [
            i
            for i in sorted(free)
            if (self._kinds[i] == "text" or (fields[i].role is Role.ID and self._kinds[i]))
            and (fields[i].word != "id" or len(set(samples[i])) < len(samples[i]))
        ]
        devices = [(rank, i) for i in names if (rank := fields[i].device_rank) is not None]
        found = [min(devices)[1]] if devices else []
        if found and fields[found[0]].word == "stream":
            return found
        for i in names:
            word, _, device_rank, kind_rank = fields[i]
            is_alias = device_rank is not None and found and fields[found[0]].word[:4] == word[:4]
            is_kind = kind_rank is not None and self._value is not None and not is_alias
            if i not in found and (
                is_kind or word in ("channel", "ch") or (word in _PLACES and not found)
            ):
                found.append(i)
        # Rows with one time are of different things, and some column must say which.
        for i in names if self._timing.columns else ():
            repeats = self._repeats(found)
            is_label = 2 * len(set(samples[i])) <= len(samples[i])
            if (
                is_label
                and repeats > len(self._table) / 5
                and self._repeats([*found, i]) < 0.75 * repeats
            ):
                found.append(i)
        return found

    def _repeats(self, identity: list[int]) -> int:
        keys = {tuple(row[i] for i in (*self._timing.columns, *identity)) for row in self._table}
        return len(self._table) - len(keys)
