"""What the times and horizons that a filter is given mean on its clock."""

from collections.abc import Callable
from typing import Any

import msgspec
import numpy as np

from streamkf.filters.time import doubts
from streamkf.filters.time.dates import Kind, Times, Zone, as_local, read_times
from streamkf.filters.time.grid import SLACK, days_of
from streamkf.models.checks import Array
from streamkf.models.durations import DAY, YEAR

# A last time this near to 0, with a date this far after it, was counted from the first reading.
_NEAR_ZERO, _FAR_AHEAD = 5 * YEAR, 20 * YEAR


class Calendar(msgspec.Struct, frozen=True, array_like=True):
    """The dates of the steps of a filter that has run over a pandas index. It is stored."""

    step: float  # In seconds.
    last_date: float  # That of the index's last row, in seconds since 1970,
    last_place: float  # and the steps from the first row to that.
    offset: float  # Seconds that the clock on the wall was then ahead.
    working_days: bool
    in_seconds: bool  # The filter's clock has the dates themselves, and not their places.

    def of_dates(self, dates: Array) -> Array:
        """What the filter's clock reads at these."""
        if self.in_seconds:
            return dates
        steps = (dates - self.last_date) / self.step
        if self.working_days:
            known = np.where(np.isnan(dates), self.last_date, dates) + self.offset
            days = np.busday_count(days_of(self.last_date + self.offset), days_of(known))
            steps = np.where(np.isnan(dates), np.nan, days)
        elif self.step >= DAY:  # Months differ in length, and so do days when the clocks change.
            steps = np.where(np.abs(steps - steps.round()) <= SLACK / 2, steps.round(), steps)
        return np.asarray(self.last_place + steps)

    def of_numbers(self, numbers: Array) -> Array:
        """The same for a bare `t`, which goes on from the index's dates or from its row numbers."""
        is_date = np.abs(numbers - self.last_date) < np.abs(numbers - self.last_place)
        if self.in_seconds:
            dates = self.last_date + (numbers - self.last_place) * self.step
            return np.where(is_date, numbers, dates)
        return np.where(is_date, self.of_dates(numbers), numbers)


class Timescale(msgspec.Struct, array_like=True):
    """What a filter knows of its times, beside its clock. It is stored."""

    zone: Zone = Zone.UNIVERSAL  # That of its last date.
    calendar: Calendar | None = None

    def times(self, t: Any) -> Times:
        """The readings' `t`, on the filter's clock."""
        times = read_times(t, "t", self.zone)
        if times.kind is Kind.DATE:
            self.zone = times.zone
        if self.calendar is None:
            return times
        convert = self.calendar.of_numbers if times.kind is Kind.NUMBER else self.calendar.of_dates
        return Times(convert(times.values), Kind.NUMBER)

    def horizons(self, ahead: Any, last_times: Callable[[], Array]) -> Array:
        """How far the filter's clock goes on until `ahead`.

        `last_times` is what each filter's clock reads now, or NaN if it has had no times.
        """
        given, calendar = read_times(ahead, "ahead", self.zone, texts=True), self.calendar
        if given.kind is Kind.NUMBER:
            return (
                given.values * calendar.step if calendar and calendar.in_seconds else given.values
            )
        last = last_times()
        if given.kind is Kind.LENGTH:
            if calendar is None or calendar.in_seconds:
                return given.values
            if calendar.working_days:
                raise doubts.length_in_working_days()
            return given.values / calendar.step
        dates = self._in_own_zone(given).values
        if calendar:
            return calendar.of_dates(dates) - last
        if (is_counted := (np.abs(last) < _NEAR_ZERO) & (dates - last > _FAR_AHEAD)).any():
            raise doubts.date_after_numbers(np.broadcast_to(last, is_counted.shape)[is_counted][0])
        return np.asarray(dates - last)

    def _in_own_zone(self, dates: Times) -> Times:
        """A date that names no zone is in that of the readings."""
        if self.zone is Zone.NAMED and dates.zone in (Zone.UNNAMED, Zone.LOCAL):
            raise doubts.date_without_zone()
        return as_local(dates) if (self.zone, dates.zone) == (Zone.LOCAL, Zone.UNNAMED) else dates
