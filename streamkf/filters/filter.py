"""One stream."""

from collections.abc import Sequence
from datetime import date, timedelta
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamkf.filters.base import FilterBase
from streamkf.filters.core import FilterCore, KernelOutputs
from streamkf.filters.estimates import Estimate, Estimates
from streamkf.filters.tape import Tape
from streamkf.kernel._native import Rows, install_fast_update
from streamkf.models.auto import Auto
from streamkf.models.checks import Array

_ONLY_ID = np.zeros((), np.int64)
_Many = Sequence[float | None] | NDArray[Any]
_Time = float | date | timedelta | np.datetime64 | np.timedelta64 | None


class Filter(FilterBase):
    """A Kalman filter that takes one reading at a time."""

    _kind = "Filter"

    def _adopt(self, core: FilterCore) -> None:
        super()._adopt(core)
        model, rows = core.model, core.rows
        is_plain = isinstance(rows, Rows) and model._series == 1 and not model._regressors
        is_plain &= core.timescale.calendar is None  # Or `t` would have to be converted.
        self._quick = (rows, bool(model._needs_time)) if is_plain else None
        if not core.rows:
            core.rows.grow(1)

    @overload
    def update(
        self, y: float | None, t: _Time = None, *, x: ArrayLike | None = None
    ) -> Estimate: ...
    @overload
    def update(self, y: _Many, t: _Time = None, *, x: ArrayLike | None = None) -> Estimates: ...
    def update(self, y: Any, t: Any = None, *, x: ArrayLike | None = None) -> Estimate | Estimates:
        """Take the reading `y`, made at `t`: seconds, or a date. NaN, None or a mask is missing.

        Without `t` the reading is one step after the last. `x` holds a Regression's inputs. For a
        model of several series, `y` is a vector and the result holds arrays.
        """
        return self._result(self._core.update(_ONLY_ID, y, t, x), ())

    @overload
    def forecast(self, ahead: _Time | str = None, *, x: ArrayLike | None = None) -> Estimate: ...
    @overload
    def forecast(
        self, ahead: _Many | list[str] | list[date], *, x: ArrayLike | None = None
    ) -> Estimates: ...
    def forecast(self, ahead: Any = None, *, x: ArrayLike | None = None) -> Estimate | Estimates:
        """The signal and the reading expected `ahead` of the last one. The filter is unchanged.

        `ahead` is a length of time such as "6h", a date, or a number: of seconds, or of steps if
        the readings had no `t`. By default it is one usual interval. An array gives arrays.
        """
        ids = np.zeros(np.shape(ahead), np.int64)
        return self._result(self._core.forecast(ids, ahead, x), ids.shape)

    @property
    def state_mean(self) -> Array:
        """The state after the last reading, in the order of the model's parts. NaN if diffuse."""
        return self._state()[0]

    @property
    def state_cov(self) -> Array:
        """The state's covariance, in the data's units. It is NaN while the noise is unknown."""
        return self._state()[1]

    def _state(self) -> tuple[Array, Array]:
        if not self.model._has_state:
            name = "The default model" if isinstance(self.model, Auto) else repr(self.model)
            raise AttributeError(f"{name} has no single state. Use mean, sd and rate.")
        moments = Tape.of_now(self._core.rows, 0).moments(lag=0)
        return moments.mean[0], moments.cov[0]

    def _result(self, results: KernelOutputs, shape: tuple[int, ...]) -> Estimate | Estimates:
        if shape := shape + self._core.reading_shape:
            return results.shaped(shape)
        return Estimate(results.outputs.ravel().tolist(), results.statuses.item())


install_fast_update(Filter)  # An update of plain numbers goes straight to the kernel.
