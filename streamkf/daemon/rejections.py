"""The count of what was refused, and the few log lines about it."""

import logging
import time
from collections import Counter

from streamkf.errors import PayloadError

log = logging.getLogger(__name__)

_REMINDER_SECONDS = 86400.0


class Rejections:
    def __init__(self, shown: int = 1) -> None:
        """The first `shown` of each reason are logged, and after that one a day."""
        self._shown = shown
        self.counts: Counter[str] = Counter()
        self._logged_at: dict[str, float] = {}

    def add(self, error: PayloadError, count: int = 1) -> None:
        before = self.counts[error.reason]
        self.counts[error.reason] += count
        if before < self._shown:
            more = " Any more like it are only counted." if before + 1 == self._shown else ""
            log.warning("Skipped (%s): %s%s", error.reason, error, more)
            self._logged_at[error.reason] = time.monotonic()
        elif time.monotonic() - self._logged_at[error.reason] > _REMINDER_SECONDS:
            log.warning("Skipped (%s), %d times so far: %s", error.reason, before + count, error)
            self._logged_at[error.reason] = time.monotonic()
