"""The one way into the kernel, for Filter, Bank and the engine."""

from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.errors import ConfigError
from streamkf.filters.estimates import Estimates
from streamkf.filters.tape import Tape
from streamkf.kernel._native import PUBLIC_OUTPUTS, Depth, Rows
from streamkf.models.auto import Auto
from streamkf.models.base import Model, Stepped
from streamkf.models.checks import Array
from streamkf.models.parsing import parse_model
from streamkf.storage.layout import Layout


class KernelOutputs(NamedTuple):
    """What the kernel answers to a run of readings."""

    outputs: Array  # (outputs, readings, series), in the order of the kernel's OUTPUTS
    statuses: NDArray[np.uint8]  # (readings, series)

    def shaped(self, shape: tuple[int, ...]) -> Estimates:
        columns = self.outputs.reshape(len(self.outputs), *shape)
        return Estimates(*columns, _status_codes=self.statuses.reshape(shape))  # type: ignore[misc]


class Observations(NamedTuple):
    """A run of readings, as the kernel takes them."""

    values: Array
    times: Array | None = None
    regressors: Array | None = None
    arrived: NDArray[np.bool_] | None = None
    noise_ratios: Array | None = None  # Each one's noise variance, over the stream's.


class Trace(NamedTuple):
    """One stream's outputs for a run of readings, with their likelihood and their tape."""

    results: KernelOutputs
    tape: Tape
    loglik: float
    logliks: Array | None
    diffuse_steps: int


class FilterCore:
    """The numbered filters of one model, each a row in the kernel."""

    def __init__(
        self, model: Model | str | None, robust: bool | None, instruction_set: str = ""
    ) -> None:
        if model is None:
            model = Auto()
        elif isinstance(model, str):
            model = parse_model(model)
        elif not isinstance(model, Model):
            raise TypeError(
                f"model is {model!r:.60}. Give a model first, such as Trend(), or None."
            )
        self.model = model
        self.robust = isinstance(model, Auto) if robust is None else bool(robust)
        if self.robust and model._series > 1:
            raise ConfigError("A robust filter takes one series. Leave robust out for this model.")
        if self.robust and model._window:
            raise ConfigError("A Regression with a window is never robust. Set robust to false.")
        if isinstance(model, Stepped):
            from streamkf.filters.stepped import rows_for

            self.rows = cast(Rows, rows_for(model, self.robust))  # All but the smoother's part.
        else:
            self.rows = Rows(model._kernel_data(), self.robust, instruction_set)
        # The shape of one reading.
        self.reading_shape = () if model._series == 1 else (model._series,)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.rows.layout)

    def run(
        self,
        ids: NDArray[np.int64],
        values: Array | None,
        times: Array | None,
        regressors: Array | None = None,
        arrived: NDArray[np.bool_] | None = None,
        output_count: int = PUBLIC_OUTPUTS,
    ) -> KernelOutputs:
        """Take readings, or with no `values` forecast `times` ahead. One id may stand for all."""
        series = self.model._series
        shape = (len(ids) if values is None else values.size // series, series)
        results = KernelOutputs(np.empty((output_count, *shape)), np.empty(shape, np.uint8))
        self.rows.run(ids, values, times, arrived, regressors, *results)
        return results

    def trace(
        self,
        row: int,
        readings: Observations,
        depth: Depth = Depth.NONE,
        output_count: int = PUBLIC_OUTPUTS,
        densities: bool = False,
    ) -> Trace:
        """Take readings of one stream, with their likelihood and a tape of this depth."""
        values, times, regressors, arrived, ratios = readings
        count = values.size // self.model._series
        shape = (count if output_count else 0, self.model._series)
        results = KernelOutputs(np.empty((output_count, *shape)), np.empty(shape, np.uint8))
        logliks = np.empty(count) if output_count or densities else None
        tape = np.empty((count, 0 if depth is Depth.NONE else self.rows.tape_width(depth)))
        loglik, diffuse_steps, open_records = self.rows.trace(
            row, values, times, arrived, regressors, ratios, *results, logliks, tape, depth
        )
        kept = Tape(self.rows, depth, tape, open_records)
        return Trace(results, kept, loglik, logliks, diffuse_steps)

    def checked(
        self, shape: tuple[int, ...], y: ArrayLike | None, t: ArrayLike | None, x: ArrayLike | None
    ) -> Observations:
        """`shape` is () for one reading, or (readings,)."""
        if t is None and self.model._needs_time:
            raise ValueError(
                f"{self.model!r} is written in units of time, so each reading needs its time. "
                "Pass t in seconds, or write periods and half-lives as numbers of steps."
            )
        whole = shape + self.reading_shape
        values = np.full(whole, np.nan) if y is None else _numbers(y, "y", whole)
        times = None if t is None else _for_each(t, "t", shape)
        return Observations(values, times, self._regressors(x, shape))

    def update(
        self, ids: NDArray[np.int64], y: ArrayLike | None, t: ArrayLike | None, x: ArrayLike | None
    ) -> KernelOutputs:
        return self.run(ids.reshape(-1), *self.checked(ids.shape, y, t, x)[:3])

    def forecast(
        self, ids: NDArray[np.int64], ahead: ArrayLike | None, x: ArrayLike | None
    ) -> KernelOutputs:
        times = None if ahead is None else _for_each(ahead, "ahead", ids.shape)
        if times is not None and not (times >= 0).all():
            raise ValueError("ahead is negative or NaN. Give the seconds after the last reading.")
        if times is not None and self.model._lags:
            raise ValueError("A model with AR forecasts the next reading only. Leave out ahead.")
        return self.run(ids.reshape(-1), None, times, self._regressors(x, ids.shape))

    def _regressors(self, x: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
        inputs = self.model._regressors
        if x is None and inputs:
            what = "inputs or trials" if self.model._scored else "a Regression"
            raise ValueError(f"The model has {what}. Pass x, with {inputs} for each reading.")
        if x is not None and not inputs:
            raise ValueError("x was given, but the model has no Regression. Add one, or drop x.")
        return None if x is None else _numbers(x, "x", (*shape, inputs))


def floats(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
        if array.dtype.kind == "M":
            return np.asarray((array - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
        if array.dtype.kind == "m":
            return np.asarray(array / np.timedelta64(1, "s"))
        if array.dtype.kind in "biufO":
            return np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be numbers, not {str(values)[:60]!r}.")


def _numbers(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    """An array of this shape, but for a last axis of length 1."""
    array = floats(values, name)
    if shape not in (array.shape, (*array.shape, 1)) and array.shape != (*shape, 1):
        raise ValueError(f"{name} has shape {array.shape}. Expected {shape or 'one number'}.")
    return array


def _for_each(values: ArrayLike, name: str, shape: tuple[int, ...]) -> Array:
    """One number for each reading, or one for all."""
    array = floats(values, name)
    return np.full(shape, array) if array.ndim == 0 else _numbers(array, name, shape)
