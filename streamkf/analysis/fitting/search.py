"""The search for the maximum of a likelihood."""

import math
from typing import Any

import numpy as np

from streamkf.analysis.fitting import probes, scoring, starts
from streamkf.analysis.likelihood import Surface
from streamkf.analysis.parameters import Space
from streamkf.analysis.series import Series
from streamkf.extras import require
from streamkf.models.checks import Array
from streamkf.models.systems import NEGLIGIBLE

# Gains in log-likelihood.
_MOVE_GAIN = 1e-9  # A move must beat rounding.
_AT_REST = 1e-6  # A climb takes its last step where it is promised no more than this.
_NEARLY_AT_REST = 1e-4  # It may end with this still promised, if no step gains any of it.
_ROUGHLY_AT_REST = 1e-2  # Enough from another start, which has only to show its peak's height.
_HOP_GAIN = 1e-5  # A hop must be worth a new climb.
_DISCOUNT_HOP_GAIN = 0.5  # Discounts make a rough surface, so there it must gain more.
_SAME_PEAK = 0.1  # Rough climbs that end within this have found the same one.
_FLAT = 1  # A change within this is a plateau.

_LEFT_SHARE = 0.05  # A step that gains what it promised, to within this, has landed on the peak.
# L-BFGS-B ends on a step that gains little, which may still be far from the top. So it gets this
# share of the gain that is enough.
_LAST_GAIN_SHARE = 1e-4
_MOST_ROUNDS = 10  # Of a climb and a hop. A search that still gains is reported as unsettled.
_ENOUGH_AGREEING = 4  # If so many other starts all lead to the first peak, no more are tried.
_MOST_SCORING_STEPS = 100  # After these the slower, surer searches take over.
_MOST_ROUGH_STEPS = 30
_RESCALINGS = (32.0, 8.0, 2.0, 0.5)  # In the log of the variances.
_REACH = 20.0  # A longer stride would land where rounding is all that is left of a variance.
_IMPOSSIBLE = 1e30  # The cost of an invalid model: finite, so that differences stay numbers.


