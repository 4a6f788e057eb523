"""A stream's estimates, improved by the readings that came after them."""

import math
from collections import deque
from collections.abc import Sequence

from msgspec.structs import replace

from streamkf.engine.records import Estimate, Record
from streamkf.engine.rules import Rule
from streamkf.engine.stream import Feed, Stream, as_readings
from streamkf.filters.core import FilterCore
from streamkf.filters.tape import Tape
from streamkf.kernel._native import Depth
from streamkf.models.base import Model

_NEWEST, _GIVEN = 0, 1  # A filter that has had every reading, and one without those that wait.


def _revise(model: Model, tape: Tape, kept: Sequence[tuple[Estimate, Feed]]) -> None:
    """The first estimates of a tape, given all of it."""
    moments = tape.moments()
    figures = moments.signal[:, 0], moments.signal_sd[:, 0], model._rates(moments.mean).ravel()
    for (estimate, feed), mean, sd, rate in zip(kept, *(f.tolist() for f in figures), strict=False):
        estimate.mean, estimate.sd, estimate.rate = mean + feed.offset, sd, rate


class Smoother:
    """Keeps every reading, and runs them again at the end."""

    def __init__(self, rule: Rule) -> None:
        self._rule = rule
        self._kept: list[tuple[Estimate, Feed]] = []

    def keep(self, estimate: Estimate, feed: Feed, _: list[Record]) -> None:
        self._kept.append((estimate, feed))

    def rewind(self) -> None:
        del self._kept[-1:]

    def revise(self) -> None:
        if self._kept:
            filters = FilterCore(self._rule.model, self._rule.robust)
            readings = as_readings([feed for _, feed in self._kept])
            tape = filters.trace(0, readings, Depth.LINKS, output_count=0).tape
            _revise(filters.model, tape, self._kept)


class Lagged:
    """Gives each reading again on a stream of its own, once `lag` more have come."""

    def __init__(self, rule: Rule, output: Stream) -> None:
        self._filters, self.output = FilterCore(rule.model, rule.robust), output
        self._filters.rows.grow(2)
        self.waiting: deque[tuple[Estimate, Feed]] = deque()
        self._lag = rule.lag
        self._tape: Tape | None = None

    def take(self, estimate: Estimate, feed: Feed, records: list[Record]) -> None:
        newest = self._trace(_NEWEST, [feed])
        self._tape = self._tape.followed_by(newest) if self._tape else newest
        self.waiting.append((replace(estimate, stream=self.output.name), feed))
        while len(self.waiting) > self._lag:
            oldest, feed = first = self.waiting.popleft()
            _revise(self._filters.model, self._tape, [first])
            self._tape = self._tape.without_first(1)
            self._trace(_GIVEN, [feed])
            self.output.estimate = oldest
            self.output.readings += not math.isnan(oldest.value)
            records.append(oldest)

    def given_row(self) -> bytes:
        return self._filters.rows.dump(_GIVEN, 1)

    def resume(self, given_row: bytes, waiting: Sequence[tuple[Estimate, Feed]]) -> None:
        for row in (_NEWEST, _GIVEN):
            self._filters.rows.restore(row, given_row)
        self.waiting = deque(waiting)
        self._tape = self._trace(_NEWEST, [feed for _, feed in waiting]) if waiting else None

    def rewind(self) -> None:
        self.resume(self.given_row(), list(self.waiting)[:-1])

    def _trace(self, row: int, feeds: Sequence[Feed]) -> Tape:
        return self._filters.trace(row, as_readings(feeds), Depth.LINKS, output_count=0).tape
