"""What comes out of the engine: estimates as columns, and a few alerts."""

import bisect
import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamkf.engine.foresight import Foresight
from streamkf.engine.readings import times_of
from streamkf.engine.records import FIGURES, Alert, Estimate, Record
from streamkf.engine.rows import Rows, foreseen_of, joined, numbers_of, row_type
from streamkf.kernel._native import STATUSES, json_lines

_Runs = Iterable[tuple[str, int, int]]
_NO_ROWS = np.empty(0, row_type(0, 0))
_STATUS_NAMES = np.array(STATUSES, object)
_JSON = msgspec.json.Encoder()


@dataclass(eq=False)
class Results:
    """Estimates in their order: each one's stream, unit and row, whose columns include FIGURES.

    Each alert has the place of the estimate that it follows, or -1 if it comes before them all.
    """

    names: list[str]
    units: list[str]
    rows: Rows
    alerts: list[tuple[int, Alert]]
    foresights: dict[int, Foresight] = field(default_factory=dict)  # By place, where there is one.

    @classmethod
    def joined(cls, parts: Sequence[Self], kind: np.dtype[np.void]) -> Self:
        whole = cls([], [], joined([part.rows for part in parts], kind), [])
        for part in parts:
            start = len(whole.names)
            whole.alerts += [(start + place, alert) for place, alert in part.alerts]
            whole.foresights |= {start + place: each for place, each in part.foresights.items()}
            whole.names += part.names
            whole.units += part.units
        return whole

    @classmethod
    def of_alerts(cls, alerts: Iterable[Alert]) -> Self:
        return cls([], [], _NO_ROWS, [(-1, alert) for alert in alerts])

    def select(self, places: list[int]) -> Self:
        """The estimates at these rising places, and all the alerts."""
        names, units = [self.names[i] for i in places], [self.units[i] for i in places]
        alerts = [(bisect.bisect(places, place) - 1, alert) for place, alert in self.alerts]
        known = self.foresights
        foresights = {new: known[old] for new, old in enumerate(places) if old in known}
        return type(self)(names, units, self.rows.take(places), alerts, foresights)

    def statuses(self) -> list[str]:
        names: list[str] = _STATUS_NAMES[self.rows["status"].astype(np.intp)].tolist()
        return names

    def by_stream(self, wanted: NDArray[np.bool_]) -> tuple[NDArray[np.intp], _Runs]:
        """The wanted places, sorted by stream, and each stream's name, start and stop in those."""
        places = wanted.nonzero()[0]
        if not len(places):
            return places, ()
        places = places[self.rows["stream"][places].argsort(kind="stable")]
        streams = self.rows["stream"][places]
        starts = [0, *((streams[1:] != streams[:-1]).nonzero()[0] + 1).tolist()]
        names = map(self.names.__getitem__, places[starts].tolist())
        return places, zip(names, starts, [*starts[1:], len(places)], strict=True)

    def json_lines(self) -> bytes:
        """The `records` as msgspec would write them, a line each, but with no objects made."""
        if self.foresights:
            return _JSON.encode_lines(self.records)
        parts, start = list[bytes](), 0
        for place, alert in self.alerts:
            parts += self._estimate_lines(start, place + 1), _JSON.encode(alert), b"\n"
            start = place + 1
        return b"".join([*parts, self._estimate_lines(start, len(self.names))])

    def _estimate_lines(self, start: int, stop: int) -> bytes:
        names, units, rows = self.names[start:stop], self.units[start:stop], self.rows[start:stop]
        return json_lines(names, units, numbers_of(rows), _JSON.encode)

    @cached_property
    def estimates(self) -> list[Estimate]:
        """They are made only when a sink asks, and once for all sinks."""
        figures = (self.rows[name].tolist() for name in FIGURES)
        columns: list[Any] = [self.names, times_of(self.rows), *figures, self.statuses()]
        columns += self.units, self.rows["noise"].tolist()
        estimates = list(itertools.starmap(Estimate, zip(*columns, strict=True)))
        for place, foresight in self.foresights.items():
            foresight.add_to(estimates[place], foreseen_of(self.rows, place, foresight.size))
        return estimates

    @cached_property
    def records(self) -> list[Record]:
        """The estimates and the alerts, in order."""
        records: list[Record] = list(self.estimates)
        for place, alert in reversed(self.alerts):
            records.insert(place + 1, alert)
        return records


Outgoing = list[tuple[str, Results]]  # Each with the source that it stems from.
