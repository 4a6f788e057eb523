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
    """The share of readings from `lower` to `upper`. Outliers count here. It is near 0.95 if the
    intervals are honest, and for small counts above it, since an interval holds whole numbers."""
    autocorrelation: Any
    """Of the standardised errors, at lags 0 to 20. Past 0, most are within 2 / sqrt(count)."""
    ljung_box: Any
    """Ljung and Box's statistic for the autocorrelations up to each of those lags. NaN at 0."""
    ljung_box_p: Any
    """The chance of one so large if the errors are uncorrelated, with a degree of freedom a lag."""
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
        raise ValueError(
            "y has too few readings past warm-up for diagnostics. Expected 3 or more whose "
            "forecasts have a variance."
        )
    is_normal, dof = not series.model._scored, estimates.dof
    if is_normal:
        # A learnt noise would hide the very changes that the sums look for, so it is put back.
        before = np.vstack([estimates.noise[:1], estimates.noise[:-1]])
        recursive = np.where(held, np.nan, sizes) * np.where(np.isfinite(dof), before, 1.0)
    else:
        # The forecasts' changing size is part of such a model. A Student t's is not yet its sd.
        sizes = sizes * np.sqrt(1 - 2 / np.where(counted & (dof > 2), dof, np.inf))
        recursive = np.where(counted, sizes, np.nan)
    inside = (estimates.lower <= series.table) & (series.table <= estimates.upper)
    # A forecast with too long a tail for a variance still has an interval.
    judged = ((estimates.status == "ok") | held) & np.isfinite(series.table + estimates.upper)
    columns = [
        {
            "count": used.sum(),
            "mse": np.mean(errors[used, k] ** 2),
            "mad": np.mean(np.abs(errors[used, k])),
            "msse": np.mean(sizes[used, k] ** 2),
            "coverage": np.mean(inside[judged[:, k], k]),
            **_correlations(sizes[:, k], used),
            **_cumulative_sums(recursive[:, k], is_normal),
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


def _correlations(sizes: Array, used: Any) -> dict[str, Array]:
    """A missing error counts as the mean, so that lags keep their meaning across gaps."""
    centred = np.where(used, sizes - sizes[used].mean(), 0.0)
    sums, pairs = (
        np.array([each[lag:] @ each[: -lag or None] for lag in range(LAGS + 1)])
        for each in (centred, used.astype(float))
    )
    correlations, count = sums / (sums[0] or np.nan), pairs[0]
    # Each is weighed by the pairs that it has. A lag with none, as gaps may leave, is no evidence.
    terms = count * (count + 2) * correlations[1:] ** 2 / np.maximum(pairs[1:], 1)
    statistics, dofs = np.cumsum(terms), np.cumsum(pairs[1:] > 0)
    chances = list(map(_chi_squared_tail, statistics, dofs))
    return {
        "autocorrelation": correlations,
        "ljung_box": np.append(np.nan, statistics),
        "ljung_box_p": np.append(np.nan, chances),
    }


def _chi_squared_tail(value: float, dof: int) -> float:
    """With whole degrees of freedom it is a finite sum, so diagnostics need no scipy."""
    if not (dof and value > 0):
        return 1.0 if dof and value == 0 else math.nan
    half, powers = value / 2, np.arange(dof % 2, dof, 2) / 2
    terms = (math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
    return dof % 2 * math.erfc(math.sqrt(half)) + sum(terms)


def _cumulative_sums(recursive: Array, is_normal: bool) -> dict[str, Any]:
    known = np.isfinite(recursive)
    values, count = recursive[known], known.sum()
    so_far, half = np.arange(1, count + 1), max(count / 2 - 1, 1)
    # Edgerton and Wells's approximation of Durbin's table, for 5% on two sides.
    limit = 1.3581015 / half**0.5 - 0.6701218 / half - 0.8858694 / half**1.5
    if not is_normal:  # The table is for squares whose variance is twice their mean's square.
        limit *= np.std(values**2) / (math.sqrt(2) * np.mean(values**2) or np.nan)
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
