"""What the Gaussian filters share, and the filter of a linear model in continuous time.

A belief is the mean and a root: rows whose outer products sum to the covariance. Each filter only
says where those rows go, and the kernel does the rest without forming a covariance.
"""

import functools
import math
from abc import abstractmethod

import numpy as np

from streamkf.filters.affine import joint_root, split
from streamkf.filters.stepped.steps import FORECAST, FORECAST_SD, MEAN, Inputs, StepError, Steps
from streamkf.kernel._native import compress, condition
from streamkf.models.checks import Array
from streamkf.models.factors import ROUNDING, root_of
from streamkf.models.nonlinear import Continuous, Gaussian

_SMALLEST_VARIANCE = 2.0**-1000  # The kernel takes a smaller one for none.
_SAME = 1e-9  # Of their size: a noiseless reading may be so far from its forecast, by rounding.
_CACHED_INTERVALS = 16  # A regular stream has only a few different ones.
_SHORTENING, _TERMS = 8, 12  # With |A dt| below 1/8, the terms past 12 are below rounding.
_LARGEST_GROWTH = 1e70  # Squared for the next transition, and again for a covariance, it is finite.


def _rows(cov: Array) -> Array:
    return np.ascontiguousarray(root_of(cov, "covariance").T)


def _without_noise(cov: Array) -> Array:
    """A row for each combination of the series that has no noise."""
    noisy = np.diag(cov) > _SMALLEST_VARIANCE
    weights = 1 / np.sqrt(np.where(noisy, np.diag(cov), 1))
    variances, axes = np.linalg.eigh(cov * (weights * noisy) * (weights * noisy)[:, None])
    return np.asarray(axes.T[variances < ROUNDING] * weights)


def wrapped(differences: Array, turn: Array | None) -> Array:
    if turn is None:
        return differences
    return differences - turn * np.rint(differences / np.where(turn == 0, 1, turn))


class GaussianSteps(Steps):
    """The base of the filters whose belief is a mean and a root."""

    _turn: Array | None = None

    def __init__(self, model: Gaussian) -> None:
        self._size, self._series = model._states, model._series
        self._state_noise, self._noise = _rows(model.state_cov), _rows(model.obs_cov)
        self._obs_cov = model.obs_cov
        self._noiseless = len(_without_noise(model.obs_cov)) > 0
        self._initial = np.append(model.initial_mean, np.empty(self._size**2))
        compress(self._initial, self._size, _rows(model.initial_cov), np.empty(0))

    def initial(self) -> Array:
        return self._initial

    def moments(self, belief: Array) -> tuple[Array, Array]:
        mean, root = split(belief, self._size)
        return mean, root.T @ root

    def step(
        self, belief: Array, seconds: float, steps: float, y: Array, x: Inputs, outputs: Array
    ) -> float:
        size = self._size
        mean, root = belief[:size], belief[size:].reshape(size, size)
        if seconds > 0:
            mean[:], rows, noise = self._move(mean, root, seconds, x)
            compress(belief, size, rows, noise)
        expected, rows = self._observe(mean, root, x)
        errors = wrapped(y - expected, self._turn)
        loglik = condition(belief, size, rows, self._noise, expected, errors, outputs)
        if self._noiseless:
            self._require_possible(errors, outputs)
        return loglik

    def _require_possible(self, errors: Array, outputs: Array) -> None:
        """What has no noise must now be met exactly. If not, the state could not move to it."""
        seen = ~np.isnan(errors)
        forecast, mean, sd = outputs[[FORECAST, MEAN, FORECAST_SD]][:, seen]
        exact = _without_noise(self._obs_cov[np.ix_(seen, seen)])
        left, sizes = errors[seen] - (mean - forecast), np.abs(forecast) + np.abs(mean) + sd
        if (np.abs(exact @ left) > _SAME * np.abs(exact) @ sizes).any():
            raise StepError("it is impossible with no noise. Check it, or widen obs_cov.")

    @abstractmethod
    def _move(self, mean: Array, root: Array, dt: float, x: Inputs) -> tuple[Array, Array, Array]:
        """The new mean, the rows of its doubt, and those of the noise."""

    @abstractmethod
    def _observe(self, mean: Array, root: Array, x: Inputs) -> tuple[Array, Array]:
        """The signal and its rows, of which the first go with those of `root`."""


class ContinuousSteps(GaussianSteps):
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
        noise = joint_root(rows, np.empty(0))
        for _ in range(doublings):
            if np.abs(transition).max() > _LARGEST_GROWTH:
                raise StepError(f"the model is unstable, and overflows in {dt:g} s. Reset it.")
            noise = joint_root(noise, noise @ transition.T)
            integral, transition = integral + transition @ integral, transition @ transition
        return transition, integral, noise


@functools.cache
def _legendre(count: int) -> tuple[Array, Array]:
    """Gauss's nodes and weights from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2
