"""Forecasts from the end of a series, as a frame."""

from typing import Any

import numpy as np

from streamkf.analysis.future import future_of
from streamkf.analysis.intervals import checked_level, forecasts_at
from streamkf.analysis.series import Series
from streamkf.extras import require
from streamkf.filters.arrays import aligned, is_pandas
from streamkf.filters.core import FilterCore

_COLUMNS = "forecast", "forecast_sd", "lower", "upper", "mean", "sd"


def forecast_frame(series: Series, core: FilterCore, ahead: Any, x: Any, level: float) -> Any:
    """`core` has run over the series. With several series, each has its own group of columns."""
    pandas = require("pandas", "forecast_frame")
    level = checked_level(level)
    future = future_of(series, core, ahead)
    inputs, count = _inputs(series, x, future.index), len(future.index)
    frames = []
    for row in range(len(series.readings)):
        found = forecasts_at(core, np.full(count, row), future.ahead, inputs, level)
        for column in range(series.model._series):
            table = {name: getattr(found, name)[:, column] for name in _COLUMNS}
            frames.append(pandas.DataFrame(table, future.index))
    if series.y.ndim == 1:
        return frames[0]
    names = range(len(frames)) if series.labels.columns is None else series.labels.columns
    return pandas.concat(frames, axis=1, keys=names)


def _inputs(series: Series, x: Any, index: Any) -> Any:
    """The rows of x for the steps to come. It must have the columns of the series' x."""
    known = series.labels.inputs
    has_names = is_pandas(x) and x.ndim == 2 and any(isinstance(c, str) for c in x.columns)
    if has_names and (lacking := [name for name in known if name not in x.columns]):
        raise ValueError(f"x has no column {lacking[0]!r}. Give it {', '.join(known)}.")
    return aligned(x, "x", index, owner="the forecast")
