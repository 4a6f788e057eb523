"""Maximum likelihood. For a discount model that is the likelihood of its one-step forecasts."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from streamkf.analysis.disturbances import Disturbances
from streamkf.analysis.fitting.scoring import Stalled, ascend
from streamkf.analysis.parameters import Space
from streamkf.analysis.series import Series
from streamkf.extras import require
from streamkf.kernel._native import OUTPUTS
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.checks import Array

_IMPOSSIBLE = 1e30  # The cost of an invalid model: finite, so that differences stay numbers.
_LARGEST_SQUARE = 25  # What one wild reading may cost a robust model: that of 5 sd.
_FEW = 8  # Up to so many parameters, a pass for each costs less than the smoother's gradient.
_NUDGE = 1e-5  # Of a central difference, which is best near the cube root of the rounding.
_STEEPEST = 1e6  # A slope beside an impossible point must not throw the search far away.
_MOST_ROUNDS = 10  # Of a climb and a hop. A search that still gains is reported as unsettled.
# Gains in log-likelihood. A move must beat rounding, and a hop must be worth a new climb. Discounts
# make a rough surface, so there a hop must gain more. A change within _FLAT is a plateau.
_MOVE_GAIN, _HOP_GAIN, _DISCOUNT_HOP_GAIN, _FLAT = 1e-9, 1e-5, 0.5, 1
# The rest are in the log of a parameter. Each probe costs a pass, and may find a higher peak.
_RESCALINGS = (32.0, 8.0, 2.0, 0.5)
_PLATEAU_STRIDE, _MOST_PROBES = 3, 40
_REACH = 20.0  # A longer stride would land where rounding is all that is left of a variance.
_FAR_HOPS = (-9.0, -3.0, 3.0, 9.0)
_HOPS = (-9.0, -4.5, -2.0, -1.0, 1.0, 2.0, 4.5, 9.0)


def merits(series: Series, model: Model) -> Array:
    """The log density of each forecast past warm-up, and NaN where there is none."""
    found = []
    for trace, values in zip(series.run(model=model)[1], series.table.T, strict=True):
        outputs = trace.results.outputs[..., 0]
        forecast, scale = (outputs[OUTPUTS.index(name)] for name in ("forecast", "forecast_sd"))
        scale = np.where(scale > 0, scale, np.nan)
        squares = ((values - forecast) / scale) ** 2
        clipped = -np.log(scale) - np.minimum(squares, _LARGEST_SQUARE) / 2
        exact = np.where(np.isnan(squares), np.nan, trace.logliks)  # type: ignore[arg-type]
        found.append(clipped if series.robust else exact)
    return np.array(found)[:, min(WARMUP_READINGS, len(series.y) // 4) :]


def _objective(series: Series, first: Model) -> Callable[[Model], float]:
    if first._has_variances() or first._scored:
        return series.loglik
    # Every candidate is judged on the same readings.
    usual = merits(series, first)
    scored = ~np.isnan(usual)
    if scored.sum() < 3:
        raise ValueError("y has too few readings that vary. Expected some past warm-up.")
    stand_in = usual[scored].min()
    return lambda model: float(np.nan_to_num(merits(series, model)[scored], nan=stand_in).sum())


class _Search:
    """A search for the maximum: the best point so far, and the moves that may better it."""

    def __init__(self, series: Series, space: Space) -> None:
        self._series, self._space = series, space
        first = space.build(space.start)
        self._objective = _objective(series, first)
        self._count = np.count_nonzero(~np.isnan(series.table))
        self.point, self.history = space.start, [self._objective(first)]
        self.by_discount = not (first._has_variances() or first._scored)
        self._scored = space.covariances and series.times is None and not series.robust
        self._low, self._high = np.transpose(space.bounds)
        self._costs = {self.point.tobytes(): float(-self.history[0] / self._count)}
        plain = first._has_variances() and not series.robust
        self.few_variances = plain and bool(space.power.all()) and len(self.point) <= _FEW

    def cost(self, point: Array) -> float:
        if (key := point.tobytes()) not in self._costs:
            self._costs[key] = self._evaluate(point)
        return self._costs[key]

    def _evaluate(self, point: Array) -> float:
        try:
            value = -self._objective(self._space.build(point)) / self._count
        except (ValueError, OverflowError):
            return _IMPOSSIBLE
        return min(value, _IMPOSSIBLE) if math.isfinite(value) else _IMPOSSIBLE

    def cost_and_gradient(self, point: Array) -> tuple[float, Array]:
        steps, span = _NUDGE * np.eye(len(point)), 2 * _NUDGE
        if not self._scored or (covariances := self._space.covariances) is None:
            slopes = [(self.cost(point + step) - self.cost(point - step)) / span for step in steps]
            return self.cost(point), np.clip(slopes, -_STEEPEST, _STEEPEST)
        found = Disturbances(self._series, self._space.build(point))
        score = {name: np.nan_to_num(matrix) for name, matrix in found.score().items()}

        def linear(at: Array) -> float:
            pairs = ((score[name], cov) for name, cov in covariances(at).items())
            return float(sum(((s if c.ndim == 2 else np.diag(s)) * c).sum() for s, c in pairs))

        slopes = [(linear(point - step) - linear(point + step)) / span for step in steps]
        return -found.loglik / self._count, np.array(slopes) / self._count

    def move_to(self, point: Array, cost: float) -> bool:
        """If that is a real gain."""
        if better := -cost * self._count > self.history[-1] + _MOVE_GAIN:
            self.point = point
            self.history.append(-cost * self._count)
        return bool(better)

    def rescale(self) -> None:
        """Multiply all variances alike, since a start may be in any units."""
        power = self._space.power
        if self.few_variances:
            beside = min(self.cost(self.point + way * power) for way in (2.0, -2.0))
            if -beside * self._count < self.history[-1] - _FLAT:
                return  # The start is on a clear peak, which is near enough for `approach`.
        for step in _RESCALINGS if power.any() else ():
            start = self.point
            for way in (step * power, -step * power):
                while self.move_to(self.point + way, self.cost(self.point + way)):
                    pass
                if self.point is not start:
                    break

    def _densities(self, point: Array) -> Array:
        model = self._space.build(point)
        (trace,) = self._series.run(output_count=0, model=model, densities=True)[1]
        return np.asarray(trace.logliks).ravel()

    def approach(self, most: int) -> bool:
        """The quick way to a plain maximum. Returns whether it came to rest."""
        try:
            with np.errstate(all="ignore"):
                for point, loglik in ascend(self._densities, self._within, self.point, most):
                    self.move_to(point, -loglik / self._count)
        except (Stalled, ValueError, OverflowError):
            return False
        return True

    def _within(self, point: Array) -> Array:
        return np.asarray(np.clip(point, self._low, self._high))

    def hop(self) -> bool:
        """A variance near zero has no gradient in its log, however much more would help."""
        axes = np.eye(len(self.point))[(self._space.power != 0) | self.by_discount]
        moved, most = False, 0 if self.by_discount else _MOST_PROBES
        hops = _FAR_HOPS if self.few_variances else _HOPS
        least_gain = _DISCOUNT_HOP_GAIN if self.by_discount else _HOP_GAIN
        for axis in axes:
            step = axis * (-1 if axis @ self._space.power < 0 else 1)
            points = [self._within(self.point + hop * step) for hop in hops]
            costs = [self.cost(point) for point in points]
            while len(points) < most and -costs[-1] * self._count > self.history[-1] - _FLAT:
                points.append(self._within(points[-1] + _PLATEAU_STRIDE * step))
                if (points[-1] == points[-2]).all():
                    break
                costs.append(self.cost(points[-1]))
            if -min(costs) * self._count > self.history[-1] + least_gain:
                moved |= self.move_to(points[int(np.argmin(costs))], min(costs))
        return moved

    def climb(self, most: int) -> bool:
        optimize = require("scipy.optimize", "Fitting")
        reach = np.where(self._space.power != 0, _REACH, math.inf)
        bounds = optimize.Bounds(
            np.maximum(self._low, self.point - reach), np.minimum(self._high, self.point + reach)
        )
        if self.by_discount:  # Outliers and rounded half-lives make steps in the surface.
            simplex = self.point + np.eye(len(self.point) + 1, len(self.point)) / 2
            options = {"xatol": 0.05, "fatol": math.inf, "initial_simplex": simplex}  # To 5%.
            how = {"fun": self.cost, "method": "Nelder-Mead"}
        else:
            options = {"ftol": 1e-14, "gtol": 1e-8}  # Near rounding, since the top may be flat.
            how = {"fun": self.cost_and_gradient, "jac": True, "method": "L-BFGS-B"}
        result = optimize.minimize(
            x0=self.point,
            bounds=bounds,
            options=options | {"maxiter": most},
            callback=lambda intermediate_result: self.move_to(
                intermediate_result.x.copy(), intermediate_result.fun
            ),
            **how,
        )
        self.move_to(result.x, result.fun)
        return bool(result.nit < most)


def maximise(series: Series, space: Space, most: int) -> tuple[Array, list[float], bool]:
    """The best point, the log-likelihood on the way there, and whether the search came to rest."""
    require("scipy.optimize", "Fitting")
    search = _Search(series, space)
    search.rescale()
    if not search.few_variances:
        search.hop()
    for rounds in itertools.count(1):
        settled = (search.few_variances and search.approach(most)) or search.climb(most)
        if not settled or not search.hop():
            break
        if rounds == _MOST_ROUNDS:
            settled = False
            break
    return search.point, search.history, settled
