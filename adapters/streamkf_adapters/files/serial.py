"""What a serial monitor saves: lines behind a time stamp, or lines of labels and values.

18:00:00.250 -> 18.93,51.5
Temp: 18.93 °C  Humidity: 44 %
"""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from streamkf.plugins import Context, PayloadError
from streamkf.plugins._builtin import Content, FileRows, Line, Reject, at_line, decode_mixed
from streamkf_adapters.files.cells import Row, find_separator, split_rows
from streamkf_adapters.files.doubts import check_encoding
from streamkf_adapters.files.grid import SAMPLE_ROWS, Grid
from streamkf_adapters.files.header import Header, find_header, kind_of, usual_width
from streamkf_adapters.files.rows import RowReader
from streamkf_adapters.values.fields import tidy
from streamkf_adapters.values.units import is_unit

_TIME = "time"  # The heading of the stamps.
_MOMENT = r"(?:\d[\d./-]{5,9}[ T])?\d\d?:\d\d:\d\d(?:\.\d{1,9})?(?:Z|[-+]\d\d:?\d\d| [AP]M)?"
_MARKED_STAMP = re.compile(rf"\s*(?:\[({_MOMENT})\]|({_MOMENT}) ?-?>) *")
_BARE_STAMP = re.compile(rf"\s*({_MOMENT})[:,;\s-]+")
# With "=" a label is one word, or else a line of line protocol would pass for a pair.
_PAIR = re.compile(
    r"[,;|\s]*+(?:([^\W\d][^:=,;|\t\"{]{0,40}?) ?:|([^\W\d][^:=,;|\s\"{]{0,40}) ?=)[ \t]*+"
    r"(\d{4}-\d\d-\d\d[ T][\d:.]+|[-+]?\d+,\d+|[^,;|\s]+)"
)
_UNIT = re.compile(r" ?([^,;|\s:=]+)(?=[,;|]|\s(?!\s*[:=])|$)")
_SAME_AGAIN = re.compile(r" +-?[\d.]+ ?[°*][CF]")  # As in "18.9°C 66.0°F".
_ANY_PAIR = re.compile(r"[^\W\d] ?[:=] ?-?\d")
_END = re.compile(r"[,;|.\s]*$")
_TRIAL_LINES = 100  # Enough to outvote a device's greeting.
_MOST_LABELS = 1000  # Line noise may make endless ones.


class SerialFile:
    """The file format of a serial monitor's log, which is made into a table."""

    rank = 15

    def claims(self, content: Content, context: Context) -> bool:
        lines = _trial_lines(content)
        if context.hints.format not in ("", "table"):
            return False
        stamped = sum(bool(_MARKED_STAMP.match(line)) for line in lines)
        return _are_labelled(lines) or 2 * stamped > len(lines)

    def read(self, content: Content, context: Context) -> FileRows:
        check_encoding(content)
        context.found = "table"
        read = _read_labelled if _are_labelled(_trial_lines(content)) else _read_stamped
        return read(content, context)


def _trial_lines(content: Content) -> list[str]:
    return [decode_mixed(line) for _, line in content.head_lines()[:_TRIAL_LINES] if line.strip()]


def _are_labelled(lines: list[str]) -> bool:
    """Notes above a table look the same, but each of their labels comes once."""
    rows = [pairs for line in lines if (pairs := _pairs(line))]
    rows = [row for row in rows if any(kind_of(cell) == "number" for cell in row.values())]
    labels = Counter(label for row in rows for label in row if label != _TIME)
    are_repeated = len(lines) == 1 or max(labels.values(), default=0) > 1
    return 2 * len(rows) > len(lines) and are_repeated


def _pairs(line: str) -> dict[str, str]:
    """Its cells by their labels, or none if it is not such a line."""
    pairs, position = {}, 0
    if stamp := _MARKED_STAMP.match(line) or _BARE_STAMP.match(line):
        pairs[_TIME], position = stamp[stamp.lastindex or 0], stamp.end()
    while pair := _PAIR.match(line, position):
        cell, position = pair[3], pair.end()
        if (unit := _UNIT.match(line, position)) and is_unit(unit[1].replace("*", "°")):
            cell, position = f"{cell} {unit[1]}", unit.end()
        if again := _SAME_AGAIN.match(line, position):
            position = again.end()
        label = tidy(pair[1] or pair[2])
        if label in pairs and label != _TIME:
            label = f"{label} ({len(pairs) + 1})"
        pairs[label] = cell.replace("*", "°")
    return pairs if pairs.keys() - {_TIME} and _END.match(line, position) else {}


def _read_labelled(content: Content, context: Context) -> FileRows:
    labels: dict[str, None] = {}
    for _, text in filter(None, content.lines_ahead()):
        if len(labels) < _MOST_LABELS:
            labels |= dict.fromkeys(_pairs(decode_mixed(text)))

    def rows(lines: Iterable[Line | None], reject: Reject = lambda _: None) -> Iterator[Row | None]:
        for line in lines:
            if line is None:
                yield None
                continue
            pairs = _pairs(text := decode_mixed(line[1]))
            if pairs.keys() - labels.keys() or (not pairs and _ANY_PAIR.search(text)):
                detail = f"{text[:60]!r} is unlike the first lines. Write LABEL:NUMBER as they do."
                reject(at_line(line[0], PayloadError("bad_row", detail)))
            if pairs:
                yield line[0], [pairs.get(label, "") for label in labels]

    sample = list(itertools.islice(filter(None, rows(content.head_lines())), SAMPLE_ROWS))
    header = Header(list(labels), [], 0)
    grid = Grid(header, sample, lambda waits: rows(content.lines_ahead(waits)), is_sparse=True)
    return RowReader(grid, context).read(rows(content.lines(context.reject), context.reject))


def _read_stamped(content: Content, context: Context) -> FileRows:
    def parts(line: Line) -> tuple[str, Line]:
        stamp = _MARKED_STAMP.match(line[1].decode("latin-1"))
        return (stamp[1] or stamp[2], (line[0], line[1][stamp.end() :])) if stamp else ("", line)

    def rows(lines: Iterable[Line | None], width: int = 0) -> Iterator[Row | None]:
        """A line of words is the header if it has that `width`, and else the device's chatter."""
        for line in lines:
            if line is None:
                yield None
                continue
            stamp, rest = parts(line)
            for number, cells in filter(None, split_rows([rest], separator)):
                if any(kind_of(cell) != "text" for cell in cells):
                    yield number, [stamp, *cells]
                elif len(cells) + 1 == width > 2:
                    yield number, [_TIME, *cells]

    head = content.head_lines()
    separator = find_separator([parts(line)[1] for line in head])
    if not (data := list(filter(None, rows(head)))):
        return
    width = usual_width(data)
    first = list(itertools.islice(filter(None, rows(head, width)), SAMPLE_ROWS))
    # Chatter may have a number in it, and is no header.
    header = find_header([row for row in first if len(row[1]) == width] or first)
    if sample := header.data_in(first):
        grid = Grid(header, sample, lambda waits: rows(content.lines_ahead(waits)), (), separator)
        yield from RowReader(grid, context).read(rows(content.lines(context.reject)))
