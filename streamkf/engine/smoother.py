"""A stream's estimates, improved by the readings that came after them."""

import math
from collections import deque
from collections.abc import Sequence

from msgspec.structs import replace

from streamkf.engine.records import Estimate, Record
from streamkf.engine.rules import Rule
from streamkf.engine.stream import Feed, Stream, as_readings
from streamkf.filters.streams import Streams
from streamkf.filters.tape import Tape
from streamkf.kernel._native import Depth
from streamkf.models.base import Model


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

    def revise(self) -> None:
        if self._kept:
            filters = Streams(self._rule.model, self._rule.robust)
            readings = as_readings([feed for _, feed in self._kept])
            tape = filters.trace(0, readings, Depth.LINKS, output_count=0).tape
            _revise(filters.model, tape, self._kept)


class Lagged:
    """Gives each reading again on a stream of its own, once `lag` more have come."""

    def __init__(self, rule: Rule, output: Stream) -> None:
        self._filters, self._output = Streams(rule.model, rule.robust), output
        self._waiting: deque[tuple[Estimate, Feed]] = deque()
        self._lag = rule.lag
        self._tape: Tape | None = None

    def take(self, estimate: Estimate, feed: Feed, records: list[Record]) -> None:
        newest = self._filters.trace(0, as_readings([feed]), Depth.LINKS, output_count=0).tape
        self._tape = tape = self._tape.followed_by(newest) if self._tape else newest
        self._waiting.append((replace(estimate, stream=self._output.name), feed))
        if len(self._waiting) > self._lag:
            oldest, _ = first = self._waiting.popleft()
            _revise(self._filters.model, tape, [first])
            self._tape = tape.without_first(1)
            self._output.estimate = oldest
            self._output.readings += not math.isnan(oldest.value)
            records.append(oldest)
