"""Records on standard output, in UTF-8."""

import functools
import logging
import re
import sys
from collections.abc import Iterable

import numpy as np

from streamkf.engine.foresight import Foresight
from streamkf.engine.records import FIGURES, Alert, foreseen_figures
from streamkf.engine.results import Results
from streamkf.kernel._native import csv_lines
from streamkf.monitor.wording import moment

log = logging.getLogger(__name__)


_COLUMNS = ("stream", "time", *FIGURES, "status")


def print_json_lines(results: Results) -> None:
    sys.stdout.buffer.write(results.json_lines())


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
        names = list(map(_as_text, results.names))
        figures = np.column_stack([results.rows[name] for name in ("time", *FIGURES)])
        further = np.empty((len(names), len(self._further)))
        for row, estimate in enumerate(results.estimates if self._further else ()):
            found = foreseen_figures(estimate)
            further[row] = [found.get(name, np.nan) for name in self._further]
        sys.stdout.buffer.write(self._header.encode())
        sys.stdout.buffer.write(csv_lines(names, figures, results.statuses(), further))
        self._header = ""


@functools.lru_cache(maxsize=1 << 14)
def _as_text(name: str) -> str:
    """A cell that no spreadsheet takes for a formula."""
    if name.lstrip().startswith(("=", "+", "-", "@")):
        name = f"'{name}"
    return '"{}"'.format(name.replace('"', '""')) if re.search('[,;"\t\r\n]', name) else name


def _when(alert: Alert) -> str:
    return "" if alert.time is None else f" at {moment(alert.time)}"
