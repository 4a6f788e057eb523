"""Records on standard output, in UTF-8."""

import functools
import itertools
import logging
import re
import sys
from collections.abc import Iterable, Sequence

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamkf.engine.foresight import Foresight
from streamkf.engine.records import FIGURES, Alert, foreseen_figures
from streamkf.engine.results import Results
from streamkf.monitor.wording import moment

log = logging.getLogger(__name__)


_COLUMNS = ("stream", "time", *FIGURES, "status")


def print_json_lines(results: Results) -> None:
    sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(results.records))


class CsvPrinter:
    """A printer of estimates as rows, with an empty cell for what is not known. It logs alerts."""

    def __init__(self, foresights: Iterable[Foresight]) -> None:
        """Each figure that one of the rules' `foresights` gives gets a further column."""
        self._further = list(dict.fromkeys(n for each in foresights for n in each.flat_names()))
        self._header: list[Sequence[str]] = [(*_COLUMNS, *self._further)]

    def __call__(self, results: Results) -> None:
        for _, alert in results.alerts:
            if alert.state == "firing":
                log.info("%s%s: %s", alert.kind, _when(alert), alert.message)
        figures = (_cells(results.rows[name]) for name in ("time", *FIGURES))
        columns = [list(map(_as_text, results.names)), *figures, results.statuses()]
        if self._further:
            found = list(map(foreseen_figures, results.estimates))
            columns += (_cells(np.array([f.get(n, np.nan) for f in found])) for n in self._further)
        rows = zip(*columns, strict=True)
        lines, self._header = map(",".join, itertools.chain(self._header, rows)), []
        sys.stdout.buffer.write("\n".join([*lines, ""]).encode())


def _cells(figures: NDArray[np.float64]) -> list[str]:
    cells = list(map(repr, figures.tolist()))
    for place in np.flatnonzero(~np.isfinite(figures)).tolist():
        cells[place] = ""
    return cells


@functools.lru_cache(maxsize=1 << 14)
def _as_text(name: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    if name.lstrip().startswith(("=", "+", "-", "@")):
        name = f"'{name}"
    return '"{}"'.format(name.replace('"', '""')) if re.search('[,;"\t\r\n]', name) else name


def _when(alert: Alert) -> str:
    return "" if alert.time is None else f" at {moment(alert.time)}"
