"""One stream's fitted model as a [[stream]] table, with its diagnostics as comments."""

import json
import math
import re
from collections.abc import Sequence

import numpy as np

from streamkf.analysis.diagnostics import Diagnostics
from streamkf.analysis.filtering import filter
from streamkf.analysis.fitting import candidates, fit
from streamkf.analysis.series import Series
from streamkf.engine.records import Estimate
from streamkf.models.auto import Auto
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.parsing import parse_model

_LABELS = (
    "One reading ahead:",
    "mean absolute error",
    "root mean squared error",
    "MSSE (1 is right)",
    "inside the 95% interval",
    "autocorrelation of the errors",
    "outliers held back",
)
_LEAST_READINGS = WARMUP_READINGS + 10  # Only those past warm-up are scored.
_HIGH_CORRELATION = 0.2  # A smaller one explains under 4% of the errors' variance.
_HIGH_MSSE = 2  # The errors then have twice the variance that the error bars say.


def propose(name: str, estimates: Sequence[Estimate], start: Model) -> str:
    times, y = np.array([(e.time, e.value) for e in estimates], float).T
    t = None if np.isnan(times).any() else times
    if (count := np.isfinite(y).sum()) < _LEAST_READINGS:
        raise ValueError(f"it has {count} readings, and needs {_LEAST_READINGS}.")
    # Outliers are held back as the daemon will hold them. Variances get the textbook's likelihood.
    robust = not start._has_variances()
    result = fit(start, y, t, robust=robust)
    model = _rounded(result.model)
    runs = {"fitted": filter(model, y, t, robust=robust), "default": filter(None, y, t)}
    columns = [
        [title, *_figures(run.diagnostics), np.sum(run.status == "outlier")]
        for title, run in runs.items()
    ]
    notes = [f"{count:,} readings, log-likelihood {runs['fitted'].loglik:.2f}"]
    notes += [
        f"{label:30}" + "".join(f"{cell:>11}" for cell in cells)
        for label, *cells in zip(_LABELS, *columns, strict=True)
    ]
    notes += _remarks(runs["fitted"].diagnostics, result.converged)
    if candidates.best(Series(None, y, t), Auto(), model) == Auto():
        notes.append("The default model forecasts this stream as well, and needs no settings.")
    match = "/".join("+" if re.search("[+#]", level) else level for level in name.split("/"))
    table = [
        "[[stream]]",
        f"match = {json.dumps(match, ensure_ascii=False)}",
        f"model = '{model!r}'",
    ]
    return "".join(f"{line}\n" for line in [*table, *(f"# {note}" for note in notes)])


def _rounded(model: Model) -> Model:
    """Five digits of each number, or three of its distance from 1 if that is small."""

    def shorten(number: re.Match[str]) -> str:
        value = float(number[0])
        return f"{1 - float(f'{1 - value:.3g}'):.12g}" if 0.99 < value < 1 else f"{value:.5g}"

    try:
        return parse_model(re.sub(r"\d+\.\d{6,}(e[-+]?\d+)?", shorten, repr(model)))
    except ValueError:  # Rounding took it over an edge, such as that of stationarity.
        return model


def _figures(found: Diagnostics) -> list[str]:
    errors = (f"{figure:.4g}" for figure in (found.mad, math.sqrt(found.mse)))
    return [
        *errors,
        f"{found.msse:.3g}",
        f"{found.coverage:.1%}",
        f"{found.autocorrelation[1]:.2f}",
    ]


def _remarks(found: Diagnostics, converged: bool) -> list[str]:
    remarks = []
    if not converged:
        remarks.append("The search did not come to rest. Try fewer parts, or other start values.")
    if abs(found.autocorrelation[1]) > max(_HIGH_CORRELATION, 3 / math.sqrt(found.count)):
        remarks.append("Each error says something of the next, so the model misses a pattern.")
    if found.msse > _HIGH_MSSE:
        remarks.append("Some errors are far beyond the error bars: glitches or steps, as a rule.")
    return remarks
