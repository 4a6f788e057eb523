"""Forecasts of a model with AR beyond the next reading, whose lags are then forecasts themselves.

The lags join the state. A reading is a product of lags and coefficients, and is linearised about
their means, so its variance counts the noise of each reading on the way, the doubt of the
coefficients, and their drift. Each step adds the variance that discounting adds in one.
"""

import math
from collections import defaultdict
from typing import cast

import numpy as np
from numpy.typing import NDArray

from streamkf.filters.affine import Affine, joint_root, split
from streamkf.filters.student import usual_half_width
from streamkf.kernel._native import OUTPUTS, Rows
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.factors import unpack
from streamkf.models.sums import Term
from streamkf.storage.layout import Layout

_FIGURES = [OUTPUTS.index(name) for name in "mean sd forecast forecast_sd lower upper".split()]
_SCALE, _NOISE, _DOF, _INTERVAL = map(OUTPUTS.index, "forecast_sd noise dof interval".split())
_OVERFLOWN = [math.nan, math.inf, math.nan, math.inf, -math.inf, math.inf]
_SINGLE_STEPS = 1000  # Each has its own linearisation. Beyond them, a run of steps shares one.
_RUN_PART = 16  # A run is this part of the steps before it, so 1e12 steps take 340 runs.
_MOST_STEPS = 1e12  # As in the kernel's clock.
_FIRST_ROW = np.zeros(1, np.int64)


def extend_forecasts(
    model: Model, rows: Rows, ids: NDArray[np.int64], ahead: Array, x: Array | None, outputs: Array
) -> None:
    """Put right those of the kernel's `outputs` that are nearer a later reading than the next."""
    parts, places = _Parts(cast(Term, model), rows), defaultdict(list)
    for place, row in enumerate(ids.ravel().tolist()):
        places[row].append(place)
    inputs = np.empty((ids.size, 0)) if x is None else x.reshape(ids.size, model._regressors)
    for row, own in places.items():
        first = _run(rows, np.array([row]), None, np.zeros(model._regressors))
        unit = first[_INTERVAL] if first[_INTERVAL] > 0 else 1.0
        steps = np.clip(np.floor(ahead.ravel()[own] / unit + 0.5), 1, _MOST_STEPS).astype(np.int64)
        if steps.max() == 1:
            continue
        by_step = _inputs_by_step(steps, inputs[own])
        first = _run(rows, np.array([row]), None, by_step[0])
        with np.errstate(all="ignore"):  # An explosive model overflows.
            outlook = _Outlook(parts, rows.dump(row, 1), by_step, first)
            for step, place in sorted(zip(steps.tolist(), own, strict=True)):
                if step > 1:
                    outputs[_FIGURES, place, 0] = outlook.figures(step)


def _run(rows: Rows, ids: NDArray[np.int64], y: Array | None, x: Array) -> list[float]:
    """The outputs for one interval later."""
    outputs, no_time = np.empty((len(OUTPUTS), 1, 1)), np.full(1, np.nan)
    rows.run(ids, y, no_time, None, x if x.size else None, outputs, np.empty((1, 1), np.uint8))
    return outputs.ravel().tolist()


def _inputs_by_step(steps: NDArray[np.int64], x: Array) -> Array:
    """A row for each step from the first, or one empty row for all."""
    if not x.size:
        return x[:1]
    distinct, firsts, places = np.unique(steps, return_index=True, return_inverse=True)
    if len(distinct) < distinct[-1] or not np.array_equal(x[firsts][places], x, equal_nan=True):
        raise ValueError(
            f"With AR, the forecast {distinct[-1]} readings ahead depends on x at each one before. "
            "Give ahead as every interval up to there, with one row of x for each."
        )
    return x[firsts]


