"""Checks of a model by its one-step errors."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from streamkf.analysis.series import Series
from streamkf.filters.estimates import Estimates
from streamkf.models.checks import Array

LAGS = 20  # Of the autocorrelation, in readings: a customary length for a correlogram.


@dataclass(frozen=True, eq=False, repr=False)
class Diagnostics:
    """The statistics of the one-step errors, for the readings past warm-up that the filter took.

    If y has columns, each field has a last axis for them.
    """

    count: Any
    mse: Any
    """The mean squared error."""
    mad: Any
    """The mean absolute error."""
    msse: Any
    """The mean squared standardised error. It is near 1 if the error bars are honest."""
    coverage: Any
    """The share of readings within their 95% interval. Outliers count here."""
    autocorrelation: Any
    """Of the standardised errors, at lags 0 to 20. Past 0, most are within 2 / sqrt(count)."""
    cusum: Any
    """Brown, Durbin and Evans's sum of recursive residuals, at each reading."""
    cusum_bound: Any
    """If the model holds, the size of `cusum` stays below this 95% of the time."""
    cusum_squares: Any
    """The share of the squared residuals so far, less the share of the readings so far."""
    cusum_squares_bound: Any
    """The same bound for the size of `cusum_squares`."""

    def __repr__(self) -> str:
        shown = {name: getattr(self, name) for name in ("mse", "mad", "msse", "coverage")}
        shown["autocorrelation[1]"] = self.autocorrelation[1]
        text = {name: np.array2string(np.asarray(v), precision=4) for name, v in shown.items()}
        return f"<Diagnostics: {', '.join(f'{name} {value}' for name, value in text.items())}>"


def diagnose(series: Series, estimates: Estimates, errors: Array, sizes: Array) -> Diagnostics:
    """`sizes` are the standardised errors."""
    counted = (estimates.status == "ok") & np.isfinite(sizes)
    held = estimates.status == "outlier"
    if counted.sum(axis=0).min() < 3:
        raise ValueError("y has too few readings past warm-up for diagnostics. Expected 3 or more.")
    # A learnt noise would hide the very changes that the sums look for, so it is multiplied back.
    before = np.vstack([estimates.noise[:1], estimates.noise[:-1]])
    recursive = np.where(held, np.nan, sizes) * np.where(np.isfinite(estimates.dof), before, 1.0)
    inside = np.abs(errors) <= estimates.upper - estimates.forecast
    columns = [
        {
            "count": used.sum(),
            "mse": np.mean(errors[used, k] ** 2),
            "mad": np.mean(np.abs(errors[used, k])),
            "msse": np.mean(sizes[used, k] ** 2),
            "coverage": np.mean(inside[used | held[:, k], k]),
            "autocorrelation": _autocorrelation(sizes[:, k], used),
            **_cumulative_sums(recursive[:, k]),
        }
        for k, used in enumerate(counted.T)
    ]
    found = {}
    for name in (field.name for field in fields(Diagnostics)):
        value = np.stack([column[name] for column in columns], axis=-1)
        if name.startswith("cusum"):
            found[name] = series.like_y(value)
        else:
            found[name] = value if series.y.ndim == 2 else value[..., 0][()]
    return Diagnostics(**found)


def _autocorrelation(sizes: Array, used: Any) -> Array:
    """A missing error counts as the mean, so that lags keep their meaning across gaps."""
    centred = np.where(used, sizes - sizes[used].mean(), 0.0)
    sums = np.array([centred[lag:] @ centred[: -lag or None] for lag in range(LAGS + 1)])
    return np.asarray(sums / (sums[0] or np.nan))


def _cumulative_sums(recursive: Array) -> dict[str, Any]:
    known = np.isfinite(recursive)
    values, count = recursive[known], known.sum()
    so_far, half = np.arange(1, count + 1), max(count / 2 - 1, 1)
    # Edgerton and Wells's approximation of Durbin's table, for 5% on two sides.
    limit = 1.3581015 / half**0.5 - 0.6701218 / half - 0.8858694 / half**1.5
    paths = {
        "cusum": np.cumsum(values) / (values.std(ddof=1) or np.nan),
        "cusum_bound": 0.948 * (math.sqrt(count) + 2 * so_far / math.sqrt(count)),
        "cusum_squares": np.cumsum(values**2) / (values @ values or np.nan) - so_far / count,
        "cusum_squares_bound": limit if limit > 0 else np.nan,
    }
    spread = {name: np.full(len(recursive), np.nan) for name in paths}
    for name, path in paths.items():
        spread[name][known] = path
    return spread
