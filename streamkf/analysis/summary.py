"""A model's estimates, criteria and residual tests as tables, for a prompt or a notebook."""

import html
import math
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from streamkf.analysis.diagnostics import Diagnostics
from streamkf.analysis.inference import REMARKS, Coefficient
from streamkf.analysis.likelihood import count_readings
from streamkf.analysis.series import Series
from streamkf.extras import require
from streamkf.filters.filter import Filter
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.components import Level, Trend
from streamkf.models.regressions import Regression
from streamkf.models.sums import Term

_WIDTH = 88  # Of running text, in characters.
_LONGEST_MODEL = 4 * _WIDTH  # The text of a large matrix would bury the rest.
_MOST_LAGS, _READINGS_A_LAG = 10, 5  # Of the Ljung-Box test, as statsmodels chooses them.


class Run(Protocol):
    """A filtered series."""

    _series: Series
    model: Model
    dof: Any
    status: Any

    @property
    def standardized_residuals(self) -> Any: ...
    @property
    def diagnostics(self) -> Diagnostics: ...
    @property
    def final(self) -> Filter: ...


class Table(NamedTuple):
    """Text in rows, each with its label first."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]

    def text(self) -> str:
        lines = [self.header, *self.rows] if self.header else self.rows
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        return "\n".join(
            "  ".join([label.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
            for label, *cells in lines
        )

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            label, *rest = map(html.escape, cells)
            figures = "".join(f'<{tag} style="text-align: right">{cell}</{tag}>' for cell in rest)
            return f'<tr><th style="text-align: left">{label}</th>{figures}</tr>'

        head = f"<thead>{row('th', self.header)}</thead>" if self.header else ""
        return f"<table>{head}<tbody>{''.join(row('td', r) for r in self.rows)}</tbody></table>"


@dataclass(frozen=True, repr=False)
class Summary:
    """Tables to read. They show as text at a prompt, and as HTML in a notebook."""

    _model: str
    _tables: list[Table]
    _notes: list[str]

    def __repr__(self) -> str:
        model = textwrap.fill(self._model, _WIDTH, subsequent_indent="  ")
        notes = "\n".join(textwrap.fill(n, _WIDTH, subsequent_indent="  ") for n in self._notes)
        return "\n\n".join([model, *(table.text() for table in self._tables), notes]).rstrip()

    def _repr_html_(self) -> str:
        tables = "".join(table.html() for table in self._tables)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return f"<div><p><code>{html.escape(self._model)}</code></p>{tables}{notes}</div>"


def summarise(
    run: Run,
    figures: dict[str, float],
    fitted: Sequence[Coefficient] = (),
    notes: Sequence[str] = (),
) -> Summary:
    """`figures` are the log-likelihood and any criteria, by their labels."""
    head = [("Readings", f"{count_readings(run._series):,}")]
    tables = [Table((), head + [(label, f"{value:.3f}") for label, value in figures.items()])]
    if coefficients := [*fitted, *constants(run)]:
        tables.append(_coefficient_table(coefficients))
    remarks = dict.fromkeys(each.remark for each in coefficients if each.remark)
    notes = [*notes, *(f"{remark.capitalize()}: {REMARKS[remark]}" for remark in remarks)]
    try:
        diagnostics = run.diagnostics
    except ValueError as error:
        notes.append(f"There are no residual tests. {error}")
    else:
        tables += _test_tables(run, diagnostics)
    model = re.sub(r"\d+\.\d{5,}(e[-+]\d+)?", lambda n: f"{float(n[0]):.5g}", repr(run.model))
    return Summary(textwrap.shorten(model, _LONGEST_MODEL, placeholder=" ...)"), tables, notes)


def constants(run: Run) -> list[Coefficient]:
    """The states that never change, as all the readings show them: regression coefficients, a
    constant and a drift."""
    parts = getattr(run.model, "components", run.model)
    if not isinstance(parts, Term) or not run.model._has_state or run._series.side_by_side:
        return []
    if not (fixed := dict(_fixed_states(parts, run._series))):
        return []
    mean, cov = run.final.state_mean, run.final.state_cov
    # A reading's dof is that of its forecast, so it leaves that reading out.
    dof = float(np.ravel(run.dof)[-1]) + (np.ravel(run.status)[-1] in ("ok", "warmup"))
    return [
        Coefficient(name, float(mean[state]), math.sqrt(cov[state, state]), True, dof=dof)
        for state, name in fixed.items()
    ]


def _fixed_states(parts: Term, series: Series) -> Iterator[tuple[int, str]]:
    state_names = series.model._state_names(series.labels.inputs)
    for part, (name, states) in zip(parts._sum._components, parts._parts().items(), strict=True):
        if not isinstance(part, Regression | Level | Trend):
            continue
        is_still = part.discount == 1 if part.variance is None else part.variance == 0
        is_fixed = np.broadcast_to(is_still, len(part._design))
        if isinstance(part, Regression):
            for state, fixed in enumerate(is_fixed, states.start):
                if fixed:
                    yield state, f"{name} {state_names[state]}"
        elif isinstance(part, Level) and is_fixed[0]:
            yield states.start, name
        elif is_fixed[1:].tolist() == [True] and getattr(part, "damping", None) in (None, 1):
            yield states.start + 1, f"{name} slope"


def _coefficient_table(coefficients: Sequence[Coefficient]) -> Table:
    special = require("scipy.special", "A summary")
    rows = []
    for name, estimate, error, is_signed, remark, dof in coefficients:
        tests = [""] * 4
        if is_signed and error > 0:
            z, reach = estimate / error, special.stdtrit(dof, 0.975) * error
            interval = (f"{end:.4g}" for end in (estimate - reach, estimate + reach))
            tests = [f"{z:.2f}", f"{2 * special.stdtr(dof, -abs(z)):.3f}", *interval]
        rows.append([name, f"{estimate:.5g}", remark or _figure(error, ".4g"), *tests])
    z_name = "t" if any(each.dof < math.inf for each in coefficients) else "z"
    header = ["", "estimate", "std err", z_name, f"P>|{z_name}|", "[0.025", "0.975]"]
    used = len(header) if any(row[-1] for row in rows) else 3
    return Table(header[:used], [row[:used] for row in rows])


def _test_tables(run: Run, found: Diagnostics) -> Iterator[Table]:
    """One for each series."""
    table = run._series.table
    sizes = np.asarray(run.standardized_residuals).reshape(table.shape)
    used = (np.asarray(run.status).reshape(table.shape) == "ok") & np.isfinite(sizes)
    fields = found.count, found.msse, found.coverage, found.ljung_box, found.ljung_box_p
    for k in range(table.shape[1]):
        count, msse, coverage, ljung_box, chances = (
            field[..., k] if run._series.y.ndim == 2 else field for field in fields
        )
        lags = {1, max(1, min(_MOST_LAGS, int(count) // _READINGS_A_LAG))}
        tests = [(f"Ljung-Box, to lag {n}", ljung_box[n], chances[n]) for n in sorted(lags)]
        if not run.model._scored:
            tests += _tests_of_normal_errors(sizes[used[:, k], k])
        rows = [(name, _figure(value, ".2f"), _figure(p, ".3f")) for name, value, p in tests]
        rows.append(("Mean square (1 is right)", f"{msse:.2f}", ""))
        rows.append(("Inside the 95% interval", f"{coverage:.1%}", ""))
        which = f" of series {k}" if table.shape[1] > 1 else ""
        yield Table([f"{count:,} standardised errors{which}", "statistic", "p"], rows)


def _tests_of_normal_errors(sizes: Array) -> list[tuple[str, float, float]]:
    """Jarque and Bera's, and the last third's sum of squares over the first third's."""
    third, centred = round(len(sizes) / 3), sizes - sizes.mean()
    with np.errstate(all="ignore"):
        skew, kurtosis = (np.mean(centred**n) / centred.var() ** (n / 2) for n in (3, 4))
        ratio = np.square(sizes[-third:]).sum() / np.square(sizes[:third]).sum()
    jarque_bera = len(sizes) / 6 * (skew**2 + (kurtosis - 3) ** 2 / 4)
    below = require("scipy.special", "A summary").fdtr(third, third, ratio)
    return [
        ("Heteroskedasticity", ratio, 2 * min(below, 1 - below)),
        ("Jarque-Bera", jarque_bera, math.exp(-jarque_bera / 2)),
        ("Skew", skew, math.nan),
        ("Kurtosis", kurtosis, math.nan),
    ]


def _figure(value: float, spec: str) -> str:
    return "" if math.isnan(value) else format(value, spec)
