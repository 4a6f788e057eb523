"""A way to keep Python's cycle collector off the streams: to walk 100,000 takes it 100 ms."""

import gc

_STREAMS_AT_ONCE = 2000  # New ones between freezes, so a collection walks no more than these.


class Freezer:
    """A switch that hides what exists from the collector as the streams grow in number.

    What is frozen is freed as usual, unless it is in a cycle. So only a new record number of
    streams freezes more, and what that can leak is bounded.
    """

    def __init__(self) -> None:
        self._streams = 0

    def note(self, streams: int) -> None:
        if streams > self._streams + _STREAMS_AT_ONCE:
            self._streams = streams
            gc.collect()
            gc.freeze()

    def thaw(self) -> None:
        """Call it when an engine is dropped, since that is one large cycle."""
        self._streams = 0
        gc.unfreeze()
