"""A whole series as it was given, checked against its model, and run through the kernel."""

import copy
import sys
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.filters.core import FilterCore, KernelOutputs, Observations, Trace, floats
from streamkf.filters.tape import Tape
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
        self._pandas: Any = y if _is_pandas(y) else None
        self.y = values = _values(y, self.model._series)
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(
                f"y has shape {values.shape}. Expected a row for each reading, and at least one."
            )
        if t is None and self.model._needs_time and self._has_dates():
            t = cast(Any, y).index
        if t is not None and self.model._length:
            raise ValueError("The model has matrices for each step, so it takes no t. Drop t.")
        if self.model._length and len(values) > self.model._length:
            raise ValueError(
                f"y has {len(values)} readings. Expected at most {self.model._length}, the steps "
                "that the model has matrices for."
            )
        by_discount = not (self.model._has_variances() or self.model._scored)
        self.side_by_side = by_discount and values.ndim == 2 and values.shape[1] > 1
        times, inputs = (None if given is None else _plain(given) for given in (t, x))
        columns = list(values.T) if self.side_by_side else [values]
        self.readings = [streams.checked(values.shape[:1], c, times, inputs) for c in columns]
        self.times = self.readings[0].times
        ordered = True if self.times is None else np.diff(self.times.ravel()) >= 0
        if not np.all(ordered):
            raise ValueError(
                f"t[{np.argmin(ordered) + 1}] is missing, or before the one above it. "
                "Expected a time for each reading, in order: sort the readings by time."
            )

    def detach(self) -> None:
        """Keep copies, for results that are worked out after the caller has changed its arrays."""
        self.y, self.readings = copy.deepcopy((self.y, self.readings))

    def estimate(self) -> tuple[FilterCore, list[KernelOutputs]] | None:
        """The estimates alone, where that is much quicker than a trace."""
        streams = self._unused
        if streams is None or not getattr(streams.rows, "is_quick", False):
            return None
        self._unused = None
        found = [streams.run(np.array(i), *each[:3]) for i, each in enumerate(self.readings)]
        if streams.rows.unknowns:
            _require_identified(streams)
        return streams, found

    def _has_dates(self) -> bool:
        return self._pandas is not None and self._pandas.index.dtype.kind == "M"

    def run(
        self,
        depth: Depth = Depth.NONE,
        output_count: int = PUBLIC_OUTPUTS,
        model: Model | None = None,
        densities: bool = False,
    ) -> tuple[FilterCore, list[Trace]]:
        """A trace for each series that runs by itself. `model` stands in for one of its shape."""
        ON_RUN.get()()
        streams = self._unused
        if model is None and streams is not None:
            self._unused = None
        else:
            streams = FilterCore(model or self.model, self.robust)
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
        array = array.reshape(self.y.shape)
        if self._pandas is None:
            return array
        if array.ndim == 1:
            return sys.modules["pandas"].Series(array, self._pandas.index, name=self._pandas.name)
        return sys.modules["pandas"].DataFrame(array, self._pandas.index, self._pandas.columns)

    def by_time(self, array: Array) -> Any:
        """A table with a row for each reading gets y's index."""
        if self._pandas is None or array.ndim != 2:
            return array
        return sys.modules["pandas"].DataFrame(array, self._pandas.index)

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


def _is_pandas(value: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _plain(value: Any) -> Any:
    """pandas has dates with zones and its own missing value, which NumPy would see as objects."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not (_is_pandas(value) or isinstance(value, pandas.Index)):
        return value
    if value.ndim == 1 and value.dtype.kind in "Mm":
        index = pandas.Index(value)
        return (index.tz_convert(None) if getattr(index, "tz", None) else index).to_numpy()
    try:
        return value.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        return value


def _values(y: Any, series: int) -> Array:
    """Vectors that are short of the model's series are filled up with NaN."""
    if series > 1 and isinstance(y, list | tuple) and all(np.ndim(row) == 1 for row in y):
        lengths = {len(row) for row in y}
        if len(lengths) > 1 and max(lengths) <= series:
            y = [[*row, *[np.nan] * (series - len(row))] for row in y]
    return floats(_plain(y), "y")


def _require_identified(streams: FilterCore) -> None:
    variances = np.diag(Tape.of_now(streams.rows, 0).moments(lag=0).cov[0])
    if unknown := np.flatnonzero(np.isinf(variances)).tolist():
        names, states = ", ".join(map(str, unknown)), "states" if len(unknown) > 1 else "state"
        raise ValueError(
            f"y can't identify the diffuse {states} {names} (counted from "
            "0). Expected enough readings, and a design, transition or x that tells every diffuse "
            "state from the others. Drop the state, or give it a prior with initial_cov."
        )
