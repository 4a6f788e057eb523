"""The parts of a sum whose states are coefficients: on inputs, or on the stream's own past."""

import math
from collections.abc import Mapping

from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.kernel._native import Shape
from streamkf.models import checks
from streamkf.models.components import Component, shared_arguments
from streamkf.models.sums import MOST_STATES


class Regression(Component):
    """A regression on `inputs` numbers that come with each reading, as `x`.

    By default its discount is 0.99. With a `window` it is least squares on that many readings.
    """

    _name, _shape = "regression", Shape.REGRESSION
    _default_decay = (-math.log(0.99), 0.0)  # A memory of 100 steps: coefficients move slowly.
    _vague = 0.0  # The kernel sets it from the size of each input's first value.

    def __init__(
        self,
        inputs: int = 1,
        *,
        window: int | None = None,
        discount: float | None = None,
        half_life: str | float | None = None,
        adaptive: bool = False,
        variance: ArrayLike | None = None,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self._regressors = checks.count(inputs, "Regression's inputs", MOST_STATES)
        self._design = [0.0] * self._regressors
        super().__init__(**shared_arguments(locals()))
        if window is not None:
            self._window = checks.count(window, "Regression's window", 100_000, self._regressors)
            for name, value in super()._arguments().items():
                if value is not None:
                    raise ConfigError(f"Regression has both a window and {name}. Give one of them.")

    def _arguments(self) -> Mapping[str, object]:
        return {"": self._regressors, "window": self._window or None, **super()._arguments()}


class AR(Component):
    """A regression on the stream's own last `order` readings, with coefficients that drift.

    By default its discount is 0.99. It forecasts the reading that is nearest to the horizon.
    """

    _name, _shape = "ar", Shape.REGRESSION
    _default_decay, _vague = Regression._default_decay, Regression._vague

    def __init__(
        self,
        order: int = 1,
        *,
        discount: float | None = None,
        half_life: str | float | None = None,
        adaptive: bool = False,
        initial_mean: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self._lags = checks.count(order, "AR's order", MOST_STATES)
        self._design = [0.0] * self._lags
        super().__init__(**shared_arguments(locals()))

    def _arguments(self) -> Mapping[str, object]:
        return {"": self._lags, **super()._arguments()}

    def _own_state_names(self) -> list[str]:
        return [f"lag_{lag + 1}" for lag in range(self._lags)]
