"""The one way into the kernel, for Filter, Bank and the engine."""

import copy
import math
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.errors import ConfigError
from streamkf.filters.arrays import checked_shape, floats, for_each, in_order
from streamkf.filters.autoregression import extend_forecasts
from streamkf.filters.estimates import Estimates
from streamkf.filters.tape import Tape, empty_table
from streamkf.filters.time import doubts
from streamkf.filters.time.dates import Kind
from streamkf.filters.time.timescale import Timescale
from streamkf.kernel._native import PUBLIC_OUTPUTS, Depth, Rows
from streamkf.models.auto import Auto
from streamkf.models.base import Model, Stepped
from streamkf.models.checks import Array
from streamkf.models.parsing import parse_model
from streamkf.storage.layout import Layout

_SAMPLES_TO_JUDGE_BY = 3  # Of a stream's interval: the fewest whose median passes over one gap.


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
        self.timescale = Timescale()
        self.input_names: list[str] = []  # Of x's columns in a whole series. They are not saved.
        self._lengths_unchecked = True  # Of a period or half-life that is a bare number.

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
        tape = empty_table(count, 0 if depth is Depth.NONE else self.rows.tape_width(depth))
        loglik, diffuse_steps, open_records = self.rows.trace(
            row, values, times, arrived, regressors, ratios, *results, logliks, tape, depth
        )
        kept = Tape(self.rows, depth, tape, open_records)
        return Trace(results, kept, loglik, logliks, diffuse_steps)

    def observations(
        self, shape: tuple[int, ...], y: ArrayLike | None, times: Array | None, x: ArrayLike | None
    ) -> Observations:
        """Readings whose `times` are on the clock. `shape` is () for one, or (readings,)."""
        whole = shape + self.reading_shape
        values = np.full(whole, np.nan) if y is None else checked_shape(floats(y, "y"), "y", whole)
        return Observations(values, times, self._regressors(x, shape))

    def update(
        self, ids: NDArray[np.int64], y: ArrayLike | None, t: Any, x: ArrayLike | None
    ) -> KernelOutputs:
        return self.run(
            ids.reshape(-1), *self.observations(ids.shape, y, self.times(ids, t), x)[:3]
        )

    def times(self, ids: NDArray[np.int64], t: Any) -> Array | None:
        """The readings' `t`, on the clock."""
        if t is None:
            if self.model._needs_time:
                raise doubts.no_times(self.model)
            return None
        times = self.timescale.times(t)
        if self._lengths_unchecked and times.kind is not Kind.NUMBER and ids.size:
            self._check_lengths(int(ids.flat[0]))
        return for_each(times.values, "t", ids.shape)

    def horizons(self, ids: NDArray[np.int64], ahead: Any) -> Array:
        """How far the clock of each of these streams goes on until `ahead`."""

        def last_times() -> Array:
            rows, places = np.unique(ids, return_inverse=True)
            fields = np.array([self.fields(row, "clock.last_time", "taken") for row in rows])
            last, taken = fields.reshape(-1, 2).T
            if (np.isnan(last) & (taken > 0)).any():
                raise doubts.no_times_to_forecast_by()
            return np.asarray(last[places].reshape(ids.shape))

        times = for_each(self.timescale.horizons(ahead, last_times), "ahead", ids.shape)
        if not (times >= 0).all():
            raise ValueError(
                "ahead is negative, missing or before the last reading. Give the seconds, the "
                "steps or a date after the last reading."
            )
        return times

    def forecast(self, ids: NDArray[np.int64], ahead: Any, x: ArrayLike | None) -> KernelOutputs:
        times = None if ahead is None else self.horizons(ids, ahead)
        inputs = self._regressors(x, ids.shape)
        results = self.run(ids.reshape(-1), None, times, inputs)
        if times is not None and self.model._lags:
            extend_forecasts(self.model, self.rows, ids, times, inputs, results.outputs)
        return results

    def fields(self, row: int, *names: str) -> list[float]:
        """Single numbers of a stream's row, by their names in the layout."""
        numbers = memoryview(self.rows.dump(row, 1)).cast("d")
        return [numbers[self.layout.places[name].start] for name in names]

    def set_clock(self, row: int, interval: float, last_time: float = math.nan) -> None:
        """Give a stream the length of its step, which it then no longer learns."""
        self.rows.grow(max(row + 1, len(self.rows)))
        numbers = np.frombuffer(self.rows.dump(row, 1)).copy()
        for name, value in ("interval", interval), ("samples", math.inf), ("last_time", last_time):
            numbers[self.layout.places[f"clock.{name}"]] = value
        self.rows.restore(row, numbers.tobytes())

    def copy(self) -> "FilterCore":
        other = FilterCore(self.model, self.robust)
        other.rows.restore(0, self.rows.dump(0, len(self.rows)))
        other.timescale, other.input_names = copy.copy(self.timescale), self.input_names
        return other

    def _check_lengths(self, row: int) -> None:
        """Once, when the first readings have shown how far apart they are."""
        if 0 <= row < len(self.rows):
            samples, interval = self.fields(row, "clock.samples", "clock.interval")
            if samples == _SAMPLES_TO_JUDGE_BY:
                doubts.check_bare_lengths(self.model, interval, are_dates=True)
            self._lengths_unchecked = samples < _SAMPLES_TO_JUDGE_BY

    def _regressors(self, x: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
        inputs = self.model._regressors
        if x is None and inputs:
            what = "inputs or trials" if self.model._scored else "a Regression"
            raise ValueError(f"The model has {what}. Pass x, with {inputs} for each reading.")
        if x is not None and not inputs:
            raise ValueError("x was given, but the model has no Regression. Add one, or drop x.")
        if x is None:
            return None
        return checked_shape(floats(in_order(x, self.input_names), "x"), "x", (*shape, inputs))
