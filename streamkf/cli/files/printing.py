"""Records on standard output, in UTF-8."""

import csv
import functools
import io
import logging
import math
import re
import sys
from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec

from streamkf.engine.records import Alert, Estimate, Record

log = logging.getLogger(__name__)


def print_json_lines(records: Sequence[Record]) -> None:
    sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(records))


class CsvPrinter:
    """Estimates as rows, with an empty cell for what is not known. Alerts go to the log."""

    def __init__(self) -> None:
        self._header: list[Sequence[str]] = [Estimate.__struct_fields__[:-1]]  # Not the unit.

    def __call__(self, records: Sequence[Record]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(self._header)
        self._header = []
        for record in records:
            if isinstance(record, Estimate):
                name, *cells, _ = msgspec.structs.astuple(record)
                text.write(f"{_as_text(name)},")
                writer.writerow(None if _is_unknown(cell) else cell for cell in cells)
            elif record.state == "firing":
                log.info("%s%s: %s", record.kind, _when(record), record.message)
        sys.stdout.buffer.write(text.getvalue().encode())


@functools.lru_cache(maxsize=1 << 14)
def _as_text(name: str) -> str:
    """A cell that no spreadsheet takes for a formula. csv would leave a lone \\r unquoted."""
    if name.lstrip().startswith(("=", "+", "-", "@")):
        name = f"'{name}"
    return '"{}"'.format(name.replace('"', '""')) if re.search('[,;"\t\r\n]', name) else name


def _is_unknown(cell: object) -> bool:
    return type(cell) is float and not math.isfinite(cell)


def _when(alert: Alert) -> str:
    if alert.time is None:
        return ""
    if not 1e8 < alert.time < 1e10:
        return f" at {alert.time:g} s"
    return f" at {datetime.fromtimestamp(alert.time, UTC):%Y-%m-%d %H:%M:%S} UTC"
