"""The columns of a table that readings come from, and their streams' names and units."""

import logging
import math
import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from streamkf.plugins import Context
from streamkf_adapters.files.columns import Column
from streamkf_adapters.files.decimals import find_decimals
from streamkf_adapters.files.grid import Grid
from streamkf_adapters.files.layout import Layout
from streamkf_adapters.payloads.collect import TRUTHS, UNNAMED, join
from streamkf_adapters.values.fields import tidy
from streamkf_adapters.values.numbers import Quantity, parse_quantity
from streamkf_adapters.values.units import unit_in_name

log = logging.getLogger(__name__)

_NEARLY_A_NUMBER = re.compile(r"[^\w\s]\s?-?\d[\d.,]*|-?\d[\d.,]*\s?\D{1,8}")
_NEARLY_A_TIME = re.compile(r".*\d:\d\d.*")


class Source(NamedTuple):
    """A column that readings come from."""

    place: int
    label: str
    decimal: str
    unit: str


class Sources:
    """A table's sources, and what their cells mean."""

    def __init__(self, grid: Grid, layout: Layout, context: Context) -> None:
        self._layout, self._context = layout, context
        self.prefix = ""  # A level before every stream's name.
        self._numeric_names = {c.name for c in layout.columns if c.kind == "number"}
        kept = _by_label([column for column in layout.columns if self._keeps(column)])
        numeric = [column for column in kept.values() if column.kind != "text"]
        if len(numeric) == 1 and not grid.header.names:
            kept = {UNNAMED: numeric[0]}
        chosen, samples = context.hints.decimal, {c.place: c.sample for c in numeric}
        marks = {} if chosen else find_decimals(samples, grid.separator)
        self.all = [
            Source(
                c.place, label, marks.get(c.place, chosen or "."), c.unit or unit_in_name(c.name)
            )
            for label, c in kept.items()
        ]
        needed = [column.place for column in numeric if column.name or column.kind]
        if layout.value is not None and layout.identity:
            # What only some devices have stands last, and the others' rows may end before it.
            needed = [layout.value, *layout.identity, *layout.timing.columns]
        self.least_width = max(needed, default=0) + 1
        self._takes_unit = numeric[0].place if len(numeric) == 1 else layout.value
        self.has_numbers = any(column.kind == "number" for column in numeric)
        self.had_numbers: set[str] = set()  # Streams of a long table, in which text is now a fault.

    def device(self, row: Sequence[str]) -> str:
        return "/".join([tidy(row[i]) for i in self._layout.identity if row[i]])

    def is_long(self, source: Source, device: str) -> bool:
        """Whether its stream is named by the row alone."""
        return bool(device) and source.place == self._layout.value

    def name(self, source: Source, device: str) -> str:
        if not (device or self.prefix):
            return source.label
        name = device if self.is_long(source, device) else join(device, source.label)
        return join(self.prefix, name)

    def unit_beside(self, source: Source, row: Sequence[str]) -> str:
        """That of a cell which has none in it."""
        if source.unit or self._layout.unit is None or source.place != self._takes_unit:
            return source.unit
        return row[self._layout.unit]

    def quantity(self, cell: str, decimal: str) -> Quantity | None:
        """None for text."""
        quantity = parse_quantity(cell, decimal) if cell else (math.nan, "")
        if quantity is None and self._context.hints.take and cell.lower() in TRUTHS:
            return TRUTHS[cell.lower()], ""
        return quantity

    def _keeps(self, column: Column) -> bool:
        name = column.label
        if use := self._layout.use_of(column):
            self._context.note(name, use)
            return False
        if column.kind != "number" and column.name in self._numeric_names:
            return False
        if why := self._layout.why_not(column):
            return not self._context.skips(name, why)
        if column.kind == "text" and all(map(_NEARLY_A_NUMBER.fullmatch, column.sample)):
            log.warning("The column %r is no stream: %r is no number.", name, column.sample[0])
        is_untimed = not (self._layout.timing.columns or self._context.hints.time)
        if is_untimed and column.kind == "text" and all(map(_NEARLY_A_TIME.match, column.sample)):
            text = "The column %r is not used as the time: %r is no known date. Write it as %s."
            log.warning(text, name, column.sample[0], "2026-03-04 05:06:07")
        return True


def _by_label(columns: list[Column]) -> dict[str, Column]:
    """Of two columns with one name, such as two probes of a kind, the second is "NAME (2)"."""
    taken, counts, labelled = {column.label for column in columns}, Counter[str](), {}
    for column in columns:
        label = column.label
        while counts[column.label] and label in taken:
            counts[column.label] += 1
            label = f"{column.label} ({counts[column.label]})"
        counts[column.label] = counts[column.label] or 1
        taken.add(label)
        labelled[label] = column
    return labelled
