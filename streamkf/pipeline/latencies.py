"""How long messages take."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence

from streamkf.ingest.message import Lines, Message


class Latencies:
    """A histogram of the seconds from a message's arrival until its records are ready."""

    BOUNDS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 2.0, 10.0)  # Of buckets.

    def __init__(self) -> None:
        self.counts = [0] * (len(self.BOUNDS) + 1)
        self.total = 0.0

    def add(self, messages: Sequence[Message], now: float) -> None:
        if type(messages) is Lines:
            self.note(now - messages.arrival, len(messages))
            return
        for arrival, count in Counter([m.arrival for m in messages if not m.retained]).items():
            self.note(now - (arrival or now), count)

    def note(self, seconds: float, count: int) -> None:
        self.counts[bisect_left(self.BOUNDS, seconds)] += count
        self.total += max(seconds, 0.0) * count
