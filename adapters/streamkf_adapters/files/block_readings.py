"""The readings of a block of rows, worked out for all its cells at once."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamkf.plugins import Context
from streamkf.plugins._builtin import NUMBERS, ManyRows, Readings
from streamkf_adapters.files.blocks import Block
from streamkf_adapters.files.layout import Layout
from streamkf_adapters.files.sources import Sources
from streamkf_adapters.values.numbers import parse_column

_MOST_NAMES = 200_000  # That are remembered, as a bound on memory.


class _Streams(NamedTuple):
    """The streams of a block's cells. Each array has a row for each row, and a column a source."""

    names: NDArray[Any]
    units: NDArray[Any]
    is_wanted: NDArray[np.bool_]
    is_long: NDArray[np.bool_]
    is_numeric: NDArray[np.bool_]  # Text is a fault there, whatever came before.


_STREAM = np.dtype(list(zip(_Streams._fields, [object, object, bool, bool, bool], strict=True)))


class Namer:
    """The finder of each cell's stream, which looks at each device only once."""

    def __init__(self, sources: Sources, layout: Layout, context: Context) -> None:
        self._sources, self._layout, self._context = sources, layout, context
        # The cells that a row's names and units depend on.
        self._places = layout.identity + ([] if layout.unit is None else [layout.unit])
        self._indexes: dict[object, int] = {}  # By those cells.
        self._known: dict[str, NDArray[Any]] = {}  # Each field of _Streams, with a row an index.

    def streams_of(self, block: Block) -> _Streams:
        columns = [block.cells[place :: block.width] for place in self._places]
        keys: Sequence[object] = columns[0] if columns else [()] * len(block.numbers)
        if len(columns) > 1:
            keys = list(zip(*columns, strict=True))
        if len(self._indexes) * len(self._sources.all) > _MOST_NAMES:
            self._indexes, self._known = {}, {}
        if not all(map(self._indexes.__contains__, set(keys))):
            rows = {key: row for row, key in enumerate(keys) if key not in self._indexes}
            self._indexes.update(zip(rows, itertools.count(len(self._indexes))))
            new = np.array([self._describe(block.row(row)) for row in rows.values()], _STREAM)
            for name in _Streams._fields:
                self._known[name] = np.vstack([self._known.get(name, new[name][:0]), new[name]])
        indexes = np.fromiter(map(self._indexes.__getitem__, keys), np.intp, len(keys))
        return _Streams(**{name: known[indexes] for name, known in self._known.items()})

    def _describe(self, row: list[str]) -> list[tuple[str, str, bool, bool, bool]]:
        sources, device, found = self._sources, self._sources.device(row), []
        for source in sources.all:
            name, is_long = sources.name(source, device), sources.is_long(source, device)
            is_numeric = not is_long and self._layout.columns[source.place].kind == "number"
            unit = sources.unit_beside(source, row)
            found.append((name, unit, self._context.wants(name), is_long, is_numeric))
        return found


class BlockReadings:
    """What each row of a block gives, unless it is odd. Nothing counts until it is taken."""

    def __init__(self, block: Block, sources: Sources, namer: Namer) -> None:
        self._sources, self._streams = sources, namer.streams_of(block)
        streams = self._streams
        self._values = np.empty(streams.names.shape)
        self._is_text = np.zeros(streams.names.shape, bool)
        by_decimal = defaultdict[str, list[int]](list)
        for column, source in enumerate(sources.all):
            by_decimal[source.decimal].append(column)
        for decimal, columns in by_decimal.items():
            self._parse(block, columns, decimal)
        self._is_reading = streams.is_wanted & ~self._is_text
        self._is_long_number = self._is_reading & streams.is_long & ~np.isnan(self._values)
        self.has_bad_cell = self._find_bad_cells().any(axis=1)

    def take(self, start: int, stop: int, times: Sequence[float]) -> ManyRows:
        """The readings of these rows."""
        rows, names = slice(start, stop), self._streams.names[start:stop]
        self._sources.had_numbers.update(names[self._is_long_number[rows]].tolist())
        chosen = self._is_reading[rows]
        values, sizes = self._values[rows][chosen], chosen.sum(axis=1)
        numbers = np.zeros(len(values), NUMBERS)
        numbers["value"], numbers["if_known"] = values, np.isnan(values)
        numbers["time"] = np.array(times).repeat(sizes)
        units = self._streams.units[rows][chosen]
        return ManyRows(Readings(names[chosen].tolist(), units.tolist(), numbers), sizes)

    def _parse(self, block: Block, columns: list[int], decimal: str) -> None:
        cells = block.columns([self._sources.all[column].place for column in columns])
        parse, shape = (
            functools.partial(self._sources.quantity, decimal=decimal),
            (-1, len(columns)),
        )
        values, unusual = parse_column(cells, decimal, parse)
        self._values[:, columns] = np.array(values).reshape(shape)
        if texts := {cell for cell, quantity in unusual.items() if quantity is None}:
            self._is_text[:, columns] = np.reshape(list(map(texts.__contains__, cells)), shape)
        if units := {cell: each[1] for cell, each in unusual.items() if each and each[1]}:
            beside = self._streams.units[:, columns].ravel().tolist()
            own = np.array(list(map(units.get, cells, beside)), object)
            self._streams.units[:, columns] = own.reshape(shape)

    def _find_bad_cells(self) -> NDArray[np.bool_]:
        """Text that may be a fault. In a long table that depends on what came before it."""
        streams, is_text = self._streams, self._is_text & self._streams.is_wanted
        is_bad = is_text & streams.is_numeric
        if (in_doubt := is_text & streams.is_long).any():
            before, here = self._sources.had_numbers, set(streams.names[self._is_long_number])
            is_bad[in_doubt] = [name in before or name in here for name in streams.names[in_doubt]]
        return is_bad
