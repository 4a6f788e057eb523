"""The place in time of each reading of a whole series, from `t` or from the index of y."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from streamkf.filters.arrays import for_each
from streamkf.filters.time import doubts
from streamkf.filters.time.dates import Kind, Times, read_times
from streamkf.filters.time.grid import Grid, grid_of
from streamkf.filters.time.timescale import Calendar, Timescale
from streamkf.models.auto import Auto
from streamkf.models.base import Model, Stepped
from streamkf.models.checks import Array

_CALLER = 5  # Frames from a warning here up to the call of `filter`, `smooth`, `loglik` or `fit`.


class Placing(NamedTuple):
    """Where the readings of a series are on their filter's clock."""

    times: Array | None  # None if each is one step after the last.
    timescale: Timescale
    interval: float = math.nan  # A step on that clock. NaN if the filter is to learn it.

    @property
    def counts_steps(self) -> bool:
        calendar = self.timescale.calendar
        return self.times is None or (calendar is not None and not calendar.in_seconds)


def place(model: Model, count: int, t: Any, index: Any) -> Placing:
    """`index` is that of y, if it is from pandas."""
    if t is not None:
        if model._length:
            raise ValueError("The model has matrices for each step, so it takes no t. Drop t.")
        return _by_times(model, count, read_times(t, "t"))
    dates = dates_in(index)
    if dates is None:
        if model._needs_time:
            raise doubts.no_times(model)
        return Placing(None, Timescale())
    if model._needs_time:
        return _by_times(model, count, dates)
    # A PeriodIndex has a frequency even where rows are missing.
    is_complete = getattr(index, "freq", None) is not None and index.inferred_type != "period"
    return _by_index(model, dates, is_complete)


def dates_in(index: Any) -> Times | None:
    """None if there is no index, or its labels are neither dates nor lengths of time."""
    kinds = "datetime64", "datetime", "date", "period", "timedelta64", "timedelta"
    if index is None or index.inferred_type not in kinds:
        return None
    try:
        return read_times(index, "y's index")
    except ValueError:  # pandas has periods that are beyond the range of its dates.
        return None


def _by_times(model: Model, count: int, given: Times) -> Placing:
    times = for_each(given.values, "t", (count,))
    if not (ordered := np.diff(times.ravel()) >= 0).all():
        raise ValueError(
            f"t[{np.argmin(ordered) + 1}] is missing, or before the one above it. "
            "Expected a time for each reading, in order: sort the readings by time."
        )
    placing, are_dates = Placing(times, Timescale(given.zone)), given.kind is not Kind.NUMBER
    fixes_step = are_dates and model._takes_whole_steps()
    if not (fixes_step or model._bare_lengths()) or not (grid := grid_of(given)):
        return placing
    if are_dates or grid.is_even:  # Uneven numbers may well be further apart than a cycle is long.
        doubts.check_bare_lengths(model, grid.step, are_dates)
    return placing._replace(interval=grid.step) if fixes_step and grid.is_even else placing


def _by_index(model: Model, dates: Times, is_complete: bool) -> Placing:
    """The default model runs on the dates themselves, and any other on the steps between them."""
    periods = [each.number for each in model._bare_lengths() if each.argument == "period"]
    by_rows = Placing(None, Timescale())
    if model._length or len(dates.values) < 2:
        return by_rows
    in_seconds = isinstance(model, Auto)
    grid = grid_of(dates, periods, is_complete and not in_seconds)
    needs_even_steps = periods or model._takes_whole_steps() or isinstance(model, Stepped)
    if grid is None or (needs_even_steps and not grid.is_even):
        doubt = doubts.uneven_index("are uneven" if grid else "are not in order")
        if periods:
            raise ValueError(doubt)
        warnings.warn(f"Each row is taken as one step. {doubt}", stacklevel=_CALLER)
        return by_rows
    if math.isnan(grid.step):
        return by_rows
    timescale = Timescale(dates.zone, _calendar(dates, grid, in_seconds))
    if in_seconds:
        return Placing(dates.values, timescale)
    return Placing(grid.places, timescale, interval=1.0)


def _calendar(dates: Times, grid: Grid, in_seconds: bool) -> Calendar:
    last_place = len(dates.values) - 1 if grid.places is None else grid.places[-1]
    last = float(dates.values[-1]), float(last_place), float(np.ravel(dates.offsets)[-1])
    return Calendar(grid.step, *last, grid.working_days, in_seconds)
