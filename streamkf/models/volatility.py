"""Returns whose size changes. Here `mean` is the volatility: the scale of a return."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamkf.errors import ConfigError
from streamkf.models import checks
from streamkf.models.base import Stepped
from streamkf.models.checks import Array
from streamkf.models.particles import Sampled

LARGEST_RETURN = 1e100  # Its square, and sums of such, stay finite.
# Each number that can be learnt: from the scale on which its prior is normal, and that prior's mean
# and sd. They centre on a persistence of 0.95, a shock of 0.22 and no skew.
LEARNT: dict[str, tuple[Any, float, float]] = {
    "level": (np.asarray, 0.0, 1.5),
    "persistence": (np.tanh, 1.8, 0.6),
    "shock": (np.exp, -1.5, 0.6),
    "skew": (np.exp, 0.0, 0.3),
}


class Volatility(Sampled):
    """A stochastic volatility model.

        y = exp(h / 2) e;  h' = `level` + `persistence` (h - `level`) + `shock` N(0, 1).

    e is normal, or Student's t with `dof`. A `skew` above 1 stretches gains and shrinks losses by
    that factor, after Fernandez and Steel. What is None is learnt, as is the skew if `asymmetric`.
    The state is h and then what is learnt: level, atanh(persistence), log(shock), log(skew).
    """

    def __init__(
        self,
        *,
        level: float | None = None,
        persistence: float | None = None,
        shock: float | None = None,
        asymmetric: bool = False,
        skew: float | None = None,
        dof: float | None = None,
        count: int = 1000,
        seed: int = 0,
        resample_below: float = 0.5,
        discount: float = 0.98,
    ) -> None:
        super().__init__(count, seed, resample_below, discount)

        def given(value: float | None, name: str, least: float, most: float) -> float | None:
            expected = f"a number from {least:g} to {most:g}"
            return None if value is None else checks.number(value, name, least, most, expected)

        self.level = given(level, "level", -400, 400)
        self.persistence = given(persistence, "persistence", 0, 0.99999)
        self.shock = given(shock, "shock", 1e-6, 10)
        self.skew, self.dof = given(skew, "skew", 0.01, 100), given(dof, "dof", 2.01, 1e6)
        self.asymmetric = bool(asymmetric)
        self._known = {name: getattr(self, name) for name in LEARNT}
        if skew is None and not asymmetric:
            self._known["skew"] = 1.0
        self._learnt = [name for name, value in self._known.items() if value is None]
        self._static = len(self._learnt)
        self._states = 1 + self._static

    def _arguments(self) -> Mapping[str, object]:
        own = {name: getattr(self, name) for name in (*LEARNT, "dof")}
        return {**own, "asymmetric": self.asymmetric or None, **super()._arguments()}

    def _state_names(self, inputs: Sequence[str] = ()) -> list[str]:
        scales = {"level": "", "persistence": "atanh_", "shock": "log_", "skew": "log_"}
        return ["log_variance", *(scales[name] + name for name in self._learnt)]

    def _log_density(self, y: float | Array, h: Array, skew: float | Array) -> Array:
        squares = np.exp(-h) * (y * skew ** -np.sign(y)) ** 2
        constant = np.log(2 / (skew + 1 / skew))
        if (dof := self.dof) is None:
            return np.asarray(constant - 0.5 * (math.log(2 * math.pi) + h + squares))
        constant += math.lgamma((dof + 1) / 2) - math.lgamma(dof / 2) - math.log(dof * math.pi) / 2
        return np.asarray(constant - 0.5 * (h + (dof + 1) * np.log1p(squares / dof)))


class Wishart(Stepped):
    """A model of several `series` of returns, with a mean of 0 and a covariance that changes.

    Its inverse P is a Wishart autoregression: the next is expected to be `ar` P `ar`', and by
    default P. `state_cov` is the covariance of the next return. With `initial_cov` as a guess of
    it, forecasts start at once.
    """

    _has_t_forecasts = True

    def __init__(
        self,
        series: int,
        *,
        discount: float = 0.95,
        ar: ArrayLike | None = None,
        initial_cov: ArrayLike | None = None,
    ) -> None:
        self._series = self._states = self.series = checks.count(series, "series", 1000)
        self.discount = checks.number(discount, "discount", 0.7, 0.99999, "0.7 to 0.99999")
        shape, square = (self.series, self.series), "series by series"
        self.ar = None if ar is None else checks.shaped(ar, "ar", shape, square)
        if self.ar is not None and np.linalg.matrix_rank(self.ar) < self.series:
            raise ConfigError("ar is singular. Give a matrix near the identity.")
        self.initial_cov = None
        if initial_cov is not None:
            self.initial_cov = checks.shaped(initial_cov, "initial_cov", shape, square)

    def _arguments(self) -> Mapping[str, object]:
        names = "discount", "ar", "initial_cov"
        return {"": self.series, **{name: getattr(self, name) for name in names}}
