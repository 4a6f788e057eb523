"""Metropolis-Hastings for a linear Gaussian state under any likelihood.

The likelihood is approximated by Gaussian pseudo-readings. Each move takes a random step in the
parameters, and the simulation smoother then draws a few whole paths under that approximation. Their
mean importance weight corrects it, so the chain's limit is exact. Parameters and path move
together, which keeps a small variance from trapping the chain as it does a Gibbs sampler.

Step sizes and pseudo-readings are tuned only in the first quarter, which is dropped.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from streamkf.analysis.series import ON_RUN
from streamkf.filters.core import FilterCore, Observations, Trace
from streamkf.kernel._native import Depth
from streamkf.models.checks import Array
from streamkf.models.statespace import StateSpace

_PATHS = 8  # For each move. More steady its weight, so that more moves are accepted, and cost more.
_FIRST_VARIANCE = 0.01  # Of each state about the rough path, until the smoother gives its own.
_MOST_TUNINGS, _TUNED = 50, 0.01  # Rounds, and a path's change. A rough fit only costs acceptance.
_FIRST_STEP = 0.3  # An sd, on scales where a step of 1 is large.
_MOVES_A_TUNING = 50  # Enough new points to estimate their spread again.
_STEP_SCALE = 4  # Times that spread, over its size. The rule for exact weights is 2.38 squared.
_LEAST_SPREAD = 0.003  # A variance, so that a chain that has not moved still takes steps.
_LARGEST_LOG = 700  # exp overflows above 709.
_LEAST_DRAWS, _LEAST_MOVES = 100, 50  # With fewer, the halves could agree by chance.


class Target(ABC):
    """A posterior to draw from: parameters, a linear Gaussian state, and a likelihood."""

    start: Array  # The parameters, on scales where a step of 1 is large.
    rough: Array  # A path to begin from: steps by states.

    @abstractmethod
    def system(self, point: Array) -> dict[str, Any]:
        """StateSpace's arguments for the state and its start."""

    @abstractmethod
    def log_prior(self, point: Array) -> float: ...

    @abstractmethod
    def loglik(self, point: Array, paths: Array) -> Array:
        """Of each path."""

    @abstractmethod
    def approximate(self, point: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
        """A design and pseudo-readings with unit noise, for states near these moments."""

    @abstractmethod
    def describe(self, point: Array, path: Array) -> dict[str, Any]:
        """One draw, in the user's terms."""


class Chain(NamedTuple):
    """A finished run of the sampler."""

    draws: dict[str, Array]
    history: Array
    converged: bool


class _Place(NamedTuple):
    """A state of the chain: parameters and a path."""

    point: Array
    path: Array
    evidence: float  # The log posterior of the point, as its paths estimate it.
    loglik: float


class _Proposal:
    """The Gaussian approximation from which paths are drawn."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng, self._mean = target, rng, target.rough
        self._cov = np.tile(_FIRST_VARIANCE * np.eye(self._mean.shape[1]), (len(self._mean), 1, 1))

    def tune(self, point: Array) -> None:
        for _ in range(_MOST_TUNINGS):
            self._design, self._pseudo = self._target.approximate(point, self._mean, self._cov)
            moments = self._smooth(point).tape.moments()
            step = moments.mean - self._mean
            size = np.abs(step).max()
            self._mean, self._cov = self._mean + step / max(size, 1), moments.cov
            if size < _TUNED:
                break

    def _smooth(self, point: Array) -> Trace:
        ON_RUN.get()()
        noise = np.eye(self._pseudo.shape[1])
        model = StateSpace(design=self._design, obs_cov=noise, **self._target.system(point))
        return FilterCore(model, False).trace(
            0, Observations(self._pseudo), Depth.LINKS, output_count=0
        )

    def draw(self, point: Array) -> _Place:
        trace = self._smooth(point)
        paths = trace.tape.moments(signal=None).mean + trace.tape.draw_errors(_PATHS, self._rng)
        errors = self._pseudo - np.einsum("tsn,ktn->kts", self._design, paths)
        logliks = self._target.loglik(point, paths)
        weights = np.nan_to_num(logliks + 0.5 * np.square(errors).sum(axis=(1, 2)), nan=-1e300)
        chosen = np.argmax(weights + self._rng.gumbel(size=_PATHS))
        evidence = trace.loglik + np.logaddexp.reduce(weights) + self._target.log_prior(point)
        return _Place(point, paths[chosen], float(evidence), float(logliks[chosen]))


def run(target: Target, count: int, rng: np.random.Generator) -> Chain:
    size, dropped = len(target.start), burn_in(count)
    proposal, root = _Proposal(target, rng), _FIRST_STEP * np.eye(size)
    places: list[_Place] = []
    with np.errstate(over="ignore", invalid="ignore"):
        proposal.tune(target.start)
        place = proposal.draw(target.start)
        for i in range(1, count + 1):
            point = place.point + root @ rng.standard_normal(size)
            other = proposal.draw(np.clip(point, -_LARGEST_LOG, _LARGEST_LOG))
            if other.evidence - place.evidence > math.log1p(-rng.random()):
                place = other
            places.append(place)
            if size and i <= dropped and i % _MOVES_A_TUNING == 0:
                points = np.array([each.point for each in places[i // 2 :]])
                spread = np.atleast_2d(np.cov(points.T)) + _LEAST_SPREAD * np.eye(size)
                root = np.linalg.cholesky(_STEP_SCALE / size * spread)
                proposal.tune(points.mean(axis=0))
                place = proposal.draw(place.point)
    kept = places[dropped:]
    each = [target.describe(place.point, place.path) for place in kept]
    draws = {name: np.array([draw[name] for draw in each]) for name in each[0]}
    watched = np.array([[*place.point, place.loglik] for place in kept])
    moves = len(np.unique(watched[:, -1]))
    history = np.array([place.loglik for place in places])
    return Chain(draws, history, moves >= _LEAST_MOVES and halves_agree(watched))


def burn_in(count: int) -> int:
    """How many of a sampler's first draws are dropped, since they still depend on the start."""
    return count // 4


def variance_prior(logs: Array, guesses: Array) -> float:
    """The density of log variances, each inverse gamma about a guess that is worth one reading."""
    return float(-0.5 * np.sum(logs + np.exp(guesses - logs)))


def halves_agree(draws: Array) -> bool:
    """Gelman and Rubin's ratio, between the halves of one chain, is below 1.1: its square 1.21."""
    if len(draws) < _LEAST_DRAWS:
        return False
    first, second = np.array_split(draws, 2)
    within = (first.var(axis=0) + second.var(axis=0)) / 2
    return bool(((first.mean(axis=0) - second.mean(axis=0)) ** 2 / 2 <= 0.21 * within).all())
