"""The readings in a table's rows: of a block at once, and of any odd row by itself."""

import bisect
import itertools
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamkf.plugins import Context, PayloadError, Reading
from streamkf.plugins._builtin import FileRows, at_line
from streamkf_adapters.files.block_readings import BlockReadings, Namer
from streamkf_adapters.files.blocks import Block
from streamkf_adapters.files.cells import Row
from streamkf_adapters.files.columns import padded
from streamkf_adapters.files.grid import Grid
from streamkf_adapters.files.layout import Layout
from streamkf_adapters.files.scales import Scales
from streamkf_adapters.files.sources import Source, Sources
from streamkf_adapters.values.fields import tidy
from streamkf_adapters.values.numbers import parse_quantity

_SUMMARY = re.compile(r"(?:grand |sub)?totals?:?|sum(?:me)?|gesamt|average|mean", re.IGNORECASE)
_DIGITS = "0123456789.,+- "
_MOST_ENDINGS = 10_000  # Of cells, that are remembered. A bound on memory.
_ROWS_AN_ODD_ONE = 8  # Between odd rows that are closer, the others are read sooner one by one.


class RowReader:
    """A reader that turns each row of one table into readings."""

    def __init__(self, grid: Grid, context: Context) -> None:
        self._grid, self._context = grid, context
        self._layout = layout = Layout(grid, context)
        self.sources = Sources(grid, layout, context)
        self._namer = Namer(self.sources, layout, context)
        self._scales = Scales()
        self.is_timed = bool(layout.timing.columns)
        context.is_long = bool(layout.identity)

    def read(self, rows: Iterable[Block | Row | None]) -> FileRows:
        """The readings of the rows of data, and None for None."""
        self._expect_units()
        for each in rows:
            if each is None:
                yield None
            elif not isinstance(each, Block):
                yield from self._one_by_one([each])
            elif self._can_read_at_once(each):
                yield from self._at_once(each)
            else:
                yield from self._one_by_one(each.as_rows(range(len(each.numbers))))

    def _can_read_at_once(self, block: Block) -> bool:
        """Not for `explain`, which counts each cell that is skipped."""
        fits = block.width == len(self._layout.columns)
        has_readings = bool(self.sources.all) and not self._grid.is_sparse
        return fits and has_readings and not self._context.noticed

    def _at_once(self, block: Block) -> FileRows:
        """A row may lean on those before it, so the odd ones are read in their turn."""
        found = BlockReadings(block, self.sources, self._namer)
        is_odd = (found.has_bad_cell | self._may_be_no_data(block)).tolist()
        if sum(is_odd) * _ROWS_AN_ODD_ONE > len(is_odd):
            yield from self._one_by_one(block.as_rows(range(len(is_odd))))
            return
        if (times := self._layout.timing.read_at_once(block)) is None:
            times = [math.nan] * len(is_odd)
            odd: Iterable[int] = self._reading_times(block, is_odd, times)
        else:
            odd = itertools.compress(itertools.count(), is_odd)
        start = 0
        for stop in itertools.chain(odd, [len(is_odd)]):
            if start < stop:
                yield self._scales.even_out_many(found.take(start, stop, times[start:stop]))
            if stop < len(is_odd):
                yield from self._one_by_one(block.as_rows([stop]))
            start = stop + 1

    def _may_be_no_data(self, block: Block) -> NDArray[np.bool_]:
        """By its first cell, whether each row may be empty, a header or a sum."""
        above = bisect.bisect_right(block.numbers, self._grid.header.last_line)
        found, cells = np.arange(len(block.numbers)) < above, block.columns([0])
        if not "0" <= min(cells)[:1] <= max(cells)[:1] <= "9":
            headings = self._grid.header.names[:1]
            words = {c for c in set(cells) if c and (tidy(c) in headings or _SUMMARY.fullmatch(c))}
            for index, cell in enumerate(cells) if words or "" in cells else ():
                if cell in words or not (cell or (any(block.row(index)) and "" not in headings)):
                    found[index] = True
        return found

    def _reading_times(self, block: Block, is_odd: list[bool], times: list[float]) -> Iterator[int]:
        """Fill in `times` row by row, and pause at the index of each row that is odd."""
        for index, skips in enumerate(is_odd):
            try:
                time = None if skips else self._layout.timing.read(block.row(index))
            except PayloadError:
                time = None
            if time is None:
                yield index
            else:
                times[index] = time

    def _one_by_one(self, rows: Iterable[Row]) -> Iterator[list[Reading]]:
        for number, cells in rows:
            if number > self._grid.header.last_line:
                readings: list[Reading] = []
                try:
                    self._read(cells, readings)
                except PayloadError as error:
                    self._context.reject(at_line(number, error))
                yield self._scales.even_out(readings)

    def _expect_units(self) -> None:
        """Where cells have units, all are looked at first, so that their order makes no odds."""
        columns = self._layout.columns
        sources = [
            source
            for source in self.sources.all
            if any(_unit_in(cell, source) for cell in set(columns[source.place].sample))
        ]
        if not sources and self._layout.unit is None:
            return
        seen: set[tuple[str, int, str]] = set()  # Most cells end as an earlier one did.
        for _, cells in self._grid.ahead() if sources else self._grid.sample:
            row = padded(cells, len(columns))
            device = self.sources.device(row) if self._layout.identity else ""
            for source in sources or self.sources.all:
                cell, beside = row[source.place], self.sources.unit_beside(source, row)
                if (key := (device, source.place, cell.lstrip(_DIGITS) or beside)) in seen:
                    continue
                if len(seen) < _MOST_ENDINGS:
                    seen.add(key)
                if unit := _unit_in(cell, source) or beside:
                    self._scales.expect(self.sources.name(source, device), unit)

    def _read(self, cells: list[str], readings: list[Reading]) -> None:
        """Add a row's readings. After a PayloadError, those that could be read have been added."""
        layout, sources, context = self._layout, self.sources, self._context
        if (row := self._checked(cells)) is None:
            return
        time = layout.timing.read(row)
        device = sources.device(row) if layout.identity else ""
        is_choosy, problem = context.hints.take or context.hints.leave, None
        for source in sources.all:
            i, label, decimal, _ = source
            if not (cell := row[i]) and self._grid.is_sparse:
                continue
            is_long, name = sources.is_long(source, device), sources.name(source, device)
            if is_choosy and not context.wants(name):
                continue
            if (quantity := sources.quantity(cell, decimal)) is not None:
                value, unit = quantity[0], quantity[1] or sources.unit_beside(source, row)
                if is_long and not math.isnan(value):
                    sources.had_numbers.add(name)
                readings.append(Reading(name, value, time, False, math.isnan(value), unit))
            elif name in sources.had_numbers if is_long else layout.columns[i].kind == "number":
                problem = f"{label} is {cell[:60]!r}. Give a number, or leave it empty."
            else:
                context.note(name, "text")
        if problem:
            raise PayloadError("bad_cell", problem)

    def _checked(self, cells: list[str]) -> list[str] | None:
        """With a cell for each column. None for the header again, as in files that were joined."""
        if len(cells) != (width := len(self._layout.columns)):
            if any(cells[width:]) or len(cells) < self.sources.least_width:
                detail = f"the row has {len(cells)} cells where {width} are expected. Mend it."
                raise PayloadError("bad_row", detail)
            cells = padded(cells, width)
        if not cells[0][:1].isdigit():
            if [tidy(cell) for cell in cells] == self._grid.header.names:
                return None
            if _SUMMARY.fullmatch(cells[0]) and self._layout.columns[0].kind != "text":
                raise PayloadError("summary_row", f"the row {cells[0]!r} is a sum, and no reading.")
        return cells


def _unit_in(cell: str, source: Source) -> str:
    quantity = parse_quantity(cell, source.decimal) if cell and not cell[-1].isdigit() else None
    return quantity[1] if quantity else ""
