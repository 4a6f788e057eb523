"""Excel's and LibreOffice's workbooks, through calamine. Each sheet is a table."""

import contextlib
import dataclasses
import itertools
import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Any

from streamkf.plugins import ConfigError, Context
from streamkf.plugins._builtin import Content, FileRows
from streamkf_adapters.files.cells import Row, number_as_cell
from streamkf_adapters.files.grid import SAMPLE_ROWS, Grid
from streamkf_adapters.files.header import find_header
from streamkf_adapters.files.rows import RowReader

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# The first entries of a workbook's archive have one of these.
_PARTS = re.compile(
    rb"\[Content_Types]\.xml|xl/|_rels/|docProps/|opendocument\.spread|META-INF/man"
)
# A time is kept as a fraction of a day, so a whole second may come back a millisecond short.
_NEARLY_WHOLE = timedelta(milliseconds=2)


class SpreadsheetFile:
    """The file format of .xlsx, .xls and .ods."""

    rank = 1

    def claims(self, content: Content, context: Context) -> bool:
        head = content.head
        is_zipped = head.startswith(_ZIP) and bool(_PARTS.search(head))
        return is_zipped or head.startswith(_OLD_EXCEL)

    def read(self, content: Content, context: Context) -> FileRows:
        context.found = "table"
        tables = []
        for sheet in _sheets(content):
            if grid := _grid_of(sheet):
                # Each sheet has its own order of dates.
                tables.append((sheet, RowReader(grid, dataclasses.replace(context))))
        # A logger adds a sheet of facts about itself, which has numbers but no times.
        used = [(sheet, reader) for sheet, reader in tables if reader.sources.has_numbers]
        used = [(sheet, reader) for sheet, reader in used if reader.is_timed] or used
        for sheet, reader in tables:
            if (sheet, reader) not in used:
                context.note(sheet.name, "a sheet with no times or no numbers")
        context.is_long = True
        for sheet, reader in used:
            reader.sources.prefix = sheet.name.strip() if len(used) > 1 else ""
            yield from reader.read(_rows(sheet))


def _sheets(content: Content) -> list[Any]:
    """Those that are visible and have cells."""
    library = content.for_library("python_calamine", "Reading a spreadsheet")
    with library as (calamine, file), _refusing_panics():
        try:
            book = calamine.CalamineWorkbook.from_filelike(file)
            sheets = [
                book.get_sheet_by_name(each.name)
                for each in book.sheets_metadata
                if each.typ == calamine.SheetTypeEnum.WorkSheet
                and each.visible == calamine.SheetVisibleEnum.Visible
            ]
        except (calamine.CalamineError, OSError) as error:
            raise ConfigError(
                f"The spreadsheet can't be read: {error}. Save it again without a password, "
                "or save it as CSV."
            ) from None
    return [sheet for sheet in sheets if sheet.height]


def _grid_of(sheet: Any) -> Grid | None:
    if not (first := list(itertools.islice(_rows(sheet), SAMPLE_ROWS))):
        return None
    header = find_header(first)
    if not (sample := header.data_in(first)):
        return None
    notes = [" ".join(cells) for number, cells in first if number < sample[0][0]]
    return Grid(header, sample, lambda _: _rows(sheet), notes)


def _rows(sheet: Any) -> Iterator[Row]:
    with _refusing_panics():
        for number, values in enumerate(sheet.iter_rows(), start=1):
            if any(cells := list(map(_as_cell, values))):
                yield number, cells


@contextlib.contextmanager
def _refusing_panics() -> Iterator[None]:
    """calamine is in Rust, whose panic is an exception of a class that can't be imported."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ != "PanicException" and not isinstance(error, OverflowError):
            raise
        raise ConfigError(
            f"The spreadsheet can't be read: {error}. Look for a huge number that is formatted as "
            "a time, or save it as CSV."
        ) from None


def _as_cell(value: object) -> str:
    if isinstance(value, float):
        return number_as_cell(repr(value))
    if isinstance(value, datetime) and value.year < datetime.max.year:
        whole = (value + _NEARLY_WHOLE).replace(microsecond=0)
        return str(whole if abs(whole - value) <= _NEARLY_WHOLE else value)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).strip()
