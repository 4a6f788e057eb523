"""The particle filter of stochastic volatility.

With no level given, a return gives the scale. That one may be a fluke, so it is on trial until
several more agree with it.
"""

import math
from typing import Any

import numpy as np

from streamkf.filters.stepped.particles import STARTED, ParticleSteps
from streamkf.filters.stepped.steps import FORECAST, MEAN, NOISE, Inputs
from streamkf.models.checks import Array
from streamkf.models.volatility import LARGEST_RETURN, LEARNT, Volatility

_LOG_SQUARE_BIAS = 1.27  # The log of a squared standard normal is so far below 0 on average.
_TRIAL_RETURNS = 10  # By then the level rests on them all, and no longer on the first.
# A return's size over the volatility, beyond which it does not agree. A normal one is below with a
# chance of 1.6%. A scale that is off by less lies within about two sds of the level's prior.
_LEAST_SIZE, _MOST_SIZE = 0.02, 10.0


def _returns_on_trial(belief: Array) -> float:
    """How many more returns must agree with the scale."""
    return max(-belief.item(STARTED), 0.0)


def _set_returns_on_trial(belief: Array, count: float) -> None:
    """The count is stored negated in the flag that says the filter has started.

    Any number but 0 means started. So the row keeps the size that every stored format gives it.
    """
    belief[STARTED] = -count if count else 1


class VolatilitySteps(ParticleSteps):
    """The particle filter of a Volatility model."""

    def __init__(self, model: Volatility) -> None:
        super().__init__(model)
        self._model = model

    def step(
        self, belief: Array, seconds: float, steps: float, y: Array, x: Inputs, outputs: Array
    ) -> float:
        size, left = abs(y.item()), _returns_on_trial(belief)
        is_trusted = belief[STARTED] and not left
        if self._model.level is not None or is_trusted or not size > 0:
            return super().step(belief, seconds, steps, y, x, outputs)
        weights, states = self._split(belief)
        scale = math.exp(0.5 * weights @ states[:, 0])
        starts_again = left > 0 and not _LEAST_SIZE < size / scale < _MOST_SIZE
        if starts_again:
            belief[STARTED], weights[:], left = 0, 1 / self._count, 0
        loglik = super().step(belief, seconds, steps, y, x, outputs)
        _set_returns_on_trial(belief, left - 1 if left else _TRIAL_RETURNS)
        if starts_again:
            outputs[FORECAST:NOISE] = np.nan  # It would rest on the very return that it is for.
        return loglik

    def _get(self, name: str, states: Array) -> Any:
        if (known := self._model._known[name]) is not None:
            return known
        return LEARNT[name][0](states[:, 1 + self._model._learnt.index(name)])

    def _start(self, y: float) -> Array | None:
        """With no level, the first return that is not 0 gives the scale."""
        states = self._rng.standard_normal(self._shape)
        for column, name in enumerate(self._model._learnt, start=1):
            states[:, column] = LEARNT[name][1] + LEARNT[name][2] * states[:, column]
        if self._model.level is None:
            if not abs(y) > 0:
                return None
            states[:, 1] = 2 * states[:, 1] + 2 * math.log(abs(y)) + _LOG_SQUARE_BIAS
        states[:, 0] = self._get("level", states) + self._spread(states) * states[:, 0]
        return states

    def _spread(self, states: Array) -> Any:
        return self._get("shock", states) / np.sqrt(1 - self._get("persistence", states) ** 2)

    def _move(self, states: Array, seconds: float, steps: float, x: Inputs) -> Array:
        level, kept = self._get("level", states), np.abs(self._get("persistence", states)) ** steps
        noise = self._spread(states) * np.sqrt(1 - kept**2) * self._rng.standard_normal(self._count)
        states[:, 0] = level + kept * (states[:, 0] - level) + noise
        return states

    def _simulate(self, states: Array, x: Inputs) -> Array:
        rng, dof, count = self._rng, self._model.dof, len(states)
        sizes = rng.standard_normal(count) if dof is None else rng.standard_t(dof, count)
        if self._model._known["skew"] != 1:
            skew = self._get("skew", states)
            sizes = np.abs(sizes) * np.where(rng.random(count) * (1 + skew**2) > 1, skew, -1 / skew)
        return sizes * self._signal(states, x)

    def _log_density(self, y: float, states: Array, x: Inputs) -> Array:
        if abs(y) > LARGEST_RETURN:
            return np.full(self._count, -math.inf)
        return self._model._log_density(y, states[:, 0], self._get("skew", states))

    def _signal(self, states: Array, x: Inputs) -> Array:
        return np.exp(0.5 * states[:, 0])

    def _estimate(self, weights: Array, states: Array, x: Inputs, outputs: Array) -> None:
        super()._estimate(weights, states, x, outputs)
        outputs[NOISE] = outputs[MEAN]
