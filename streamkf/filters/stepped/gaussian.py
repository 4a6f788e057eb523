"""The extended, unscented and continuous-time filters.

A belief is the mean and a root: rows whose outer products sum to the covariance. Each filter only
says where those rows go, and the kernel does the rest without forming a covariance.
"""

import functools
import math
from abc import abstractmethod

import numpy as np

from streamkf.filters.stepped.steps import Inputs, StepError, Steps, called, shaped
from streamkf.kernel._native import compress, condition
from streamkf.models.checks import Array
from streamkf.models.factors import root_of
from streamkf.models.functions import Function
from streamkf.models.nonlinear import Continuous, Extended, Gaussian, Unscented

_NUDGE = 1e-3  # Of a difference that stands for a derivative, in sd: local, yet above rounding.
_More = tuple[object, ...]  # What a user's function is given after the state.
_CACHED_INTERVALS = 16  # A regular stream has only a few different ones.
_SHORTENING, _TERMS = 8, 12  # With |A dt| below 1/8, the terms past 12 are below rounding.
_LARGEST_GROWTH = 1e70  # Squared for the next transition, and again for a covariance, it is finite.


def _rows(cov: Array) -> Array:
    return np.ascontiguousarray(root_of(cov, "covariance").T)


def _wrapped(differences: Array, turn: Array | None) -> Array:
    if turn is None:
        return differences
    return differences - turn * np.rint(differences / np.where(turn == 0, 1, turn))


class _GaussianSteps(Steps):
    """The base of the filters whose belief is a mean and a root."""

    _turn: Array | None = None

    def __init__(self, model: Gaussian) -> None:
        self._size, self._series = model._states, model._series
        self._state_noise, self._noise = _rows(model.state_cov), _rows(model.obs_cov)
        self._initial = np.append(model.initial_mean, np.empty(self._size**2))
        compress(self._initial, self._size, _rows(model.initial_cov), np.empty(0))

    def initial(self) -> Array:
        return self._initial

    def moments(self, belief: Array) -> tuple[Array, Array]:
        root = belief[self._size :].reshape(self._size, -1)
        return belief[: self._size], root.T @ root

    def step(
        self, belief: Array, seconds: float, steps: float, y: Array, x: Inputs, outputs: Array
    ) -> float:
        size = self._size
        mean, root = belief[:size], belief[size:].reshape(size, size)
        if seconds > 0:
            mean[:], rows, noise = self._move(mean, root, seconds, x)
            compress(belief, size, rows, noise)
        expected, rows = self._observe(mean, root, x)
        errors = _wrapped(y - expected, self._turn)
        return condition(belief, size, rows, self._noise, expected, errors, outputs)

    @abstractmethod
    def _move(self, mean: Array, root: Array, dt: float, x: Inputs) -> tuple[Array, Array, Array]:
        """The new mean, the rows of its doubt, and those of the noise."""

    @abstractmethod
    def _observe(self, mean: Array, root: Array, x: Inputs) -> tuple[Array, Array]:
        """The signal and its rows, of which the first go with those of `root`."""


class _NonlinearSteps(_GaussianSteps):
    """The base of the filters that pass a belief through the user's functions."""

    def __init__(self, model: Extended | Unscented) -> None:
        super().__init__(model)
        self._functions = {"transition": model.transition, "observation": model.observation}
        self._turn = model.turn

    def _move(self, mean: Array, root: Array, dt: float, x: Inputs) -> tuple[Array, Array, Array]:
        moved, rows = self._image("transition", self._size, mean, root, (dt, *x), None)
        return moved, rows, self._state_noise if dt == 1 else math.sqrt(dt) * self._state_noise

    def _observe(self, mean: Array, root: Array, x: Inputs) -> tuple[Array, Array]:
        return self._image("observation", self._series, mean, root, x, self._turn)

    @abstractmethod
    def _image(
        self, name: str, size: int, mean: Array, root: Array, more: _More, turn: Array | None
    ) -> tuple[Array, Array]: ...

    def _around(self, name: str, size: int, mean: Array, offsets: Array, more: _More) -> Array:
        """The function at the mean plus each offset."""
        function = self._functions[name]
        values = [function(point, *more) for point in mean + offsets]
        return shaped(values, f"{name}, at {len(offsets)} points,", (len(offsets), size))

    def _stencil(self, reach: float) -> Array:
        """Times a root: no offset, each row's, and the opposite of each."""
        eye = reach * np.eye(self._size)
        return np.vstack([np.zeros(self._size), eye, -eye])


