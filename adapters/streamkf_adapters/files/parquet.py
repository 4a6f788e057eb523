"""Parquet, through Arrow, a batch of rows at a time."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from typing import Any

from streamkf.plugins import ConfigError, Context
from streamkf.plugins._builtin import Content, FileRows
from streamkf_adapters.files.blocks import Block
from streamkf_adapters.files.cells import Row, number_as_cell
from streamkf_adapters.files.grid import SAMPLE_ROWS, Grid
from streamkf_adapters.files.header import Header
from streamkf_adapters.files.rows import RowReader
from streamkf_adapters.values.fields import tidy

_START = re.compile(rb"PAR1[\x00-\x1f]")
_BATCH_ROWS = 2000  # A larger batch is no quicker.
_UNNAMED_INDEX = re.compile(r"__index_level_\d+__")  # As pandas saves it.


class ParquetFile:
    """The file format of Parquet."""

    rank = 2

    def claims(self, content: Content, context: Context) -> bool:
        return bool(_START.match(content.head))

    def read(self, content: Content, context: Context) -> FileRows:
        context.found = "table"
        with content.for_library("pyarrow.parquet", "Reading Parquet") as (parquet, file):
            try:
                table = parquet.ParquetFile(file)
                columns = _flat(table.schema_arrow.empty_table())
                names = ["" if _UNNAMED_INDEX.fullmatch(name) else name for name, _ in columns]
                if sample := list(itertools.islice(_rows(table), SAMPLE_ROWS)):
                    grid = Grid(Header(names, [], 0), sample, lambda _: _rows(table))
                    yield from RowReader(grid, context).read(_blocks(table))
            except ConfigError:
                raise
            except (OSError, ValueError, NotImplementedError) as error:  # Arrow's are these too.
                raise ConfigError(
                    f"The Parquet file can't be read: {error!s:.200} Fetch or export it again."
                ) from None


def _blocks(table: Any) -> Iterator[Block]:
    first = 1
    for batch in table.iter_batches(_BATCH_ROWS, use_threads=False):
        columns = [_cells(column) for _, column in _flat(batch)]
        cells = list(itertools.chain.from_iterable(zip(*columns, strict=True)))
        if cells:
            yield Block(range(first, first + batch.num_rows), len(columns), cells)
            first += batch.num_rows


def _rows(table: Any) -> Iterator[Row]:
    for block in _blocks(table):
        yield from ((number, block.row(index)) for index, number in enumerate(block.numbers))


def _flat(table: Any) -> list[tuple[str, Any]]:
    """Each column's name and values. The fields of a struct are columns, as levels of its name."""
    return [
        each
        for name, column in zip(table.column_names, table.columns, strict=True)
        for each in _fields(tidy(name), column)
    ]


def _fields(name: str, column: Any) -> Iterator[tuple[str, Any]]:
    if str(column.type).startswith("struct<"):
        for field, values in zip(column.type, column.flatten(), strict=True):
            yield from _fields(f"{name}/{tidy(field.name)}", values)
    else:
        yield name, column


def _cells(column: Any) -> list[str]:
    kind = str(column.type)
    if kind.startswith("duration"):
        unit = {"s": 0, "ms": -3, "us": -6, "ns": -9}[column.type.unit]
        return ["" if n is None else f"{n}e{unit}" for n in column.cast("int64").to_pylist()]
    with contextlib.suppress(ValueError, NotImplementedError):
        texts = [(text or "").strip() for text in column.cast("string").to_pylist()]
        is_real = kind.startswith(("float", "double", "halffloat", "decimal"))
        return list(map(number_as_cell, texts)) if is_real else texts
    return ["a list or bytes"] * len(column)
