"""A table's header and units, found among the titles and notes that may stand above its data."""

import math
import re
from collections import Counter
from typing import NamedTuple

from streamkf_adapters.files.cells import Row
from streamkf_adapters.values.fields import Role, classify, tidy
from streamkf_adapters.values.numbers import parse_quantity
from streamkf_adapters.values.times import is_date
from streamkf_adapters.values.units import is_unit

CLOCK = re.compile(
    r"(\d\d?)(?::|\.(?=\d\d\.\d\d$))(\d\d)(?:[:.](\d\d(?:[.,]\d+)?))? ?([ap]m)?",
    re.ASCII | re.IGNORECASE,
)
_SAMPLE_ROWS = 100  # From the middle on, past any titles. More would only take longer.
_MOST_ERROR_WORDS = 2  # A column of numbers may also say "error". More words make it text.


class Header(NamedTuple):
    """A table's column names and units, and where its data start."""

    names: list[str]  # Empty if there is none.
    units: list[str]
    last_line: int  # The data come after it.


def kind_of(cell: str) -> str:
    if is_date(cell) or CLOCK.fullmatch(cell):
        return "time"
    if cell and (quantity := parse_quantity(cell, ".")) is None:
        return "text"
    return "number" if cell and quantity and not math.isnan(quantity[0]) else ""


def usual_kinds(rows: list[Row]) -> list[str]:
    """Each column's commonest kind of cell, or "" for one that has no value."""
    width = Counter(len(cells) for _, cells in reversed(rows)).most_common(1)[0][0]
    kinds = []
    for i in range(width):
        counts = Counter(kind_of(cells[i]) for _, cells in rows[::-1] if len(cells) > i)
        del counts[""]
        texts = {cells[i] for _, cells in rows if len(cells) > i and kind_of(cells[i]) == "text"}
        if counts["number"] and len(texts) <= _MOST_ERROR_WORDS:
            del counts["text"]
        kinds.append(counts.most_common(1)[0][0] if counts else "")
    return kinds


def find_header(rows: list[Row]) -> Header:
    kinds = usual_kinds(rows[len(rows) // 2 :][:_SAMPLE_ROWS])
    first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, kinds)), len(rows))
    above = [row for row in rows[:first] if len(row[1]) >= min(2, len(kinds))]
    if not above:
        return Header([], [], rows[first - 1][0] if first else 0)

    def fit(row: Row) -> tuple[bool, int, bool, int]:
        names = [cell for cell in row[1] if kind_of(cell) in ("text", "") and cell]
        has_time = any(classify(name).role is Role.TIME for name in names)
        return not _is_units(row[1]) or len(above) == 1, len(set(names)), has_time, row[0]

    line, names = max(above, key=fit)
    units: list[str] = []
    for number, cells in above:
        if number > line and (_is_units(cells) or not any(map(_is_value, cells))):
            line, units = number, units or [cell.strip("()[]") for cell in cells]
    names = [tidy(name) for name in names]
    units = [unit if is_unit(unit) else "" for unit in units]
    return Header(names, units + [""] * (len(names) - len(units)), line)


def _is_value(cell: str) -> bool:
    return kind_of(cell) in ("time", "number")


def _is_data(cells: list[str], kinds: list[str]) -> bool:
    found = [kind_of(cell) for cell in cells]
    if len(cells) < len(kinds) / 2:
        return False
    pairs = [pair for pair in zip(kinds, found, strict=False) if pair[0] in ("time", "number")]
    if "time" in kinds:
        return ("time", "time") in pairs and len(cells) >= len(kinds) - 1
    same = sum(usual == kind for usual, kind in pairs)
    return same > sum(kind == "text" for _, kind in pairs) and (len(cells) > 1 or len(kinds) == 1)


def _is_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    units = [cell for cell in filled if is_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|-", cell)]
    # A header may well be t,T,h.
    return 2 * len(units) >= len(filled) and any(not u.isalpha() or len(u) > 1 for u in units)
