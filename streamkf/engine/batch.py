"""A batch, and the three stages that every reading goes through. native/ does most of each."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from streamkf.engine import python_models
from streamkf.engine.records import Alert
from streamkf.engine.rows import Rows, has_states, numbers_of
from streamkf.engine.states import note_states
from streamkf.engine.stream import Stream
from streamkf.errors import PayloadError, Reject
from streamkf.kernel import _native
from streamkf.monitor.wording import Subject


@dataclass(slots=True)
class Batch:
    """Readings on their way through the engine: each one's stream, unit and row."""

    streams: list[Stream]
    units: list[str]
    rows: Rows
    alerts: list[tuple[int, Alert]] = field(default_factory=list)  # By their readings' places.

    def run(self, reject: Reject, seat: Callable[[Stream], None]) -> None:
        self.filter(self.prepare(), reject)
        self.conclude(reject, seat)

    def prepare(self) -> list[int]:
        """Give each reading its filter's time and value. Returns the places where a time jumps."""
        return _native.prepare(self.streams, numbers_of(self.rows))

    def filter(self, jumps: list[int], reject: Reject) -> None:
        """A jump saves or restores a filter, so the readings before it are filtered first.

        States are read from a filter before it takes its next reading.
        """
        each = enumerate(self.streams if has_states(self.rows) else ())
        after_states = [place + 1 for place, stream in each if stream.group.rule.states]
        for start, stop in itertools.pairwise(sorted({0, *jumps, *after_states, len(self.rows)})):
            streams, rows = self.streams[start:stop], self.rows[start:stop]
            if jump := int(rows["jump"][0]):
                streams[0].follow_jump(jump)
            for place in _native.filter(streams, numbers_of(rows)):
                python_models.step(streams[place], rows[place : place + 1], reject)
            if after_states:
                note_states(streams[-1], rows[-1:])

    def conclude(self, reject: Reject, seat: Callable[[Stream], None]) -> None:
        """Turn the filters' outputs into estimates, and the monitors' findings into alerts.

        A stream that is ready to have peers is passed to `seat`.
        """

        def tell(place: int, found: _native.Finding) -> None:
            stream, row = self.streams[place], self.rows[place]
            time = None if math.isnan(row["time"]) else float(row["time"])
            try:
                subject = Subject(stream.name, self.units[place], stream.peers_at(found.peers))
                change = stream.incidents.open.get("change")
                told = stream.incidents.report(subject, found, time, time, int(row["readings"]))
                has_ended = "change" not in stream.incidents.open
                if change and has_ended and stream.group.native.has_detector:
                    stream.keep_signature(change.id)
                self.alerts += [(place, alert) for alert in told]
            except Exception as error:
                reject(failure_of(stream, error))

        _native.conclude(self.streams, numbers_of(self.rows), tell, lambda i: seat(self.streams[i]))

    def select(self, places: Sequence[int]) -> Self:
        """These readings, in this order, with their alerts."""
        moved = {old: new for new, old in enumerate(places)} if self.alerts else {}
        alerts = [(moved[place], alert) for place, alert in self.alerts]
        alerts.sort(key=lambda pair: pair[0])
        streams, units = [self.streams[i] for i in places], [self.units[i] for i in places]
        return type(self)(streams, units, self.rows.take(places), alerts)


def failure_of(stream: Stream, error: Exception) -> PayloadError:
    """A bug must not stop the daemon: a broker would send the same reading again, for good."""
    detail = f"{stream.name!r} failed with {error!r}. Report this as a bug."
    return PayloadError("stream_failed", detail)
