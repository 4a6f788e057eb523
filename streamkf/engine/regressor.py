"""One stream explained by others."""

import math
from collections.abc import Callable

from streamkf.engine.records import Estimate, Reading, Record
from streamkf.engine.stream import Feed, Stream


class Regressor:
    """Pairs each reading of source 0 with the latest values of the other sources.

    In a table's row or a message, an input may stand after the reading that it belongs to. So a
    reading waits for the inputs that came just after the last one, under the same time.
    """

    def __init__(self, sources: int, stream_for: Callable[[float | None], Stream | None]) -> None:
        self._stream_for = stream_for
        self._latest: list[Feed | None] = [None] * sources
        self._trailing: set[int] = set()
        self._awaited: set[int] = set()
        self._waiting: Feed | None = None

    def take(self, source: int, estimate: Estimate, feed: Feed, records: list[Record]) -> None:
        feed = Feed(estimate.value, feed.time, feed.arrived)
        if source == 0:
            self._release(records)
            self._waiting, self._awaited = feed, set(self._trailing)
        else:
            target, before = self._latest[0], self._latest[source]
            if target is None or target.time != feed.time:
                self._trailing.discard(source)
                self._release(records)
            elif before is None or before.time != feed.time:
                self._trailing.add(source)
            self._awaited.discard(source)
        self._latest[source] = feed
        if not self._awaited:
            self._release(records)

    def _release(self, records: list[Record]) -> None:
        feed, self._waiting = self._waiting, None
        if feed and (stream := self._stream_for(feed.time)):
            feed = feed._replace(inputs=tuple(f.value if f else math.nan for f in self._latest[1:]))
            stream.report(Reading(stream.name, *feed[:3]), *stream.take(feed), records, feed)
