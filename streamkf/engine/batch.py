"""Readings on their way through the kernel, which takes each model's share in one call."""

from collections import defaultdict
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from streamkf.engine.group import Group
from streamkf.engine.records import Estimate, Reading, Record
from streamkf.engine.stream import Feed, Stream, Waiting
from streamkf.errors import PayloadError
from streamkf.filters.core import Observations
from streamkf.kernel._native import OUTPUTS, STATUSES
from streamkf.models.checks import Array
from streamkf.monitor.kinds import Report

_FIGURES = [OUTPUTS.index(name) for name in ("mean", "sd", "rate", "forecast", "lower", "upper")]


class Batch:
    def __init__(self, now: float, skew: float, reject: Callable[[PayloadError], None]) -> None:
        self.records: list[Record] = []
        self._now, self._skew, self._reject = now, skew, reject
        self._streams: list[Stream] = []
        self._stamps: list[float | None] = []
        self._feeds: list[Feed] = []

    def add(self, stream: Stream, reading: Reading) -> None:
        stamp, arrived = reading.time, reading.arrived
        if (unit := reading.unit) and (unit := unit + "/s" * stream.rule.counter) != stream.unit:
            if stream in self._streams:
                self.run()  # Those before it keep the unit that they had.
            stream.unit = unit
        feed = Feed(reading.value, stamp, arrived)
        if (backlogs := stream.group.backlogs) is None:
            is_plain = stamp is not None and not (stream.mark or stream.quantity)
            if is_plain and (time := stream.timeline.step(stamp, arrived, self._now)) is not None:  # type: ignore[arg-type]
                feed.time = time
            else:
                feed = stream.prepare(feed, self._now, self.run)  # This may empty the lists.
        if arrived and stamp is not None:
            stamp += self._skew
        if backlogs is None:
            self._streams.append(stream)
            self._stamps.append(stamp)
            self._feeds.append(feed)
        else:
            backlogs.add(stream, Waiting(stamp, feed, self._now))

    def run(self) -> None:
        """Add an estimate for each reading, in order, each followed by the alerts it decided."""
        streams, stamps, feeds, records = self._streams, self._stamps, self._feeds, self.records
        self._streams, self._stamps, self._feeds = [], [], []
        values = [feed.value for feed in feeds]
        figures, codes, found = _filter(streams, values, feeds)
        estimates = map(
            Estimate,
            [stream.name for stream in streams],
            stamps,
            values,
            *figures.tolist(),
            [STATUSES[code] for code in codes.tolist()],
            [stream.unit for stream in streams],
        )
        for stream, feed, estimate, report in zip(streams, feeds, estimates, found, strict=True):
            try:
                if stream.evidence:  # It acts on the filter between readings.
                    stream.report(estimate.time, feed, *stream.take(feed), records)
                else:
                    stream.conclude(estimate, feed, report, records)
            except Exception as error:
                # A broker would send the reading again after a crash, and so stop all for good.
                detail = f"{stream.name!r} failed with {error!r}. Report this as a bug."
                self._reject(PayloadError("stream_failed", detail))


def _filter(
    streams: list[Stream], values: list[float], feeds: list[Feed]
) -> tuple[Array, NDArray[np.uint8], list[Report | None]]:
    """Each reading's figures, status and finding."""
    figures, codes = np.empty((len(_FIGURES), len(feeds))), np.zeros(len(feeds), np.uint8)
    found: list[Report | None] = [None] * len(feeds)
    rows = np.array([stream.row for stream in streams], np.int64)
    times = np.array([feed.time for feed in feeds], np.float64)
    arrived = np.array([feed.arrived for feed in feeds], np.bool_)
    numbers = np.array(values, np.float64)
    for group, share in _shares([stream.group for stream in streams]):
        if not group.rule.bayes_threshold:
            given = Observations(numbers[share], times[share], arrived=arrived[share])
            results = group.filters.run(rows[share], *given[:4], output_count=len(OUTPUTS))
            figures[:, share], codes[share] = (
                results.outputs[_FIGURES, :, 0],
                results.statuses[:, 0],
            )
            for index, report in group.detect(rows[share], given, results).items():
                found[share[index]] = report
    return figures, codes, found


def _shares(groups: list[Group]) -> Iterable[tuple[Group, NDArray[np.intp]]]:
    if len(set(groups)) == 1:
        return [(groups[0], np.arange(len(groups)))]
    places = defaultdict(list)
    for index, group in enumerate(groups):
        places[group].append(index)
    return [(group, np.array(share)) for group, share in places.items()]
