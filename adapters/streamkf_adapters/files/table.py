"""CSV and its kin. A wide table has a column for each stream, and a long one a row."""

import itertools
from collections.abc import Iterator

from streamkf.plugins import Context, PayloadError, Reading
from streamkf.plugins._builtin import Content, Line, at_line
from streamkf_adapters.files.cells import Row, find_separator, split_rows
from streamkf_adapters.files.doubts import prepare
from streamkf_adapters.files.header import Header, find_header
from streamkf_adapters.files.layout import Layout
from streamkf_adapters.files.rows import RowReader

_SAMPLE_ROWS = 300  # The layout is judged by these: more are surer, and delay the first output.
_SAMPLE_BYTES, _BYTES_A_ZERO = 1000, 20  # Text may have a stray zero byte. More mean a binary file.
_NOT_TEXT = (
    b"PK\x03\x04",
    b"\xd0\xcf\x11\xe0",
    b"BZh",
    b"\xfd7zXZ",
    b"(\xb5/\xfd",
    b"PAR1",
    b"%PDF",
)


class TableFile:
    """The file format of text tables, which takes any text that no other format has claimed."""

    rank = 100

    def claims(self, content: Content, context: Context) -> bool:
        start = content.head[:_SAMPLE_BYTES]
        return not start.startswith(_NOT_TEXT) and start.count(b"\0") <= len(start) / _BYTES_A_ZERO

    def read(self, content: Content, context: Context) -> Iterator[list[Reading] | None]:
        prepare(content, context)
        context.found, head = "table", content.head_lines()
        separator = find_separator(head)
        first = list(itertools.islice(filter(None, split_rows(head, separator)), _SAMPLE_ROWS))
        if not first:
            return
        header = find_header(first)
        if not header.names:
            header = _in_a_comment(head, first, separator) or header
        if not (sample := [row for row in first if row[0] > header.last_line]):
            return
        reader = RowReader(header, Layout(header, sample, context), separator, context)
        for row in split_rows(content.lines(context.reject), separator):
            if row is None:
                yield None
            elif row[0] > header.last_line:
                readings: list[Reading] = []
                try:
                    reader.read(row[1], readings)
                except PayloadError as error:
                    context.reject(at_line(row[0], error))
                yield readings


def _in_a_comment(head: list[Line], rows: list[Row], separator: str) -> Header | None:
    """As NumPy writes it."""
    line, cells = rows[0]
    above = [(number, text[1:]) for number, text in head if number == line - 1 and text[:1] == b"#"]
    names = [row for row in split_rows(above, separator) if row and len(row[1]) == len(cells) > 1]
    return find_header([*names, *rows]) if names else None
