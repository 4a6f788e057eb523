"""The extended Kalman-Bucy filter, for readings that come at separate times.

Between readings, with f the drift, F its Jacobian at the mean m, and Q the noise for each second:

    m' = f(m);  T' = F T;  W' = F W + W F' + Q,  from T = I and W = 0.

The covariance P then becomes T P T' + W, so it stays a root. As readings come closer together, with
obs_cov over their interval for a variance, this tends to Triantafyllopoulos's (8.88) to (8.90).
"""

import math
from collections.abc import Callable

import numpy as np

from streamkf.extras import require
from streamkf.filters.affine import Affine, split
from streamkf.filters.stepped.nonlinear import ExtendedSteps
from streamkf.filters.stepped.paths import LostError
from streamkf.filters.stepped.steps import Inputs, NotFiniteError, called
from streamkf.models import systems
from streamkf.models.checks import Array
from streamkf.models.nonlinear import Extended

_TOLERANCES = {"rtol": 1e-7, "atol": 1e-8}  # In sd, and above the error of F's differences.
# Each solver with its most steps. The explicit one is quick, until a stiff or a settled model holds
# its steps short. The implicit one then goes on from there.
_SOLVERS = {"RK45": 200, "Radau": 1000}


class DriftSteps(ExtendedSteps):
    """The filter of an Extended model that has a drift."""

    def __init__(self, model: Extended) -> None:
        super().__init__(model)
        self._functions["drift"], self._state_cov = model.drift, model.state_cov
        self._integrate = require("scipy.integrate", "A model with a drift")

    def _move(self, mean: Array, root: Array, dt: float, x: Inputs) -> tuple[Array, Array, Array]:
        step = self._solved(mean, root, dt, x)
        return step.moved, root.dot(step.slopes.T), step.noise

    def _affine(self, belief: Array, dt: float, x: Inputs) -> Affine:
        return self._solved(*split(belief, self._size), dt, x)

    def _solved(self, mean: Array, root: Array, dt: float, x: Inputs) -> Affine:
        """The equations are solved for departures from `mean`, in each state's own sd."""
        size, sds = self._size, np.linalg.norm(root, axis=0)
        gained = np.sqrt(dt * self._state_cov.diagonal())
        units = systems.scales(mean, np.where(sds > 0, sds, gained))
        ratios, noise = units / units[:, None], self._state_cov / np.outer(units, units)

        def drift(state: Array) -> Array:
            return called(self._functions["drift"], "drift", (size,), state, *x)

        def rates(_: float, flat: Array) -> Array:
            point, (slopes, cov) = mean + units * flat[:size], flat[size:].reshape(2, size, size)
            local = systems.jacobian(drift, point, systems.scales(point, units)) * ratios
            spread = local.dot(cov)
            parts = drift(point) / units, local.dot(slopes), spread + spread.T + noise
            return np.concatenate(parts, axis=None)

        start = np.concatenate([np.zeros(size), np.eye(size), np.zeros(size**2)], axis=None)
        with np.errstate(all="ignore"):
            if not np.isfinite(rates(0, start)).all():
                raise NotFiniteError
            end = self._integrated(rates, start, dt)
        slopes, cov = end[size:].reshape(2, size, size)
        return Affine(mean, mean + units * end[:size], slopes / ratios, _root(cov) * units)

    def _integrated(self, rates: Callable[[float, Array], Array], flat: Array, dt: float) -> Array:
        time = 0.0
        for name, most_steps in _SOLVERS.items():
            kind = getattr(self._integrate, name)
            solver = kind(rates, time, flat, dt, **_TOLERANCES)
            for _ in range(most_steps):
                solver.step()
                if solver.status == "failed" or not math.isfinite(solver.y.dot(solver.y)):
                    raise LostError(f"the drift has no finite solution past {solver.t:g} s")
                if solver.status == "finished":
                    return np.asarray(solver.y)
            time, flat = solver.t, solver.y
        raise LostError(f"the drift is followed for only {time:g} s of an interval of {dt:g}")


def _root(cov: Array) -> Array:
    """Of a covariance that a solver's error may have left slightly indefinite."""
    sds = np.sqrt(np.abs(cov.diagonal()))
    divisors = np.where(sds > 0, sds, 1)
    variances, axes = np.linalg.eigh(np.clip(cov / np.outer(divisors, divisors), -1, 1))
    return np.asarray((axes * np.sqrt(np.maximum(variances, 0))).T * sds)