class ExtendedSteps(_NonlinearSteps):
    """The extended filter, by the user's Jacobians or by central differences."""

    def __init__(self, model: Extended) -> None:
        super().__init__(model)
        self._jacobians: dict[str, Function | None] = {
            "transition": model.transition_jacobian,
            "observation": model.observation_jacobian,
        }
        self._nudges = self._stencil(_NUDGE)

    def _image(
        self, name: str, size: int, mean: Array, root: Array, more: _More, turn: Array | None
    ) -> tuple[Array, Array]:
        if jacobian := self._jacobians[name]:
            slopes = called(jacobian, f"{name}_jacobian", (size, self._size), mean.copy(), *more)
            value = called(self._functions[name], name, (size,), mean.copy(), *more)
            return value, root.dot(slopes.T)
        values = self._around(name, size, mean, self._nudges.dot(root), more)
        differences = values[1 : self._size + 1] - values[self._size + 1 :]
        return values[0], _wrapped(differences, turn) / (2 * _NUDGE)


class UnscentedSteps(_NonlinearSteps):
    """The unscented filter. With d the images less the centre's, w their weight and m = sum(w d),
    the covariance is sum(w d d') + (beta - alpha^2) m m'. So no alpha makes a weight negative."""

    def __init__(self, model: Unscented) -> None:
        super().__init__(model)
        size = self._size
        reach = model.alpha * math.sqrt(size + model.kappa)
        self._points = self._stencil(reach)
        eye, weights = np.eye(size), np.full(2 * size, 0.5 / reach**2)
        halves = np.block([[eye, -eye], [eye, eye]]) / (2 * reach)
        self._mix = np.vstack([halves, math.sqrt(model.beta - model.alpha**2) * weights, weights])

    def _image(
        self, name: str, size: int, mean: Array, root: Array, more: _More, turn: Array | None
    ) -> tuple[Array, Array]:
        values = self._around(name, size, mean, self._points.dot(root), more)
        mixed = self._mix.dot(_wrapped(values[1:] - values[0], turn))
        return values[0] + mixed[-1], mixed[:-1]


class ContinuousSteps(_GaussianSteps):
    """The filter of a linear model in continuous time, solved exactly over each interval."""

    def __init__(self, model: Continuous) -> None:
        super().__init__(model)
        self._model = model
        self._over = functools.lru_cache(_CACHED_INTERVALS)(self._discretised)

    def _move(self, mean: Array, root: Array, dt: float, x: Inputs) -> tuple[Array, Array, Array]:
        transition, integral, noise = self._over(dt)
        moved = transition.dot(mean)
        if (control := self._model.control) is not None:
            moved += integral.dot(control.dot(x[0]))
        return moved, root.dot(transition.T), noise

    def _observe(self, mean: Array, root: Array, x: Inputs) -> tuple[Array, Array]:
        return self._model.design.dot(mean), root.dot(self._model.design.T)

    def _discretised(self, dt: float) -> tuple[Array, Array, Array]:
        """exp(A dt), its integral, and the rows of the noise gathered on the way.

        They come from series over a short time, which is then doubled. Unlike Van Loan's matrix,
        that never overflows for a stable model.
        """
        drift, size = self._model.drift, self._size
        doublings = max(math.frexp(_SHORTENING * dt * np.abs(drift).sum(axis=1).max())[1], 0)
        short = math.ldexp(dt, -doublings)
        terms = [np.eye(size)]
        for k in range(1, max(size, _TERMS)):
            terms.append(terms[-1] @ drift * (short / k))
        powers = np.arange(len(terms))
        transition, integral = np.sum(terms, 0), np.tensordot(short / (powers + 1), terms, 1)
        nodes, weights = _legendre(len(terms))
        moves = np.tensordot(nodes[:, None] ** powers, terms, 1)
        rows = np.sqrt(short * weights)[:, None, None] * self._state_noise @ moves.swapaxes(1, 2)
        belief = np.empty(size * (size + 1))
        noise = belief[size:].reshape(size, size)
        compress(belief, size, rows, np.empty(0))
        for _ in range(doublings):
            if np.abs(transition).max() > _LARGEST_GROWTH:
                raise StepError(f"the model is unstable, and overflows in {dt:g} s. Reset it.")
            compress(belief, size, noise, noise @ transition.T)
            integral, transition = integral + transition @ integral, transition @ transition
        return transition, integral, noise


@functools.cache
def _legendre(count: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
