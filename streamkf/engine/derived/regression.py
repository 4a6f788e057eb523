"""One stream explained by others."""

import math

from msgspec import Struct
from msgspec.structs import replace

from streamkf.engine.records import Estimate, Record
from streamkf.engine.stream import Feed, Output

_Stamped = tuple[float | None, Feed]


class RegressionPairer(Struct, array_like=True, tag="regressor"):
    """Pairs each reading of source 0 with the latest values of the other sources.

    In a table's row or a message, an input may stand after the reading that it belongs to. So a
    reading waits for the inputs that came just after the last one, under the same time.
    """

    latest: list[_Stamped | None]
    trailing: set[int] = set()
    awaited: set[int] = set()
    waiting: _Stamped | None = None

    def take(
        self, output: Output, source: int, estimate: Estimate, feed: Feed, records: list[Record]
    ) -> None:
        newest = (stamp := estimate.time), Feed(estimate.value, feed.time, feed.arrived)
        if source == 0:
            self._release(output, records)
            self.waiting, self.awaited = newest, set(self.trailing)
        else:
            target, before = self.latest[0], self.latest[source]
            if target is None or target[0] != stamp:
                self.trailing.discard(source)
                self._release(output, records)
            elif before is None or before[0] != stamp:
                self.trailing.add(source)
            self.awaited.discard(source)
        self.latest[source] = newest
        if not self.awaited:
            self._release(output, records)

    def _release(self, output: Output, records: list[Record]) -> None:
        if self.waiting is None:
            return
        (stamp, feed), self.waiting = self.waiting, None
        if stream := output(feed.time):
            inputs = tuple(each[1].value if each else math.nan for each in self.latest[1:])
            stream.submit(stamp, replace(feed, inputs=inputs), records)
