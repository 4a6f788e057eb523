"""Readings on their way through the kernel, which takes each model's share in one call."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np

from streamkf.engine.records import Reading, Record
from streamkf.engine.stream import Feed, Stream, Waiting
from streamkf.errors import PayloadError
from streamkf.filters.streams import Readings
from streamkf.kernel._native import OUTPUTS, STATUSES
from streamkf.monitor.changes import Report


class Batch:
    def __init__(self, now: float, skew: float, reject: Callable[[PayloadError], None]) -> None:
        self.records: list[Record] = []
        self._now, self._skew, self._reject = now, skew, reject
        self._waiting: list[tuple[Stream, float | None, Feed]] = []

    def add(self, stream: Stream, reading: Reading) -> None:
        value, stamp, arrived = reading.value, reading.time, reading.arrived
        if (unit := reading.unit) and (unit := unit + "/s" * stream.rule.counter) != stream.unit:
            if any(waiting is stream for waiting, _, _ in self._waiting):
                self.run()  # Those before it keep the unit that they had.
            stream.unit = unit
        feed = Feed(value, stamp, arrived)
        if arrived and stamp is not None:
            stamp += self._skew
        if (backlogs := stream.group.backlogs) is not None:
            backlogs.add(stream, Waiting(stamp, feed, self._now))
        else:
            feed = stream.prepare(feed, self._now, self.run)  # This may empty the list.
            self._waiting.append((stream, stamp, feed))

    def run(self) -> None:
        """Add an estimate for each reading, in order, each followed by the alerts it decided."""
        taken, self._waiting = self._waiting, []
        shares = defaultdict(list)
        for index, (stream, _, _) in enumerate(taken):
            if not stream.evidence:
                shares[stream.group].append(index)

        outputs, codes = np.empty((len(taken), len(OUTPUTS))), np.zeros(len(taken), np.uint8)
        found: dict[int, Report] = {}
        for group, indices in shares.items():
            rows = np.array([taken[index][0].row for index in indices], np.int64)
            values, times, arrived, *_ = zip(*(taken[index][2] for index in indices), strict=True)
            given = Readings(
                np.array(values, np.float64),
                np.array(times, np.float64),
                arrived=np.array(arrived, np.bool_),
            )
            results = group.filters.run(rows, *given[:4], output_count=len(OUTPUTS))
            outputs[indices], codes[indices] = results.outputs[..., 0].T, results.statuses[:, 0]
            found |= {indices[i]: what for i, what in group.detect(rows, given, results).items()}

        each = zip(taken, codes.tolist(), outputs.tolist(), strict=True)
        for index, ((stream, stamp, feed), code, row) in enumerate(each):
            try:
                if stream.evidence:  # It acts on the filter between readings.
                    stream.report(stamp, feed, *stream.take(feed), self.records)
                else:
                    stream.report(stamp, feed, STATUSES[code], row, found.get(index), self.records)
            except Exception as error:
                # A broker would send the reading again after a crash, and so stop all for good.
                detail = f"{stream.name!r} failed with {error!r}. Report this as a bug."
                self._reject(PayloadError("stream_failed", detail))
