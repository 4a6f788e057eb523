"""The count of what was refused, and the few log lines about it."""

import logging
from collections import Counter

from streamkf.errors import PayloadError

log = logging.getLogger(__name__)


class Rejections:
    def __init__(self, shown: int = 1) -> None:
        """The first `shown` of each reason are logged."""
        self._shown = shown
        self.counts: Counter[str] = Counter()

    def add(self, error: PayloadError, count: int = 1) -> None:
        before = self.counts[error.reason]
        self.counts[error.reason] += count
        if before < self._shown:
            more = " Any more like it are only counted." if before + 1 == self._shown else ""
            log.warning("Skipped (%s): %s%s", error.reason, error, more)
