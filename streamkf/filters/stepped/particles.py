"""The particle filter.

A belief is whether it has started, the generator's four words, the weights, and the particles.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.random import Generator

from streamkf.filters.stepped import strides
from streamkf.filters.stepped.paths import Leg
from streamkf.filters.stepped.steps import (
    DOF,
    FORECAST,
    MEAN,
    NOISE,
    PULL,
    SCORE,
    SD,
    Inputs,
    NotFiniteError,
    StepError,
    Steps,
    called,
    checked_result,
)
from streamkf.kernel._native import describe_draws, resample
from streamkf.models.checks import Array
from streamkf.models.functions import Function
from streamkf.models.particles import Particles, Sampled

STARTED, _WEIGHTS = 0, 5  # Their places in a belief.
# A forecast's sample is no larger than this, since it would cost more than the filter.
_MOST_DRAWS = 1000
# The share of the particles that a look-ahead leaves to the old weights. A guess may wrongly rule a
# particle out, and with this share no weight can grow more than tenfold.
_UNGUIDED = 0.1
_Reading = Any  # A number, or a vector for a model of several series.


class ParticleSteps(Steps):
    """The base of the particle filters: resample, move, forecast and weigh."""

    _is_guided = False
    _tail = 0.025  # The share of the draws beyond each end of an interval.

    def __init__(self, model: Sampled) -> None:
        self._settings, self._count = model, model.count
        self._shape, self._series = (model.count, model._states), model._series
        self._bits = np.random.SFC64(model.seed)
        self._rng = Generator(self._bits)
        self._bits_state: Any = self._bits.state
        self._seeded = self._bits_state["state"]["state"].view(np.float64).copy()

    def initial(self) -> Array:
        weights = np.full(self._count, 1 / self._count)
        return np.concatenate([[0], self._seeded, weights, np.full(self._shape, np.nan)], axis=None)

    def set_tail(self, tail: float) -> None:
        if round(tail * (draws := min(self._count, _MOST_DRAWS)), 6) < 1:
            raise ValueError(
                f"level is {1 - 2 * tail:g}, and a particle filter's {draws:,} draws can't show so "
                f"rare a tail. Give at most {1 - 2 / draws:g}."
            )
        self._tail = tail

    def _split(self, belief: Array) -> tuple[Array, Array]:
        stop = _WEIGHTS + self._count
        return belief[_WEIGHTS:stop], belief[stop:].reshape(self._shape)

    def moments(self, belief: Array) -> tuple[Array, Array]:
        return _moments(*self._split(belief))

    def step(
        self, belief: Array, seconds: float, steps: float, y: Array, x: Inputs, outputs: Array
    ) -> float:
        self._load_generator(belief)
        (weights, kept), ratios = self._split(belief), None
        value: _Reading = y.item() if self._series == 1 else y.copy()
        present = not (math.isnan(value) if self._series == 1 else np.isnan(y).all())
        with np.errstate(all="ignore"):
            if not belief[STARTED]:
                if (first := self._start(value)) is None:
                    return 0.0
                belief[STARTED], kept[:], seconds, steps = 1, first, 0.0, 0.0
            # A forecast must not know the reading, so whatever does gets a cloud of its own.
            if present and seconds > 0 and self._is_guided:
                self._forecast(weights, self._move(kept.copy(), seconds, steps, x), y, x, outputs)
                states, ratios = self._guided(weights, kept, seconds, value, x)
            else:
                states = self._resampled(weights, kept) if self._is_thin(weights) else kept
                if seconds > 0:
                    states = self._move(states, seconds, steps, x)
                self._forecast(weights, states, y, x, outputs)
            loglik = self._weigh(weights, states, ratios, value, x) if present else 0.0
            self._estimate(weights, states, x, outputs)
            if states is not kept:
                kept[:] = states
            self._save_generator(belief)
            total = sum(outputs[MEAN].tolist(), float(kept.sum()))
            return loglik if math.isfinite(total) else math.nan

    def _load_generator(self, belief: Array) -> None:
        self._bits_state["state"]["state"] = belief[1:_WEIGHTS].view(np.uint64)
        self._bits.state = self._bits_state

    def _save_generator(self, belief: Array) -> None:
        belief[1:_WEIGHTS].view(np.uint64)[:] = self._bits.state["state"]["state"]

    def _is_thin(self, weights: Array) -> bool:
        return float(weights.dot(weights)) * self._count * self._settings.resample_below > 1

    def _pick(self, weights: Array, count: int) -> Any:
        chosen = np.empty(count, np.int64)
        resample(weights, self._rng.random(), chosen)
        return chosen

    def _resampled(self, weights: Array, states: Array) -> Array:
        centres, root = self._kernels(weights, states)
        renewed = self._drawn(centres, root, self._pick(weights, self._count))
        weights[:] = 1 / self._count
        return renewed

    def _kernels(self, weights: Array, states: Array) -> tuple[Array, Array | None]:
        """The particles with their constants shrunk towards the mean, and the root of the variance
        that this takes."""
        if not (static := self._settings._static):
            return states, None
        mean, cov = _moments(weights, states[:, -static:])
        shrink = 1.5 - 0.5 / self._settings.discount  # Liu and West: (3d - 1) / 2d.
        variances, axes = np.linalg.eigh(cov)
        centres = states.copy()
        centres[:, -static:] = mean + shrink * (states[:, -static:] - mean)
        return centres, axes * np.sqrt(np.maximum(variances, 0) * (1 - shrink**2))

    def _drawn(self, centres: Array, root: Array | None, chosen: Any) -> Array:
        renewed: Array = centres.take(chosen, axis=0)
        if root is not None:
            renewed[:, -len(root) :] += self._rng.standard_normal((self._count, len(root))) @ root.T
        return renewed

    def _forecast(self, weights: Array, states: Array, y: Array, x: Inputs, outputs: Array) -> None:
        states = states.take(self._pick(weights, min(self._count, _MOST_DRAWS)), axis=0)
        table = self._simulate(states, x)
        for k, column in enumerate([table] if self._series == 1 else table.T):
            draws = np.sort(column)
            if not math.isfinite(draws.item(0) + draws.item(-1)):
                raise StepError(
                    "transition or simulate gave NaN or infinity. Return finite numbers."
                )
            *outputs[FORECAST:NOISE, k], outputs[SCORE, k] = describe_draws(
                draws, y.item(k), self._tail
            )
        outputs[DOF] = math.inf

    def _weigh(
        self, weights: Array, states: Array, ratios: Array | None, y: _Reading, x: Inputs
    ) -> float:
        logs = self._log_density(y, states, x)
        if ratios is not None:
            logs = logs + ratios
        most = float(logs.max())
        if most == -math.inf:
            raise StepError(f"no particle could have given {y}. Check it, or widen the model.")
        if not math.isfinite(most):
            hint = " Leave out the entries of y that are NaN." if np.isnan(y).any() else ""
            raise StepError(f"log_density gave NaN or infinity. Return numbers, or -inf.{hint}")
        weights += 1e-300  # So that the likeliest particle has some weight.
        weights *= np.exp(logs - most)
        total = float(weights.sum())
        weights /= total
        return most + math.log(total)

    def _estimate(self, weights: Array, states: Array, x: Inputs, outputs: Array) -> None:
        signal = self._signal(states, x)
        outputs[MEAN] = mean = weights.dot(signal)
        apart = signal - mean
        outputs[SD] = np.sqrt(weights.dot(apart * apart))
        outputs[PULL] = 0  # A signal need not be in the readings' units.

    def _guided(
        self, weights: Array, states: Array, dt: float, y: _Reading, x: Inputs
    ) -> tuple[Array, Array | None]:
        """The particles `dt` later, drawn knowing y, and the logs that put their weights right."""
        raise NotImplementedError

    @abstractmethod
    def _start(self, y: float) -> Array | None:
        """The first particles, or None to wait for another reading."""

    @abstractmethod
    def _move(self, states: Array, seconds: float, steps: float, x: Inputs) -> Array: ...

    @abstractmethod
    def _simulate(self, states: Array, x: Inputs) -> Array: ...

    @abstractmethod
    def _log_density(self, y: float, states: Array, x: Inputs) -> Array: ...

    @abstractmethod
    def _signal(self, states: Array, x: Inputs) -> Array: ...


def _moments(weights: Array, states: Array) -> tuple[Array, Array]:
    mean = weights @ states
    apart = states - mean
    return mean, apart.T * weights @ apart


class UserSteps(ParticleSteps):
    """The particle filter of a Particles model, which calls the user's functions."""

    def __init__(self, model: Particles) -> None:
        super().__init__(model)
        self._model = model
        self._is_guided = bool(model.proposal or model.look_ahead)
        self._reading_shape = () if model.series == 1 else (model.series,)

    def legs(self, belief: Array, seconds: float, x: Inputs) -> Iterator[Leg]:
        def cloud(belief: Array) -> Array:
            return self._split(belief)[1]

        def moved(belief: Array, intervals: int) -> Array:
            belief = belief.copy()
            self._load_generator(belief)
            cloud(belief)[:] = self._move(cloud(belief), intervals * seconds, intervals, x)
            self._save_generator(belief)
            if not math.isfinite(cloud(belief).sum()):
                raise NotFiniteError
            return belief

        start = belief.copy()
        weights, states = self._split(start)
        if self._is_thin(weights):
            self._load_generator(start)
            states[:] = self._resampled(weights, states)
            self._save_generator(start)
        return strides.legs(start, moved, cloud)

    def _start(self, y: float) -> Array:
        return called(self._model.initial, "initial", self._shape, self._rng, self._count)

    def _move(self, states: Array, seconds: float, steps: float, x: Inputs) -> Array:
        move = self._model.transition
        return called(move, "transition", self._shape, self._rng, states, seconds, *x)

    def _guided(
        self, weights: Array, states: Array, dt: float, y: _Reading, x: Inputs
    ) -> tuple[Array, Array | None]:
        if self._model.look_ahead:
            states = self._foreseeing(self._model.look_ahead, weights, states, dt, y, x)
        elif self._is_thin(weights):
            states = self._resampled(weights, states)
        if self._model.proposal is None:
            return self._move(states, dt, 1, x), None
        moved, ratios = self._model.proposal(self._rng, states, dt, y, *x)
        moved = checked_result(moved, "proposal", self._shape)
        return moved, checked_result(ratios, "proposal", (self._count,))

    def _foreseeing(
        self, look_ahead: Function, weights: Array, states: Array, dt: float, y: _Reading, x: Inputs
    ) -> Array:
        """The auxiliary step: resample by how well each particle's guess explains the reading.

        The new weights undo that favour. They sum to 1 only on average, as the likelihood needs.
        """
        centres, root = self._kernels(weights, states)
        guesses = called(look_ahead, "look_ahead", self._shape, centres.copy(), dt, *x)
        if not np.isfinite(guesses).all():
            raise StepError("look_ahead gave NaN or infinity. Return finite numbers.")
        logs = self._log_density(y, guesses, x)
        favoured = weights * np.exp(logs - logs.max())
        favoured = favoured / total if (total := favoured.sum()) > 0 else weights
        if not self._is_thin(favoured):
            return states
        favoured = (1 - _UNGUIDED) * favoured + _UNGUIDED * weights
        chosen = self._pick(favoured, self._count)
        weights[:] = weights[chosen] / (self._count * favoured[chosen])
        return self._drawn(centres, root, chosen)

    def _simulate(self, states: Array, x: Inputs) -> Array:
        shape = len(states), *self._reading_shape
        return called(self._model.simulate, "simulate", shape, self._rng, states, *x)

    def _log_density(self, y: _Reading, states: Array, x: Inputs) -> Array:
        return called(self._model.log_density, "log_density", (self._count,), y, states, *x)

    def _signal(self, states: Array, x: Inputs) -> Array:
        if self._model.signal is None:
            return states[:, 0] if self._series == 1 else states[:, : self._series]
        shape = self._count, *self._reading_shape
        return called(self._model.signal, "signal", shape, states, *x)
