"""A model's states as streams of their own: NAME/STATE has an estimate for each one of NAME."""

import math
from collections.abc import Iterator

import numpy as np

from streamkf.engine.rows import Rows, is_taken, numbers_of, state_columns
from streamkf.engine.stream import Stream
from streamkf.filters.student import usual_half_width
from streamkf.filters.tape import Tape
from streamkf.kernel._native import STATUSES

_OK, _MISSING = map(STATUSES.index, ("ok", "missing"))
_NOT_OF_A_STATE = "rate", "forecast", "noise"


def note_states(stream: Stream, row: Rows) -> None:
    """Put the published states in a reading's row. Its filter must have just taken it."""
    if published := stream.group.rule.states:
        moments = Tape.of_now(stream.group.core.rows, stream.row).moments(lag=0, signal=None)
        for number, place in enumerate(state.place for state in published):
            mean, sd = state_columns(number)
            row[mean], row[sd] = moments.mean[0, place], np.sqrt(moments.cov[0, place, place])


class StateStreams:
    """The maker of the estimates of one stream's published states."""

    def __init__(self, source: Stream, outputs: list[Stream | None]) -> None:
        """There is an output for each state of the source's rule, but None if its name is taken."""
        self._published = source.group.rule.states
        self.outputs = {s: each for s, each in zip(self._published, outputs, strict=True) if each}

    def take(self, unit: str, row: Rows) -> Iterator[tuple[Stream, Rows]]:
        """The estimates that follow one of the source, which is in this `unit`."""
        if not is_taken(row).item():
            return
        dof = row["dof"].item()
        reach = usual_half_width(math.inf if math.isnan(dof) else dof)
        for state, output in self.outputs.items():
            mean, sd = (row[name].item() for name in state_columns(self._published.index(state)))
            if not math.isfinite(sd):  # The readings so far don't show this state.
                mean = sd = math.nan
            own = row.copy()
            own["mean"], own["sd"] = mean, sd
            own["lower"], own["upper"] = mean - reach * sd, mean + reach * sd
            own[list(_NOT_OF_A_STATE)] = math.nan
            is_measured = row["status"].item() <= _OK
            own["value"], own["code"] = mean if is_measured else math.nan, 0
            own["status"] = row["status"] if is_measured else _MISSING
            output.unit = state.unit_beside(unit)
            output.show(numbers_of(own))
            yield output, own
