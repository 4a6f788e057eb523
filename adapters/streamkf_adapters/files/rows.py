"""The readings in a table's row."""

import logging
import math
import re
from collections import Counter

from streamkf.plugins import ConfigError, Context, PayloadError, Reading
from streamkf_adapters.files.decimals import find_decimals
from streamkf_adapters.files.header import Header
from streamkf_adapters.files.layout import Column, Layout
from streamkf_adapters.payloads.collect import TRUTHS, UNNAMED, join
from streamkf_adapters.values.fields import tidy
from streamkf_adapters.values.numbers import parse_quantity
from streamkf_adapters.values.units import unit_in_name

log = logging.getLogger(__name__)

_SUMMARY = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?|gesamt|average|mean", re.IGNORECASE)
_NEARLY_A_NUMBER = re.compile(r"[^\w\s]\s?-?\d[\d.,]*|-?\d[\d.,]*\s?\D{1,8}")


class RowReader:
    """A reader that turns each row of one table into readings."""

    def __init__(self, header: Header, layout: Layout, separator: str, context: Context) -> None:
        self._header, self._layout, self._context = header.names, layout, context
        kept = {c.name or f"column{c.place + 1}": c for c in layout.columns if self._keeps(c)}
        named = Counter(c.name for c in layout.columns if c.name in kept and c.kind == "number")
        for name, count in named.items():
            if count > 1:
                raise ConfigError(f"{count} columns are named {name!r}. Give each its own name.")
        numeric = [column for column in kept.values() if column.kind != "text"]
        if len(numeric) == 1 and not header.names:
            kept = {UNNAMED: numeric[0]}
        chosen = context.hints.decimal
        marks = {} if chosen else find_decimals({c.place: c.sample for c in numeric}, separator)
        self._streams = [
            (c.place, label, marks.get(c.place, chosen or "."), c.unit or unit_in_name(c.name))
            for label, c in kept.items()
        ]
        self._least_width = max((c.place for c in numeric if c.name or c.kind), default=0) + 1
        self._takes_unit = numeric[0].place if len(numeric) == 1 else layout.value
        self._had_numbers: set[str] = set()
        context.is_long = bool(layout.identity)

    def read(self, cells: list[str], readings: list[Reading]) -> None:
        """Add a row's readings. After a PayloadError, those that could be read have been added."""
        layout, context, hints = self._layout, self._context, self._context.hints
        if (row := self._checked(cells)) is None:
            return
        time = layout.timing.read(row)
        device = "/".join([tidy(row[i]) for i in layout.identity if row[i]])
        problem = None
        for i, label, decimal, unit in self._streams:
            is_long = device and i == layout.value
            name, cell = device if is_long else join(device, label), row[i]
            if (hints.take or hints.leave) and not context.wants(name):
                continue
            quantity = parse_quantity(cell, decimal) if cell else (math.nan, "")
            if quantity is None and hints.take and cell.lower() in TRUTHS:
                quantity = TRUTHS[cell.lower()], ""
            if quantity is not None:
                value, unit = quantity[0], quantity[1] or unit
                if is_long and not math.isnan(value):
                    self._had_numbers.add(name)
                if not unit and layout.unit is not None and i == self._takes_unit:
                    unit = row[layout.unit]
                readings.append(Reading(name, value, time, False, math.isnan(value), unit))
                continue
            numeric = name in self._had_numbers if is_long else layout.columns[i].kind == "number"
            if numeric:
                problem = f"{label} is {cell[:60]!r}. Give a number, or leave it empty."
            else:
                context.note(name, "text")
        if problem:
            raise PayloadError("bad_cell", problem)

    def _checked(self, cells: list[str]) -> list[str] | None:
        """With a cell for each column. None for the header again, as in files that were joined."""
        if len(cells) != (width := len(self._layout.columns)):
            if any(cells[width:]) or len(cells) < self._least_width:
                detail = f"the row has {len(cells)} cells where {width} are expected. Mend it."
                raise PayloadError("bad_row", detail)
            cells = (cells + [""] * width)[:width]
        if not cells[0][:1].isdigit():
            if [tidy(cell) for cell in cells] == self._header:
                return None
            if _SUMMARY.fullmatch(cells[0]) and self._layout.columns[0].kind != "text":
                raise PayloadError("summary_row", f"the row {cells[0]!r} is a sum, and no reading.")
        return cells

    def _keeps(self, column: Column) -> bool:
        name = column.name or f"column{column.place + 1}"
        if use := self._layout.use_of(column):
            self._context.note(name, use)
            return False
        if column.kind != "number" and any(
            other.name == column.name and other.kind == "number" for other in self._layout.columns
        ):
            return False
        if why := self._layout.why_not(column):
            return not self._context.skips(name, why)
        if column.kind == "text" and all(map(_NEARLY_A_NUMBER.fullmatch, column.sample)):
            log.warning("The column %r is no stream: %r is no number.", name, column.sample[0])
        return True
