"""Spreadsheets and Parquet, which are read as a CSV file is."""

import gzip
import sys
from datetime import UTC, date, datetime, time, timedelta

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from odf import opendocument, table, text

from streamkf.errors import ConfigError
from support.files import FileReader

START = datetime(2025, 12, 21, 6, 53, 20)
T = START.replace(tzinfo=UTC).timestamp()
TIMES = [START + timedelta(seconds=7 * i) for i in range(400)]
VALUES = [(1013 + i % 9) / 1000 for i in range(400)]
EXPECTED = [(T + 7 * i, value) for i, value in enumerate(VALUES)]


@pytest.fixture
def read(tmp_path):
    return FileReader(tmp_path)


def save_xlsx(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)


def save_ods(path, sheets):
    def cell(value):
        if isinstance(value, date):
            return table.TableCell(valuetype="date", datevalue=value.isoformat())
        if isinstance(value, time):
            return table.TableCell(valuetype="time", timevalue=f"PT{value:%HH%MM%SS}")
        if not isinstance(value, str):
            return table.TableCell(valuetype="float", value=value)
        made = table.TableCell(valuetype="string")
        made.addElement(text.P(text=value))
        return made

    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for values in rows:
            sheet.addElement(row := table.TableRow())
            for value in values:
                row.addElement(cell(value))
    book.save(str(path))


@pytest.mark.parametrize("save", [save_xlsx, save_ods])
def test_a_sheet_is_a_table_with_a_title_a_zone_and_devices(read, save):
    rows = [
        [moment + timedelta(hours=2), city, value, "21,5"]
        for city in ("Ås", "Bø")
        for moment, value in zip(TIMES, VALUES, strict=True)
    ]
    log = [["Garden log"], ["Time (UTC+2)", "city", "p (bar)", "typed"], *rows]
    save(read.path, {"Details": [["Serial", 1234], ["Interval", 7]], "Log": log})
    streams = read.streams()
    assert streams.keys() == {"Ås/p (bar)", "Bø/p (bar)", "Ås/typed", "Bø/typed"}
    assert streams["Bø/p (bar)"] == EXPECTED
    assert read.units["Bø/p (bar)"] == "bar"


@pytest.mark.parametrize("save", [save_xlsx, save_ods])
def test_several_sheets_of_readings_are_levels_of_the_names(read, save):
    rows = [["Date", "Time", "x"], [START.date(), START.time(), 1]]
    save(read.path, {"Attic": rows, "Hall": rows})
    assert read.streams(encoding="cp1251") == {"Attic/x": [(T, 1)], "Hall/x": [(T, 1)]}


@pytest.mark.parametrize("kind", [pyarrow.timestamp("ns"), pyarrow.timestamp("ms", "Asia/Tokyo")])
def test_parquet_keeps_its_zones_and_the_digits_of_short_floats(read, kind):
    columns = {
        "when": pyarrow.array(TIMES * 2, kind),
        "city": pyarrow.array(["Ås"] * 400 + ["Bø"] * 400).dictionary_encode(),
        "air": pyarrow.array([{"p": v} for v in VALUES * 2], pyarrow.struct({"p": "float32"})),
        "tags": [["a"]] * 800,
        "spare": pyarrow.nulls(800),
    }
    pyarrow.parquet.write_table(pyarrow.table(columns), read.path, row_group_size=100)
    assert read.streams() == {"Ås/air/p": EXPECTED, "Bø/air/p": EXPECTED}
    assert read.streams(gzip.compress(read.path.read_bytes()))["Bø/air/p"] == EXPECTED


@pytest.mark.parametrize("module", ["python_calamine", "pyarrow.parquet"])
def test_a_damaged_file_or_a_missing_extra_is_named(read, monkeypatch, module):
    if module == "python_calamine":
        save_xlsx(read.path, {"a": [["x"], [1]]})
    else:
        pyarrow.parquet.write_table(pyarrow.table({"x": [1]}), read.path)
    with pytest.raises(ConfigError, match=r"can't be read.* again"):
        read(read.path.read_bytes()[:-40])
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ConfigError, match=r'pip install "\.\[tables]"'):
        read()


def test_a_huge_number_that_is_formatted_as_a_time_is_named(read):
    book = openpyxl.Workbook()
    book.active.append(["took", "x"])
    book.active.append([-1e300, 1])
    book.active["A2"].number_format = "[hh]:mm:ss"
    book.save(read.path)
    with pytest.raises(ConfigError, match="huge number that is formatted as a time"):
        read()
