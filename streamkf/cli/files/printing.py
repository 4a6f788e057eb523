"""Records on standard output, in UTF-8."""

import functools
import logging
import math
import re
import sys
from collections.abc import Callable, Iterable

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamkf.engine.foresight import Foresight
from streamkf.engine.records import FIGURES, Alert, foreseen_figures
from streamkf.engine.results import Results
from streamkf.monitor.wording import moment

log = logging.getLogger(__name__)


_COLUMNS = ("stream", "time", *FIGURES, "status")
_EMPTY = np.fromiter([msgspec.Raw(b"")], object)
_encode = msgspec.json.Encoder().encode


def print_json_lines(results: Results) -> None:
    sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(results.records))


class CsvPrinter:
    """A printer of estimates as rows, with an empty cell for what is not known. It logs alerts."""

    def __init__(self, foresights: Iterable[Foresight]) -> None:
        """Each figure that one of the rules' `foresights` gives gets a further column."""
        self._further = list(dict.fromkeys(n for each in foresights for n in each.flat_names()))
        self._header = ",".join([*_COLUMNS, *self._further]) + "\n"

    def __call__(self, results: Results) -> None:
        for _, alert in results.alerts:
            if alert.state == "firing":
                log.info("%s%s: %s", alert.kind, _when(alert), alert.message)
        further = np.empty((len(results.names), 0))
        if self._further:
            found = map(foreseen_figures, results.estimates)
            further = np.array([[each.get(n, np.nan) for n in self._further] for each in found])
        sys.stdout.buffer.write(self._header.encode())
        self._header = ""
        if results.names:
            sys.stdout.buffer.write(_lines(results, further))


def _lines(results: Results, further: NDArray[np.float64]) -> memoryview:
    """All the cells are encoded as one JSON array, whose numbers and commas are those of CSV.

    No comma may follow the end of a line, so a row's last cell and the next name are one item.
    """
    figures = np.column_stack([results.rows[name] for name in ("time", *FIGURES)])
    names, ends = list(map(_as_text, results.names)), results.statuses()
    if further.size:
        texts = (_encode(row)[1:-1].decode() for row in _cells(further).tolist())
        ends = list(map(",".join, zip(ends, texts, strict=True)))
    joints = map("\n".join, zip(ends, [*names[1:], ""], strict=True))
    cells = np.column_stack([_cells(figures), _as_they_are(joints)])
    return memoryview(_encode([msgspec.Raw(names[0]), *cells.ravel().tolist()]))[1:-1]


def _cells(figures: NDArray[np.float64]) -> NDArray[np.object_]:
    """Items that msgspec encodes as `repr` would, or as nothing if they are not finite.

    The two have the same digits, and differ only in when and how they write an exponent.
    """
    cells, sizes = figures.astype(object), np.abs(figures)
    cells[~np.isfinite(figures)] = _EMPTY
    for least, beyond, respelt in _SPELLINGS:
        if (chosen := (least <= sizes) & (sizes < beyond)).any():
            texts = _encode(figures[chosen].tolist())[1:-1].decode()
            cells[chosen] = _as_they_are(respelt(texts))
    return cells


def _as_they_are(texts: Iterable[str]) -> NDArray[np.object_]:
    return np.fromiter(map(msgspec.Raw, texts), object)


def _with_exponent(texts: str) -> list[str]:
    """0.0000123 as 1.23e-05."""
    parts = (text.partition("0.0000") for text in texts.split(","))
    return [
        f"{sign}{digits[0]}.{digits[1:]}e-05"
        if len(digits) > 1
        else repr(float(sign + zeros + digits))
        for sign, zeros, digits in parts
    ]


# The sizes at which the two differ, and the way from msgspec's numbers, with commas, to Python's.
_SPELLINGS: list[tuple[float, float, Callable[[str], list[str]]]] = [
    (1e-9, 1e-5, lambda texts: texts.replace("e-", "e-0").split(",")),
    (1e-5, 1e-4, _with_exponent),
    (1e16, math.inf, lambda texts: [repr(float(text)) for text in texts.split(",")]),
]


@functools.lru_cache(maxsize=1 << 14)
def _as_text(name: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    if name.lstrip().startswith(("=", "+", "-", "@")):
        name = f"'{name}"
    return '"{}"'.format(name.replace('"', '""')) if re.search('[,;"\t\r\n]', name) else name


def _when(alert: Alert) -> str:
    return "" if alert.time is None else f" at {moment(alert.time)}"
