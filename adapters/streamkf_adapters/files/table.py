"""CSV and its kin. A wide table has a column for each stream, and a long one a row."""

import itertools

from streamkf.plugins import Context
from streamkf.plugins._builtin import Content, FileRows, Line, decode_mixed
from streamkf_adapters.files.blocks import split_blocks
from streamkf_adapters.files.cells import Row, find_separator, split_rows
from streamkf_adapters.files.doubts import check_encoding
from streamkf_adapters.files.grid import SAMPLE_ROWS, Grid
from streamkf_adapters.files.header import Header, find_header
from streamkf_adapters.files.rows import RowReader

_SAMPLE_BYTES, _BYTES_A_ZERO = 1000, 20  # Text may have a stray zero byte. More mean a binary file.
_NOT_TEXT = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh", b"\xfd7zXZ", b"(\xb5/\xfd", b"%PDF"
_LEAST_NAMES_APART = 3  # A comment that stands apart and has fewer is more likely a sentence.
_COMMENTED_LINES = 2  # A header in comments is the names, and perhaps the units.


class TableFile:
    """The file format of text tables, which takes any text that no other format has claimed."""

    rank = 100

    def claims(self, content: Content, context: Context) -> bool:
        start = content.head[:_SAMPLE_BYTES]
        return not start.startswith(_NOT_TEXT) and start.count(b"\0") <= len(start) / _BYTES_A_ZERO

    def read(self, content: Content, context: Context) -> FileRows:
        check_encoding(content)
        context.found, head = "table", content.head_lines()
        separator = find_separator(head)
        first = list(itertools.islice(filter(None, split_rows(head, separator)), SAMPLE_ROWS))
        if not first:
            return
        header = find_header(first)
        if not header.names:
            header = _in_comments(head, first, separator) or header
        if not (sample := header.data_in(first)):
            return
        grid = Grid(
            header,
            sample,
            lambda waits: split_rows(content.lines_ahead(waits), separator),
            [decode_mixed(text) for number, text in head if number < sample[0][0]],
            separator,
        )
        rows = split_blocks(content.line_groups(context.reject), separator)
        yield from RowReader(grid, context).read(rows)


def _in_comments(head: list[Line], rows: list[Row], separator: str) -> Header | None:
    """As NumPy writes it."""
    line, cells = rows[0]
    above = [(number, text) for number, text in head if number < line and text.strip()]
    comments = [
        (number, text[1:]) for number, text in above[-_COMMENTED_LINES:] if text[:1] == b"#"
    ]
    names = [
        row for row in split_rows(comments, separator) if row and len(row[1]) == len(cells) > 1
    ]
    if not names or names[-1][0] != above[-1][0]:
        return None
    if names[-1][0] < line - 1 and len(cells) < _LEAST_NAMES_APART:
        return None
    return find_header([*names, *rows])
