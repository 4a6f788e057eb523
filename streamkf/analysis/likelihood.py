"""The log-likelihood of a series, as a surface over a model's free numbers.

For a discount model it is the likelihood of the one-step forecasts past warm-up. So it is for a
robust filter, whose own likelihood leaves out the readings that it holds back.
"""

import math
import warnings
from typing import Any

import numpy as np

from streamkf.analysis.disturbances import Disturbances
from streamkf.analysis.parameters import COVARIANCES, Space
from streamkf.analysis.series import Series
from streamkf.filters.core import Observations, Trace
from streamkf.kernel._native import OUTPUTS, Depth
from streamkf.models.base import WARMUP_READINGS, Model
from streamkf.models.checks import Array
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import matrices_of

_LARGEST_SQUARE = 25  # What one wild reading may cost a robust model: that of 5 sd.
_NUDGE = 1e-5  # Of a central difference, which is best near the cube root of the rounding.
_STEEPEST = 1e6  # A slope beside an impossible point must not throw a search far away.
_FEW = 8  # Up to so many parameters, a pass for each costs less than the smoother's gradient.
_KEPT = 4  # The latest points whose densities are remembered: those of one line search.
_SOON = 10  # A diffuse start closes soon if it needs fewer readings than these, beyond one a state.
_INVALID = np.full(1, np.nan)


def count_readings(series: Series) -> int:
    """The rows of y that have any number."""
    return int((~np.isnan(series.table)).any(axis=1).sum())


