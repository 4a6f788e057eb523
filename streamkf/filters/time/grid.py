"""The steps between the dates of a series: how long one is, and how many each row is on."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamkf.filters.time.dates import Times
from streamkf.models.checks import Array
from streamkf.models.durations import DAY, HOUR, MONTH

# Of a step: what a date may be off by. February is 8% short, and a clock's jitter is allowed too.
SLACK = 0.2
_LONGEST_CHECKED = 10  # Steps. Over a longer gap, a small error in the step outgrows the slack.
# Of the gaps, those of one step. With fewer, the step is only the precision of uneven stamps.
_LEAST_SINGLE_SHARE = 0.25
_MONTH_SLACK = 2 * DAY  # For the mean of a few months. Four weeks are further off.
_LEAP_CYCLE = 4  # So many months, quarters or years in a row are never all of one length.
_WORKING_WEEK, _CALENDAR_WEEK, _CALENDAR_YEAR = 5, 7, 365  # In days.


class Grid(NamedTuple):
    """Dates as steps from the first."""

    step: float  # In seconds. NaN if a step has no one length.
    places: Array | None  # None if each row is one step after the last.
    is_even: bool = True  # Each row is on a whole step.
    working_days: bool = False


def grid_of(
    dates: Times, periods: Collection[float] = (), is_complete: bool = False
) -> Grid | None:
    """None if the dates are not in order, or show no step.

    `periods` are those of the model's cycles, in steps. They tell whether hours or days that never
    have a reading count as steps. If the dates are known to be `complete`, no row is missing.
    """
    gaps = np.diff(dates.values.ravel())
    if not (gaps >= 0).all() or not gaps.any():
        return None
    step = _step_in(gaps)
    steps = np.round(gaps / step)
    is_off = (np.abs(gaps / step - steps) > SLACK) & (steps <= _LONGEST_CHECKED)
    if is_off.any() or not steps.all() or np.mean(steps == 1) < _LEAST_SINGLE_SHARE:
        if is_complete:
            return Grid(np.nan, None)
        step = float(np.median(gaps[gaps > 0]))
        return Grid(step, _summed(gaps / step), is_even=False)
    if (steps == 1).all():
        return Grid(step, None)
    if step == DAY and (working := _working_days(dates, periods)):
        return working
    if is_complete or any(_is_a_day_of_rows(period, dates, step) for period in periods):
        return Grid(np.nan, None)
    return Grid(step, _summed(steps))


def days_of(wall_seconds: Array | float) -> NDArray[np.datetime64]:
    return np.asarray(np.floor(np.divide(wall_seconds, DAY)), np.int64).astype("M8[D]")


def _step_in(gaps: Array) -> float:
    """The shortest usual gap. Near a whole number of months or days, it is exactly that."""
    shortest = gaps[gaps > 0].min()
    singles = gaps[(gaps > 0) & (gaps < shortest * (1 + SLACK) / (1 - SLACK))]
    step = float(singles[0] if (singles == singles[0]).all() else singles.mean())
    may_be_months = len(singles) < _LEAP_CYCLE or np.ptp(singles) > HOUR
    months = round(step / MONTH)
    if may_be_months and months and abs(step - months * MONTH) < _MONTH_SLACK:
        return months * MONTH
    if (days := round(step / DAY)) and abs(step - days * DAY) <= HOUR:  # The clocks may change.
        return days * DAY
    return step


def _working_days(dates: Times, periods: Collection[float]) -> Grid | None:
    """Markets and offices count only their open days. A week's cycle needs the closed ones too."""
    days = days_of(dates.values + dates.offsets).ravel()
    counts_weekends = any(each == _CALENDAR_WEEK or each >= _CALENDAR_YEAR for each in periods)
    steps = np.busday_count(days[:-1], days[1:])
    skips_weekend = (steps < np.diff(days).astype(int)).any()
    if counts_weekends or not skips_weekend or not np.is_busday(days).all():
        return None
    counts_holidays = _WORKING_WEEK in periods and (steps > 1).any()
    return Grid(DAY, _summed(steps) if counts_holidays else None, working_days=True)


def _is_a_day_of_rows(period: float, dates: Times, step: float) -> bool:
    """Whether so many rows make whole days, and so many steps don't, as with opening hours."""
    rows, wall = int(period), (dates.values + dates.offsets).ravel()
    if rows != period or rows >= len(wall) or step >= DAY:
        return False

    def is_whole_days(seconds: float) -> bool:
        return abs(seconds - max(round(seconds / DAY), 1) * DAY) <= SLACK * step

    usual = float(np.median(wall[rows:] - wall[:-rows]))
    return is_whole_days(usual) and not is_whole_days(period * step)


def _summed(steps: NDArray[np.number]) -> Array:
    return np.concatenate([[0.0], np.cumsum(steps, dtype=float)])
