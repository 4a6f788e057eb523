"""A whole series as it was given, checked against its model, and run through the kernel."""

import copy
import math
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.analysis.labels import Labels
from streamkf.filters.arrays import aligned, floats
from streamkf.filters.core import FilterCore, KernelOutputs, Observations, Trace
from streamkf.filters.tape import Tape
from streamkf.filters.time.placing import place
from streamkf.kernel._native import PUBLIC_OUTPUTS, Depth
from streamkf.models.base import Model
from streamkf.models.checks import Array

# Called at each pass over a series, so that a command can show that a fit is alive.
ON_RUN: ContextVar[Callable[[], None]] = ContextVar("ON_RUN", default=lambda: None)


class Series:
    """The readings and their model. A discount model runs several columns side by side."""

    def __init__(
        self,
        model: Model | str | None,
        y: ArrayLike,
        t: ArrayLike | None = None,
        x: ArrayLike | None = None,
        robust: bool | None = None,
    ) -> None:
        streams = FilterCore(model, robust)
        self.model, self.robust = streams.model, streams.robust
        self._unused: FilterCore | None = streams
        self.labels = labels = Labels(y, x)
        self.y = values = _values(y, self.model._series)
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(
                f"y has shape {values.shape}. Expected a row for each reading, and at least one."
            )
        if self.model._length and len(values) > self.model._length:
            raise ValueError(
                f"y has {len(values)} readings. Expected at most {self.model._length}, the steps "
                "that the model has matrices for."
            )
        by_discount = not (self.model._has_variances() or self.model._scored)
        self.side_by_side = by_discount and values.ndim == 2 and values.shape[1] > 1
        self.t, x = aligned(t, "t", labels.index), aligned(x, "x", labels.index)
        self.placing = place(self.model, len(values), self.t, labels.index)
        self.times = self.placing.times
        columns = list(values.T) if self.side_by_side else [values]
        self.readings = [streams.observations(values.shape[:1], c, self.times, x) for c in columns]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_unused": None}

    def detach(self) -> None:
        """Keep copies, for results that are worked out after the caller has changed its arrays."""
        self.y, self.t, self.times, self.readings = copy.deepcopy(
            (self.y, self.t, self.times, self.readings)
        )

    def with_model(self, model: Model) -> "Series":
        """A detached copy, for another model of the same shape."""
        other = copy.copy(self)
        other.model, other._unused = model, None
        other.detach()
        return other

    def estimate(self) -> tuple[FilterCore, list[KernelOutputs]] | None:
        """The estimates alone, where that is much quicker than a trace."""
        if self._unused is None or not getattr(self._unused.rows, "is_quick", False):
            return None
        streams = self._started()
        found = [streams.run(np.array(i), *each[:3]) for i, each in enumerate(self.readings)]
        if streams.rows.unknowns:
            _require_identified(streams)
        return streams, found

    def in_even_steps(self) -> "Series":
        """The same readings as arrays, with a missing one in each step that the index skips."""
        if self.times is None or not self.placing.counts_steps or (self.times % 1).any():
            return self
        rows = self.times.astype(np.intp)

        def spread(table: Array | None) -> Any:
            if table is None:
                return None
            whole = np.full((rows[-1] + 1, *table.shape[1:]), np.nan)
            whole[rows] = table
            return whole

        inputs = spread(self.readings[0].regressors)
        filled = Series(self.model, spread(self.y), None, inputs, self.robust)
        filled.labels.inputs = self.labels.inputs
        return filled

    def resumed(self, core: FilterCore) -> FilterCore:
        """A copy of the filters that have run over the series, with its dates and x's names."""
        core = core.copy()
        core.input_names = self.labels.inputs
        core.timescale = copy.copy(self.placing.timescale)
        if (calendar := core.timescale.calendar) and not calendar.in_seconds:
            for row in range(len(self.readings)):
                core.set_clock(row, interval=1.0, last_time=calendar.last_place)
        return core

    def _started(self, model: Model | None = None) -> FilterCore:
        """New filters, one for each series that runs by itself."""
        core = self._unused
        if model is None and core is not None:
            self._unused = None
        else:
            core = FilterCore(model or self.model, self.robust)
        if self.times is not None and not math.isnan(self.placing.interval):
            for row in range(len(self.readings)):
                core.set_clock(row, self.placing.interval)
        return core

    def run(
        self,
        depth: Depth = Depth.NONE,
        output_count: int = PUBLIC_OUTPUTS,
        model: Model | None = None,
        densities: bool = False,
    ) -> tuple[FilterCore, list[Trace]]:
        """A trace for each series that runs by itself. `model` stands in for one of its shape."""
        ON_RUN.get()()
        streams = self._started(model)
        traces = [
            streams.trace(row, readings, depth, output_count, densities)
            for row, readings in enumerate(self.readings)
        ]
        if traces[0].diffuse_steps == len(self.y):
            _require_identified(streams)
        return streams, traces

    def loglik(self, model: Model) -> float:
        return sum(trace.loglik for trace in self.run(output_count=0, model=model)[1])

    def joined(self, arrays: Sequence[NDArray[Any]]) -> NDArray[Any]:
        """What each trace gives. Series that run side by side get an axis after that of time."""
        return np.stack(arrays, axis=1) if self.side_by_side else arrays[0]

    def like_y(self, array: NDArray[Any]) -> Any:
        """With y's shape, and its labels if it has any."""
        return self.labels.like_y(array.reshape(self.y.shape))

    def by_time(self, array: Array) -> Any:
        return self.labels.by_time(array)

    @cached_property
    def table(self) -> Array:
        """y as readings by series, with NaN for what the filter takes as missing."""
        table = self.y.reshape(len(self.y), -1)
        inputs = self.readings[0].regressors
        usable = np.isfinite(table)
        if inputs is not None:
            usable &= np.isfinite(inputs.reshape(len(table), -1)).all(axis=1, keepdims=True)
        return np.where(usable, table, np.nan)

    def lone(self, what: str) -> Observations:
        if self.side_by_side:
            raise ValueError(f"{what} is for one series at a time. Pass one column of y.")
        return self.readings[0]


def _values(y: Any, series: int) -> Array:
    """Vectors that are short of the model's series are filled up with NaN."""
    if series > 1 and isinstance(y, list | tuple) and all(np.ndim(row) == 1 for row in y):
        lengths = {len(row) for row in y}
        if len(lengths) > 1 and max(lengths) <= series:
            y = [[*row, *[np.nan] * (series - len(row))] for row in y]
    return floats(y, "y")


def _require_identified(streams: FilterCore) -> None:
    variances = np.diag(Tape.of_now(streams.rows, 0).moments(lag=0).cov[0])
    if unknown := np.flatnonzero(np.isinf(variances)).tolist():
        names, states = ", ".join(map(str, unknown)), "states" if len(unknown) > 1 else "state"
        raise ValueError(
            f"y can't identify the diffuse {states} {names} (counted from "
            "0). Expected enough readings, and a design, transition or x that tells every diffuse "
            "state from the others. Drop the state, or give it a prior with initial_cov."
        )
