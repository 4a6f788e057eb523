"""The Wishart autoregression's conjugate filter.

A belief is the degrees of freedom, the weight that its returns have, and then in the place of a
Gaussian belief the root of S, the inverse of the Wishart scale. With n = 1 / (1 - discount) and
k = (n + p - 1) / (n + p - 2), a step is S = inv(A)' S inv(A) / k + y y'.
"""

import math
from collections.abc import Iterator

import numpy as np

from streamkf.filters.stepped.paths import Leg, LostError
from streamkf.filters.stepped.steps import (
    DOF,
    FORECAST,
    FORECAST_SD,
    LOWER,
    MEAN,
    NOISE,
    PULL,
    SCORE,
    SD,
    UPPER,
    Inputs,
    StepError,
    Steps,
)
from streamkf.kernel._native import compress, student_quantile, student_score
from streamkf.models.base import WARMUP_READINGS
from streamkf.models.checks import Array
from streamkf.models.factors import root_of
from streamkf.models.volatility import LARGEST_RETURN, Wishart

_LEAST_PIVOT = 1e-8  # Of a series' scale. The square of a smaller one is lost in rounding.
_MOST_CHANGE = 1e4  # Of the scale in one gap. To start again is quicker than to forget more.


class WishartSteps(Steps):
    """The filter of a Wishart model."""

    def __init__(self, model: Wishart) -> None:
        self._model, self._size = model, model.series
        self._dof = model.discount / (1 - model.discount)
        self._kept = 1 - 1 / (self._dof + self._size)
        self._move = np.eye(self._size) if model.ar is None else np.linalg.inv(model.ar)

    def initial(self) -> Array:
        belief = np.zeros(2 + self._size * (self._size + 1))
        if (cov := self._model.initial_cov) is not None:
            rows = math.sqrt(self._dof - 2) * root_of(cov, "initial_cov").T
            belief[:2] = self._dof, self._kept
            compress(belief[2:], self._size, np.ascontiguousarray(rows), np.empty(0))
        return belief

    def _root(self, belief: Array) -> Array:
        return belief[2 + self._size :].reshape(self._size, -1)

    def _spread(self, belief: Array) -> Array:
        """The root of the forecast's scale. A young S is made up to the weight of a grown one."""
        share = self._kept / (belief[1] * self._dof) if belief[1] else math.nan
        return self._root(belief) * math.sqrt(share)

    def moments(self, belief: Array) -> tuple[Array, Array]:
        root = self._spread(belief) @ self._move
        return np.zeros(self._size), root.T @ root * self._dof / (self._dof - 2)

    def legs(self, belief: Array, seconds: float, x: Inputs) -> Iterator[Leg] | None:
        def after(count: int) -> Array:
            move, moved = np.linalg.matrix_power(self._move, count), belief.copy()
            sizes = np.abs(np.linalg.eigvals(self._move)) ** count
            if not (sizes.min() > 1 / _MOST_CHANGE and sizes.max() < _MOST_CHANGE):
                raise LostError(f"ar changes the scale over {_MOST_CHANGE:,.0f} times")
            compress(moved[2:], self._size, self._root(belief) @ move, np.empty(0))
            return moved

        return None if self._model.ar is None else iter([Leg(math.inf, after)])

    def step(
        self, belief: Array, seconds: float, steps: float, y: Array, x: Inputs, outputs: Array
    ) -> float:
        if (np.abs(y) > LARGEST_RETURN).any():
            raise StepError("a return is beyond 1e100. Check it.")
        size, root, loglik = self._size, self._root(belief), 0.0
        if steps > 0:  # Only a return discounts, so a weekend doesn't wipe out the week.
            compress(belief[2:], size, root @ self._move, np.empty(0))
        present, spread = not np.isnan(y).any(), self._spread(belief)
        dof, scales = min(belief[0], self._dof), np.linalg.norm(spread, axis=0)
        if dof >= 1 and (np.diag(spread) > _LEAST_PIVOT * scales).all():
            half = student_quantile(dof) * scales
            outputs[FORECAST], outputs[FORECAST_SD], outputs[DOF] = 0, scales, dof
            outputs[LOWER], outputs[UPPER], outputs[PULL] = -half, half, 0
            if present:
                outputs[SCORE] = [student_score(t, dof) for t in y / scales]
                squares = np.square(np.linalg.solve(spread.T, y)).sum()
                loglik = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2)
                loglik -= size / 2 * math.log(dof * math.pi) + np.log(np.diag(spread)).sum()
                loglik -= (dof + size) / 2 * math.log1p(squares / dof)
        elif present and self._model.ar is not None and scales.all():
            # Past its youth, it is `ar` that has flattened the forecast, which then has no density.
            loglik = -math.inf if belief[0] > size + WARMUP_READINGS else 0.0
        if present:
            shrink = math.sqrt(self._kept)
            compress(belief[2:], size, shrink * root, shrink * y)
            belief[0] += 1
            belief[1] = self._kept * (belief[1] + 1 - self._kept)
        outputs[MEAN] = outputs[NOISE] = sizes = np.sqrt(np.diag(self.moments(belief)[1]))
        outputs[SD] = sizes / math.sqrt(2 * max(min(belief[0], self._dof), 1))
        return float(loglik) if np.isfinite(root).all() else math.nan
