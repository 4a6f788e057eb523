"""The times of the week in which a stream's alerts are muted."""

from datetime import datetime, tzinfo
from typing import NamedTuple

DAY_MINUTES = 24 * 60


class QuietHours(NamedTuple):
    """One stretch of local time, which starts on each of some weekdays."""

    days: frozenset[int]  # Monday is 0.
    start: int  # Minutes after midnight.
    end: int  # Past DAY_MINUTES if it ends on the next day.
    zone: tzinfo | None = None  # None is the host's.

    def holds_at(self, time: float) -> bool:
        local = datetime.fromtimestamp(time, self.zone)
        day, minute = local.weekday(), 60 * local.hour + local.minute
        began_today = day in self.days and self.start <= minute < self.end
        return began_today or ((day - 1) % 7 in self.days and minute + DAY_MINUTES < self.end)
