"""The steps that follow a series: their labels, and how far ahead each is on the filter's clock."""

import math
import numbers
from typing import Any, NamedTuple

import numpy as np

from streamkf.analysis.series import Series
from streamkf.extras import require
from streamkf.filters.core import FilterCore
from streamkf.filters.time.dates import Kind, read_times
from streamkf.filters.time.grid import SLACK, grid_of
from streamkf.filters.time.placing import dates_in
from streamkf.models import checks
from streamkf.models.durations import DAY, MONTH

_MOST_STEPS = 10**7  # More is most likely a number of seconds, and would fill memory.


class Future(NamedTuple):
    """The labels of the steps to come, and the same steps as a filter's `forecast` takes them."""

    index: Any
    ahead: Any


def past_index(series: Series) -> Any:
    """What names each reading: its `t`, or else y's index, or else its row."""
    pandas = require("pandas", "A frame or a plot")
    if series.t is None or _are_index_dates(series):
        index = series.labels.index
        return pandas.RangeIndex(len(series.y)) if index is None else index
    given = pandas.Index(np.ravel(series.t) if np.ndim(series.t) != 1 else series.t)
    return pandas.DatetimeIndex(given) if given.inferred_type == "date" else given


def future_of(series: Series, core: FilterCore, until: Any) -> Future:
    """So many steps, or each step up to a date or the end of a length of time."""
    past = past_index(series)
    if isinstance(until, numbers.Real):
        return _next_steps(series, past, checks.count(until, "ahead", _MOST_STEPS))
    if np.ndim(until):
        raise ValueError(
            'ahead has several entries. Give one: a number of steps, a length of time such as "2d",'
            " or the last date. For horizons of your own, use final.forecast(...)."
        )
    first = np.zeros((), np.int64)
    end = float(core.horizons(first, until))
    step = float(core.horizons(first, _next_steps(series, past, 1).ahead[0]))
    if end < (1 - SLACK) * step:
        raise ValueError(
            f"ahead is {until!r}, which ends before the next step. Give a number of steps, or a "
            'longer time. In a length of time, "m" is minutes: for months write "3 months".'
        )
    enough = checks.count(2 * math.ceil(end / step) + 1, "The steps until ahead", 2 * _MOST_STEPS)
    future = _next_steps(series, past, enough)
    horizons = core.horizons(np.zeros(enough, np.int64), future.ahead)
    count = np.count_nonzero(horizons <= end + SLACK * step)
    return Future(future.index[:count], future.ahead[:count])


def _are_index_dates(series: Series) -> bool:
    """Whether `t` is the index's dates, which may know their frequency."""
    dates = dates_in(series.labels.index)
    return dates is not None and np.array_equal(dates.values, series.times)  # type: ignore[arg-type]


def _next_steps(series: Series, past: Any, count: int) -> Future:
    index, steps = _continued(past, count), np.arange(1.0, count + 1)
    if series.placing.counts_steps:
        return Future(index, steps)
    if read_times(past[-1:], "t").kind is Kind.DATE:
        return Future(index, index)
    return Future(index, index - past[-1])


def _continued(past: Any, count: int) -> Any:
    """The next labels. Those that have no order to go on in give way to row numbers."""
    pandas = require("pandas", "A frame or a plot")
    if past.inferred_type in ("date", "datetime"):
        past = pandas.DatetimeIndex(past)
    if isinstance(past, pandas.PeriodIndex):
        return pandas.period_range(past[-1] + 1, periods=count, name=past.name)
    if isinstance(past, pandas.DatetimeIndex) and (step := past.freq or _date_step(past)):
        return pandas.date_range(past[-1], periods=count + 1, freq=step, name=past.name)[1:]
    if past.dtype.kind in "iufm" and past.is_monotonic_increasing and past[0] < past[-1]:
        gaps = np.sort(np.diff(past.unique()))
        typical = gaps[(len(gaps) - 1) // 2]
        return pandas.Index(past[-1] + typical * np.arange(1, count + 1), name=past.name)
    return pandas.RangeIndex(len(past), len(past) + count)


def _date_step(past: Any) -> Any:
    """A pandas offset, or None if the dates show no step."""
    pandas = require("pandas", "A frame or a plot")
    grid = grid_of(read_times(past, "t"))
    if grid is None:
        return None
    if grid.working_days:
        return pandas.offsets.BusinessDay()
    if grid.is_even and math.isclose(months := round(grid.step / MONTH), grid.step / MONTH):
        is_at_ends = past.is_month_end.all()
        return pandas.offsets.MonthEnd(months) if is_at_ends else pandas.DateOffset(months=months)
    if grid.is_even and grid.step % DAY == 0:
        return pandas.DateOffset(days=round(grid.step / DAY))
    return pandas.Timedelta(microseconds=max(round(grid.step * 1e6), 1))