class _Parts:
    """What each state of a model is, and a spare row on which the kernel shows how they move."""

    def __init__(self, model: Term, rows: Rows) -> None:
        self.size, self.order, self.blocks = rows.states, model._lags, model._parts().values()
        parts = model._sum._components
        sizes = [len(part._design) for part in parts]
        self.design = np.concatenate([part._design for part in parts])
        self.is_lagged = np.repeat([part._lags > 0 for part in parts], sizes)
        self.is_input = np.repeat([part._regressors > 0 for part in parts], sizes)
        self._layout, self._spare = Layout(rows.layout), Rows(model._kernel_data(), False)
        self._inputs = model._regressors
        self._transitions: dict[bytes, Array] = {}

    def lags(self, row: bytes) -> Array:
        """The latest first. They follow the largest square of each input and lag."""
        return self._layout.split(row)["extras"][self._inputs + self.order :][: self.order]

    def moments(self, row: bytes) -> tuple[Array, Array]:
        """The state's mean, and its root in units of the noise's sd."""
        fields = self._layout.split(row)
        upper, diagonal = unpack(fields["factor"], self.size)
        return fields["mean"], (upper * np.sqrt(diagonal)).T

    def moved(self, row: bytes, x: Array) -> bytes:
        """The row after a missing reading."""
        self._spare.restore(0, row)
        _run(self._spare, _FIRST_ROW, np.full(1, np.nan), x)
        return self._spare.dump(0, 1)

    def transition(self, row: bytes) -> Array:
        """Over the row's own interval."""
        numbers, means = np.frombuffer(row).copy(), self._layout.places["mean"]
        if (key := self._layout.split(row)["clock.interval"].tobytes()) not in self._transitions:
            columns = []
            for state in np.eye(self.size):
                numbers[means] = state
                moved = self.moved(numbers.tobytes(), np.zeros(self._inputs))
                columns.append(np.frombuffer(moved)[means])
            self._transitions[key] = np.transpose(columns)
        return self._transitions[key]


class _Outlook:
    """One stream's belief of its state and its lags, before each reading to come."""

    def __init__(self, parts: _Parts, row: bytes, x: Array, first: list[float]) -> None:
        self._parts, self._x, self._noise = parts, x, first[_NOISE]
        self._is_known = not math.isnan(first[_SCALE])
        self._quantile = usual_half_width(first[_DOF])
        size, whole = parts.size, parts.size + parts.order
        self._slopes = np.eye(whole, k=-1)
        self._slopes[: size + 1] = 0
        self._slopes[:size, :size] = transition = parts.transition(row)

        # An adaptive model's first step follows its last error, so the second is the typical one.
        next_row = parts.moved(row, x[0])
        mean, root = parts.moments(next_row)
        later = parts.moments(parts.moved(next_row, x[1 % len(x)]))[1]
        kept, variances = (np.square(each).sum(axis=0) for each in (root @ transition.T, later))
        shares = np.divide(variances - kept, variances, np.zeros(size), where=variances > kept)
        shocks = np.zeros((len(parts.blocks), size, whole))
        for own, block in zip(shocks, parts.blocks, strict=True):
            own[:, block] = later[:, block] * np.sqrt(shares[block])
        self._shocks = self._noise * joint_root(shocks, np.eye(whole)[size])

        self._belief, self._reached = np.zeros(whole * (whole + 1)), 1
        means, roots = split(self._belief, whole)
        means[:], roots[:size, :size] = np.append(mean, parts.lags(row)), self._noise * root

    def figures(self, step: int) -> list[float]:
        """Of the reading so many steps ahead. Ask in rising order."""
        while self._is_known and self._reached + (run := self._next_run()) <= step:
            self._belief = self._step(self._belief, self._reached).after(self._belief, run)
            self._reached += run
            self._is_known = bool(np.isfinite(self._x[(self._reached - 1) % len(self._x)]).all())
        if not self._is_known:
            return [math.nan] * len(_FIGURES)
        belief = self._belief
        if step > self._reached:
            belief = self._step(belief, self._reached).after(belief, step - self._reached)
        mean, slopes = self._reading(belief, step)
        sd = math.hypot(*split(belief, len(slopes))[1].dot(slopes))
        scale = math.hypot(sd, self._noise)
        half = self._quantile * scale
        figures = [mean, sd, mean, scale, mean - half, mean + half]
        return figures if math.isfinite(mean + half) else _OVERFLOWN

    def _next_run(self) -> int:
        return 1 if self._x.size or self._reached < _SINGLE_STEPS else self._reached // _RUN_PART

    def _reading(self, belief: Array, step: int) -> tuple[float, Array]:
        """Its mean, and its slope by each state and lag."""
        parts = self._parts
        state, lags = belief[: parts.size], belief[parts.size :][: parts.order]
        design = parts.design.copy()
        design[parts.is_lagged], design[parts.is_input] = lags, self._x[(step - 1) % len(self._x)]
        return float(design.dot(state)), np.concatenate([design, state[parts.is_lagged]])

    def _step(self, belief: Array, step: int) -> Affine:
        """From before this reading to before the next, of which it is the first lag."""
        slopes, point, first_lag = (
            self._slopes.copy(),
            belief[: len(self._slopes)],
            self._parts.size,
        )
        moved = slopes.dot(point)
        moved[first_lag], slopes[first_lag] = self._reading(belief, step)
        return Affine(point, moved, slopes, self._shocks)