def merits(series: Series, model: Model) -> Array:
    """The log density of each forecast past warm-up, and NaN where there is none."""
    found = []
    for trace, values in zip(series.run(model=model)[1], series.table.T, strict=True):
        scale, squares = _scales_and_squares(trace, values)
        clipped = -np.log(scale) - np.minimum(squares, _LARGEST_SQUARE) / 2
        if model._has_variances():  # With a limit to the cost, a noise of nearly 0 would be best.
            clipped -= np.log(np.maximum(squares / _LARGEST_SQUARE, 1))
        exact = np.where(np.isnan(squares), np.nan, trace.logliks)  # type: ignore[arg-type]
        found.append(clipped if series.robust else exact)
    return np.array(found)[:, min(WARMUP_READINGS, len(series.y) // 4) :]


def _scales_and_squares(trace: Trace, values: Array) -> tuple[Array, Array]:
    outputs = trace.results.outputs[..., 0]
    forecast, scale = (outputs[OUTPUTS.index(name)] for name in ("forecast", "forecast_sd"))
    scale = np.where(scale > 0, scale, np.nan)
    return scale, ((values - forecast) / scale) ** 2


class Surface:
    """The log-likelihood at each point of a Space, which is minus infinity for an invalid model.

    The model at `start` must be valid, and raises its own error if it is not.
    """

    def __init__(self, series: Series, space: Space, start: Array) -> None:
        self.series, self.space = series, space
        self.first = first = space.build(start)
        self.by_discount = not (first._has_variances() or first._scored)
        self._by_merits = self.by_discount or (series.robust and not first._scored)
        # The readings that count: those that are present, less one for each diffuse state.
        self.count = int(np.count_nonzero(~np.isnan(series.table)))
        self.has_score = (
            isinstance(first, StateSpace)
            and not (first._stationary or first.dof or series.robust)
            and series.times is None
            and all(free.name in COVARIANCES for free in space.free)
            and len(start) > _FEW
        )
        self._heights: dict[bytes, float] = {}
        self._densities: dict[bytes, Array] = {}
        self._lumped, self._by_forecasts = 0, False
        self.shows_each_reading = True  # All but the first few have densities of their own.
        densities = self._first_merits() if self._by_merits else self._first_densities()
        # The readings that every model must give a density. The length of a diffuse start may
        # change a little from model to model, while one with no noise gives none at all.
        self._judged = np.count_nonzero(densities[1:]) / (2 if first._has_variances() else 1)
        if not self._judged and count_readings(series) > self._lumped + 1:
            raise ValueError(
                "The model at the start gives no reading a density. Start with some noise in it."
            )
        self._keep(start, densities)

    def _first_merits(self) -> Array:
        """Every model is judged on the readings that the first one forecasts."""
        usual = merits(self.series, self.first)
        self._scored = ~np.isnan(usual)
        if self._scored.sum() < 3:
            raise ValueError("y has too few readings that vary. Expected some past warm-up.")
        self._stand_in = usual[self._scored].min()
        return np.asarray(usual[self._scored])

    def _first_densities(self) -> Array:
        """While a diffuse start is open, the kernel gives only the readings' sum, at its close. If
        that comes late, a lone series' densities are worked out from its forecasts."""
        series, first = self.series, self.first
        streams, (trace,) = series.run(output_count=0, model=first, densities=True)
        if unknowns := 0 if first._scored else streams.rows.unknowns:
            self.count = max(self.count - unknowns, 1)
            steps = unknowns + _SOON
            columns: list[Any] = [c if c is None else c[:steps] for c in series.readings[0]]
            early = Observations(*columns)
            self._lumped = len(streams.trace(1, early, Depth.STATES, 0).tape.open_records)
            matrices = matrices_of(first)
            is_normal = not (matrices and matrices.model.dof)
            is_late = self._lumped == steps or self._lumped > trace.diffuse_steps
            self._by_forecasts = is_late and is_normal and first._series == 1
            self.shows_each_reading = self._by_forecasts or self._lumped < steps
        return self._evaluate(first) if self._by_forecasts else self._lump(trace)

    def _evaluate(self, model: Model) -> Array:
        series = self.series
        if self._by_merits:
            return np.nan_to_num(merits(series, model)[self._scored], nan=self._stand_in)
        if not self._by_forecasts:
            return self._lump(series.run(output_count=0, model=model, densities=True)[1][0])
        (trace,) = series.run(model=model)[1]
        scale, squares = _scales_and_squares(trace, series.table[:, 0])
        each = np.nan_to_num(-np.log(scale) - squares / 2)
        return np.append(trace.loglik - each.sum(), each)

    def _lump(self, trace: Trace) -> Array:
        each = np.asarray(trace.logliks).ravel()[self._lumped + 1 :]
        return np.append(trace.loglik - each.sum(), each)

    def _keep(self, point: Array, densities: Array) -> None:
        total, key = float(densities.sum()), point.tobytes()
        self._heights[key] = total if math.isfinite(total) else -math.inf
        self._densities[key] = densities
        if len(self._densities) > _KEPT:
            del self._densities[next(iter(self._densities))]

    def densities(self, point: Array) -> Array:
        """Each reading's part of the log-likelihood. For an invalid model it is one NaN."""
        if (found := self._densities.get(point.tobytes())) is None:
            # What goes wrong at a point that the search only tries is no news to the user.
            with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
                try:
                    found = self._evaluate(self.space.build(point))
                except (ValueError, ArithmeticError):
                    found = _INVALID
                # A reading that a model fails on, or takes as known, must not come free.
                if np.count_nonzero(found[1:]) < self._judged:
                    found = _INVALID
                self._keep(point, found)
        return found

    def height(self, point: Array) -> float:
        if (key := point.tobytes()) not in self._heights:
            self.densities(point)
        return self._heights[key]

    def height_and_gradient(self, point: Array, sizes: Array) -> tuple[float, Array]:
        """The gradient is for steps of `sizes` in the entries."""
        steps, span = _NUDGE * np.diag(sizes), 2 * _NUDGE
        if not self.has_score:
            rises = [self.height(point + step) - self.height(point - step) for step in steps]
            steepest = _STEEPEST * self.count
            slopes = np.nan_to_num(rises, posinf=math.inf, neginf=-math.inf) / span
            return self.height(point), np.clip(slopes, -steepest, steepest)
        found = Disturbances(self.series, self.space.build(point))
        score = {name: np.nan_to_num(matrix) for name, matrix in found.score().items()}

        def linear(at: Array) -> float:
            pairs = ((score[name], cov) for name, cov in self.space.arguments(at)[0].items())
            return float(sum(((s if c.ndim == 2 else np.diag(s)) * c).sum() for s, c in pairs))

        rises = [linear(point + step) - linear(point - step) for step in steps]
        return found.loglik, np.array(rises) / span