class Climb:
    """The way up from one start: the best point so far, and the moves that may better it."""

    def __init__(self, surface: Surface, point: Array, most: int) -> None:
        self._surface, self._space, self._most = surface, surface.space, most
        self.point, self.history = point, [surface.height(point)]
        self.ran_out = False  # Of iterations.

    @property
    def height(self) -> float:
        return self.history[-1]

    def move_to(self, point: Array, least_gain: float = _MOVE_GAIN) -> bool:
        """If that is a real gain."""
        if better := (height := self._surface.height(point)) > self.height + least_gain:
            self.point = point
            self.history.append(height)
        return better

    def rescale(self) -> None:
        """Multiply all variances alike, since a start may be in any units."""
        if not self._space.is_variance.any():
            return
        beside = (self._surface.height(self._space.scaled(self.point, way)) for way in (2, -2))
        if max(beside) < self.height - _FLAT:
            return  # The start is on a clear peak, which is near enough.
        for step in _RESCALINGS:
            start = self.point
            for way in (step, -step):
                while self.move_to(self._space.scaled(self.point, way)):
                    pass
                if self.point is not start:
                    break

    def hop(self) -> bool:
        """Whether a look along each axis has found a higher point."""
        least_gain = _DISCOUNT_HOP_GAIN if self._surface.by_discount else _HOP_GAIN
        start = self.point
        for entry in range(len(start)):
            seen = probes.around(self._surface, self.point, entry)
            self.move_to(max(seen, key=self._surface.height), least_gain)
        return self.point is not start

    def settle(self) -> bool:
        """Climb and hop until neither gains. Returns whether it came to that."""
        for _ in range(_MOST_ROUNDS):
            at_rest = self._climb()
            if self.ran_out:
                return False
            if not self.hop() and at_rest:
                return True
        return False

    def roughly(self) -> None:
        """Climb far enough to see about how high the peak is."""
        if self._surface.has_score:
            self._by_gradient(_ROUGHLY_AT_REST)
        else:
            self._by_scoring(_ROUGHLY_AT_REST, _MOST_ROUGH_STEPS)

    def _climb(self) -> bool:
        """Each search takes over if the one before fails. Returns whether it ends on a peak."""
        if self._surface.by_discount:  # Outliers and rounded half-lives make steps in the surface.
            self._by_simplex(first_step=0.5, last_step=0.05)
            return True
        if not self._surface.has_score and (self._by_scoring(_AT_REST) or self.ran_out):
            return True
        self._by_gradient(_AT_REST)
        if self.ran_out or self._by_scoring(_AT_REST) or self.ran_out:
            return True
        # The slope promises a gain that no step finds: the surface is rough, or ends at a wall.
        before = self.height
        self._by_simplex(first_step=0.1, last_step=1e-4)
        self.ran_out = False  # With many entries it always does, gain or no gain.
        return self.height < before + _NEARLY_AT_REST

    def _by_scoring(self, enough: float, most: int = _MOST_SCORING_STEPS) -> bool:
        """Returns whether it came to rest."""
        to_gain = math.inf
        with np.errstate(all="ignore"):
            for steps, step in enumerate(scoring.ascend(self._surface, self.point)):
                self.move_to(step.point)
                if (to_gain := step.to_gain) < enough and self._lands(step, enough):
                    return True
                self.ran_out = steps == self._most
                if self.ran_out or steps == most:
                    break
        return to_gain < _NEARLY_AT_REST

    def _lands(self, step: scoring.Step, enough: float) -> bool:
        """Take a last step. Returns whether it leaves only a small share of `enough` to gain."""
        gain = self._surface.height(step.aim) - self._surface.height(step.point)
        self.move_to(step.aim)
        return min(step.to_gain, abs(gain - step.to_gain)) < _LEFT_SHARE * enough

    def _by_gradient(self, enough: float) -> None:
        surface, sizes = self._surface, self._space.sizes(self.point)

        def cost(point: Array) -> tuple[float, Array]:
            height, gradient = surface.height_and_gradient(point * sizes, sizes)
            return min(-height / surface.count, _IMPOSSIBLE), -gradient / surface.count

        options = {
            "ftol": enough * _LAST_GAIN_SHARE / max(abs(self.height), surface.count),
            "gtol": 1e-8,
        }
        self._minimise(cost, sizes, jac=True, method="L-BFGS-B", options=options)

    def _by_simplex(self, first_step: float, last_step: float) -> None:
        surface, count = self._surface, len(self.point)
        sizes = self._space.sizes(self.point)

        def cost(point: Array) -> float:
            return min(-surface.height(point * sizes), _IMPOSSIBLE)

        simplex = self.point / sizes + first_step * np.eye(count + 1, count)
        options = {"xatol": last_step, "fatol": math.inf, "initial_simplex": simplex}
        self._minimise(cost, sizes, method="Nelder-Mead", options=options)

    def _minimise(self, cost: Any, sizes: Array, options: dict[str, Any], **how: Any) -> None:
        """`cost` takes a point in units of `sizes`."""
        optimize, space = require("scipy.optimize", "Fitting"), self._space
        reach = np.where(space.is_variance, _REACH, math.inf)
        low, high = space.within(self.point - reach), space.within(self.point + reach)
        result = optimize.minimize(
            cost,
            self.point / sizes,
            bounds=optimize.Bounds(low / sizes, high / sizes),
            options=options | {"maxiter": self._most},
            callback=lambda intermediate_result: self.move_to(intermediate_result.x * sizes),
            **how,
        )
        self.move_to(result.x * sizes)
        self.ran_out = result.nit >= self._most


def maximise(series: Series, space: Space, most: int) -> tuple[Array, list[float], bool]:
    """The best point, the log-likelihood on the way there, and whether that point is a peak."""
    require("scipy.optimize", "Fitting")
    surface = Surface(series, space, space.start)
    best = Climb(surface, space.start, most)
    best.rescale()
    if surface.by_discount:
        best.hop()
    settled, history = best.settle(), best.history.copy()
    is_cut_short = best.ran_out and most < _MOST_SCORING_STEPS
    if surface.by_discount or is_cut_short:
        return best.point, history, settled
    all_agree = True
    for tried, start in enumerate(starts.promising(surface, best.point), 1):
        rival = Climb(surface, start, most)
        rival.roughly()
        all_agree &= abs(rival.height - best.height) < _SAME_PEAK
        if rival.height > best.height + _HOP_GAIN:
            settled = rival.settle()
            history += [height for height in rival.history if height > best.height]
            best = rival
        if all_agree and tried == _ENOUGH_AGREEING:
            break
    return best.point, history, settled and not _is_unbounded(surface, best.point)


def _is_unbounded(surface: Surface, point: Array) -> bool:
    """Whether the model forecasts readings exactly, so only rounding or a bound ends the rise."""
    space, table, height = surface.space, surface.series.table, surface.height(point)
    is_least = space.is_variance & np.where(
        space.power > 0, point <= space.low, point >= space.high
    )
    if surface.height(point + probes.STRIDE * space.power * is_least) < height - _FLAT:
        return True
    sizes = np.abs(table[np.isfinite(table) & (table != 0)])
    if not (surface.first._has_variances() and sizes.size):
        return False
    # A density is about one over the forecast's error.
    return bool(height / surface.count > -np.log(NEGLIGIBLE * sizes).mean())
