"""Several streams as one vector."""

import math

from msgspec import Struct

from streamkf.engine.records import Estimate, Record
from streamkf.engine.stream import Feed, Output


class VectorAssembler(Struct, array_like=True, tag="gatherer"):
    """A vector is whole once each source has a new reading. It goes as it is if one comes twice."""

    values: list[float | None]
    latest: tuple[float | None, Feed] | None = None

    def take(
        self, output: Output, source: int, estimate: Estimate, feed: Feed, records: list[Record]
    ) -> None:
        if self.values[source] is not None:
            self._release(output, records)
        self.values[source], self.latest = estimate.value, (estimate.time, feed)
        if None not in self.values:
            self._release(output, records)

    def _release(self, output: Output, records: list[Record]) -> None:
        assert self.latest
        stamp, feed = self.latest
        vector = tuple(math.nan if value is None else value for value in self.values)
        self.values = [None] * len(vector)
        if stream := output(feed.time):
            own = vector[stream.rule.member or 0]
            stream.submit(stamp, Feed(own, feed.time, feed.arrived, vector), records)
