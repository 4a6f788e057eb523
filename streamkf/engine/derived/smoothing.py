"""A stream's estimates, improved by the readings that came after them."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from streamkf.engine.results import Results
from streamkf.engine.rows import Rows, inputs_of, is_taken, joined, numbers_of
from streamkf.engine.rules import Rule
from streamkf.engine.stream import Stream
from streamkf.filters.core import FilterCore, Observations
from streamkf.filters.tape import Tape
from streamkf.kernel._native import REWINDS, Depth

_NEWEST, _GIVEN = 0, 1  # A filter that has had every reading, and one without those that wait.


def smooth_all(rules: Mapping[str, Rule], parts: Sequence[Results]) -> None:
    """Change the estimates of these streams to what all their readings say."""
    rows = joined([part.rows for part in parts], parts[0].rows.dtype)
    names = [name for part in parts for name in part.names]
    order, runs = Results(names, [], rows, []).by_stream(np.ones(len(rows), bool))
    for name, start, stop in runs:
        if name in rules and rules[name].can_smooth:
            places = order[start:stop]
            kept = is_taken(rows[places])
            for rewind in np.flatnonzero(rows["jump"][places].astype(int) & REWINDS):
                kept[np.flatnonzero(kept[:rewind])[-1:]] = False
            own = rows[places[kept]]
            if len(own):
                core = rules[name].new_core(rules[name].robust)
                _revise(core, _trace(core, 0, own), own)
                rows[places[kept]] = own
    for part in parts:
        part.rows, rows = rows[: len(part.rows)], rows[len(part.rows) :]


class LaggedSmoother:
    """The maker of NAME/smoothed, which has each reading again once `lag` more have come."""

    def __init__(self, rule: Rule, output: Stream) -> None:
        self._core, self.output = rule.new_core(rule.robust), output
        self._core.rows.grow(2)
        self.waiting: deque[tuple[str, Rows]] = deque()  # Each reading's unit and row.
        self._lag = rule.lag
        self._tape: Tape | None = None

    def take(self, unit: str, row: Rows) -> Iterator[tuple[Stream, Rows]]:
        """The smoothed estimates that are due after this one."""
        if int(row["jump"].item()) & REWINDS:
            self.resume(self.given_filter(), list(self.waiting)[:-1])
        if not is_taken(row).item():
            return
        newest = _trace(self._core, _NEWEST, row)
        self._tape = self._tape.followed_by(newest) if self._tape else newest
        self.waiting.append((unit, row.copy()))
        while len(self.waiting) > self._lag:
            self.output.unit, oldest = self.waiting.popleft()
            _revise(self._core, self._tape, oldest)
            self._tape = self._tape.without_first(1)
            _trace(self._core, _GIVEN, oldest)
            self.output.show(numbers_of(oldest))
            yield self.output, oldest

    def given_filter(self) -> bytes:
        return self._core.rows.dump(_GIVEN, 1)

    def resume(self, given_filter: bytes, waiting: Sequence[tuple[str, Rows]]) -> None:
        for number in (_NEWEST, _GIVEN):
            self._core.rows.restore(number, given_filter)
        self.waiting, rows = deque(waiting), [row for _, row in waiting]
        self._tape = _trace(self._core, _NEWEST, joined(rows, rows[0].dtype)) if rows else None


def _trace(core: FilterCore, number: int, rows: Rows) -> Tape:
    """Run readings again through one of the core's filters, for their tape."""
    values, times, ratios = (rows[n].copy() for n in ("filter_value", "filter_time", "noise_ratio"))
    inputs = inputs_of(rows)[:, : core.model._regressors].copy() if core.model._regressors else None
    given = Observations(values, times, inputs, rows["arrived"] > 0, ratios)
    return core.trace(number, given, Depth.LINKS, output_count=0).tape


def _revise(core: FilterCore, tape: Tape, rows: Rows) -> None:
    """Change the estimates of a tape's first readings to what all of it says."""
    moments, count = tape.moments(), len(rows)
    mean, rows["sd"], rows["rate"] = core.model._estimates(
        moments.mean[:count],
        moments.signal[:count, 0],
        moments.signal_sd[:count, 0],
        inputs_of(rows),
    )
    rows["mean"] = mean + rows["offset"]
