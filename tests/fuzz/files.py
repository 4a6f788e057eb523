"""Targets for the files that `streamkf filter` and `learn` read."""

import contextlib
import gzip
import io
import tempfile
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import msgspec

from fuzz.checks import filter_all, settings_of, unexpected
from fuzz.messages import MESSAGES
from streamkf.cli.files.reading import file_context, read_file
from streamkf.errors import ConfigError
from support import plant

_TABLES = [
    b'Title\n\nDate\tTime\troom\tvalue\n\t\t\t(W)\n13/04/2026\t5:06 pm\t"a\nb"\t1.234,5\n',
    b'[\n {"t": 1766300000,\n  "a": "}"}, {"a": 2}]',
    gzip.compress(b"t (ms),x\n2,1\n1,2\n", mtime=0),
    b"date,a\n46091.25,1\n",
    b"time,a,b\n2026-03-04 05:06:07,1,2\n",
    b"TZ: UTC+2\nDate (dd.mm.yy),Time,tz,x,x\n07.05.09,24:00,EDT,1 kW,2\n08.05.09,01.00.00\n",
    b"Year,Month,Day,Hour,k,x\n2025,3,1,1,a,1\n2025,3,1,2,a,2\n2025,3,1,1,b,3\n2025,3,1,2,b,4\n",
    b"MESS_DATUM;x\n2025031423;1\n2025031424;2\n",
    b"Zeit,x\n14. Mai 2025 10:00,1\n20250314:1800,2\n",
    b"18:00:00.250 -> a,b\n18:00:01.250 -> 1,2\n",
    b"[18:00:00] Temp: 1.5 C  Hum=4\n[18:00:01] Temp: 2,5*C\n",
    b'{"results":[{"statement_id":0,"series":[{"columns":["time","k","x"],"values":[[1,"a",2]]}]}]}',
    b'{"status":"success","data":{"resultType":"","result":[{"metric":{},"values":[[1,"2"]]}]}}',
    b'date;device;"x"\r\n1766300000;p;1,5\r\n',
]
_SETTINGS = settings_of(plant.SETTINGS.encode())


def file(data):
    with tempfile.NamedTemporaryFile() as saved, contextlib.suppress(ConfigError):
        Path(saved.name).write_bytes(data)
        batches = read_file(saved.name, file_context(_SETTINGS, unexpected))
        filter_all([reading for batch in batches for reading in batch.as_objects()])


def parquet(data):
    """It is slower than text, so it has a run of its own."""
    file(b"PAR1" + data + b"PAR1")


def workbook(data):
    """The parts of the archive by name, which are zipped here so that their checksums hold."""
    try:
        parts = msgspec.msgpack.decode(data, type=dict[str, bytes])
    except ValueError:
        return
    with zipfile.ZipFile(zipped := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(zipfile.ZipInfo(name or "a"), part)
    file(zipped.getvalue())


def _parquet_files():
    import pyarrow.parquet

    times = [datetime(2026, 3, 4, hour) for hour in (1, 2)]
    columns = {"time": times, "id": ["a", "b"], "x": [1.5, None], "s": [{"n": 1}, {"n": 2}]}
    table = pyarrow.table(columns | {"took": [timedelta(1)] * 2})
    pyarrow.parquet.write_table(table, saved := io.BytesIO(), compression="none")
    return [saved.getvalue()[4:-4]]


def _workbooks():
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["time", "id", "x (W)", "took"])
    for hour in 1, 2:
        book.active.append([datetime(2026, 3, 4, hour), "a", hour / 2, timedelta(hours=hour)])
    book.save(saved := io.BytesIO())
    with zipfile.ZipFile(saved) as archive:
        names = [name for name in archive.namelist() if "theme" not in name and "docP" not in name]
        return [msgspec.msgpack.encode({name: archive.read(name) for name in names})]


TARGETS = {
    file: lambda: [*_TABLES, b"\n".join(MESSAGES[1:]), b"\n".join(MESSAGES[4:])],
    parquet: _parquet_files,
    workbook: _workbooks,
}
