"""CSV and TSV: a header and rows. Each column of numbers is a stream."""

import csv
import itertools
from collections.abc import Iterator

from streamkf.daemon.plugins import LARGEST_MESSAGE, Reject
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError
from streamkf_adapters.files.columns import Columns, is_data


class TableFile:
    rank = 100

    def claims(self, head: bytes) -> bool:
        return b"\0" not in head[:1000]

    def read(self, chunks: Iterator[bytes], reject: Reject) -> Iterator[list[Reading]]:
        lines = _Lines(chunks)
        skipped, first = 0, ""
        for first in lines:
            if first.strip() and not first.startswith("#"):
                break
            skipped += 1
        # A comma may be a decimal mark, or part of a name, so any other separator goes first.
        separator = next((mark for mark in "\t;|" if _splits(first, mark)), ",")
        rows = csv.reader(itertools.chain([first], lines), delimiter=separator)
        header: list[str] | None = None
        columns: Columns | None = None
        readings: list[Reading] = []
        while True:
            try:
                cells = [cell.strip() for cell in next(rows)]
                if any(cells):
                    if header is None and not is_data(cells, separator):
                        header = cells
                    else:
                        header = header or []
                        columns = columns or Columns(header, cells, separator)
                        columns.read(cells, readings)
            except StopIteration:
                break
            except (csv.Error, PayloadError) as error:
                reason = error.reason if isinstance(error, PayloadError) else "bad_row"
                reject(PayloadError(reason, f"line {skipped + rows.line_num}: {error}"))
            if lines.waiting:
                yield readings
                readings = []
        yield readings
        if columns:
            columns.report_unread()


def _splits(line: str, mark: str) -> bool:
    return len(next(csv.reader([line[:10_000]], delimiter=mark), [])) > 1


class _Lines:
    """Lines of text, from UTF-8 or else Windows-1252."""

    def __init__(self, chunks: Iterator[bytes]) -> None:
        self.waiting = False  # The next line needs another chunk, which may be slow to come.
        self._lines = self._split(chunks)

    def __iter__(self) -> Iterator[str]:
        return self._lines

    def _split(self, chunks: Iterator[bytes]) -> Iterator[str]:
        rest = b""
        for chunk in chunks:
            lines = (rest + chunk).splitlines(keepends=True)
            rest = lines.pop() if lines and not lines[-1].endswith(b"\n") else b""
            if len(rest) > LARGEST_MESSAGE:
                raise ConfigError("A line is over 1 MB, so this is no table. Give a CSV file.")
            for left, line in zip(reversed(range(len(lines))), lines, strict=True):
                self.waiting = not left
                yield _decode(line)
        if rest:
            yield _decode(rest)


def _decode(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
