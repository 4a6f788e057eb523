"""Time to failure: the dynamic survival model.

The hazard is exp(b0 + b x), and the coefficients take a random step from each interval to the next.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamkf.analysis.sampling import chain
from streamkf.filters.arrays import aligned, index_of
from streamkf.models import checks
from streamkf.models.checks import Array

_FAILURES_AN_INTERVAL, _MOST_INTERVALS = 5, 12  # More intervals give a finer, noisier hazard.
_PRIOR_VARIANCE = 25  # Of a coefficient of the log hazard: vague, at a factor of 150 for each sd.
_LEAST_CURVATURE = 1e-4  # So that an interval with no one at risk can still be factorised.


@dataclass(frozen=True, eq=False)
class Survival:
    """A fitted survival model, as draws from its posterior."""

    edges: Array
    """Where each interval starts. The last has no end."""
    converged: bool
    draws: dict[str, Array] = field(repr=False)
    """"coefficients" is draws by intervals by 1 + inputs, and "variance" that of their steps."""

    def curve(self, times: ArrayLike, x: ArrayLike = ()) -> Array:
        """The chance of outlasting each time, for one unit with inputs `x`: draws by times."""
        coefficients = self.draws["coefficients"]
        inputs = checks.shaped(x, "x", (coefficients.shape[2] - 1,), "one for each input")
        hazards = np.exp(coefficients @ np.append(1, inputs))
        spent = _exposures(checks.array(times, "times").ravel(), self.edges)
        return np.asarray(np.exp(-hazards @ spent.T))


def survival(
    durations: ArrayLike,
    failed: ArrayLike,
    *,
    x: ArrayLike | None = None,
    edges: ArrayLike | None = None,
    variance: float = 0.05,
    iterations: int = 2000,
    seed: int | np.random.Generator | None = None,
) -> Survival:
    """Each unit ran for its duration, and then `failed` or was still working when last seen.

    `x` has a row of inputs for each. By default `edges` makes up to 12 intervals with equal numbers
    of failures. `variance` is a guess, worth one interval, of the steps' variance for an input of
    unit sd.
    """
    index = index_of(durations)
    failed, x = aligned(failed, "failed", index, "durations"), aligned(x, "x", index, "durations")
    durations = checks.array(durations, "durations")
    if durations.ndim != 1 or not durations.size or durations.min() <= 0:
        raise ValueError("durations must be one number above 0 for each unit.")
    failed = checks.shaped(failed, "failed", durations.shape, "one for each duration")
    if not np.isin(failed, (0, 1)).all() or not failed.any():
        raise ValueError("failed must be True or False for each unit, and at least once True.")
    inputs = np.empty((len(durations), 0)) if x is None else checks.array(x, "x")
    if inputs.shape[:1] != durations.shape or inputs.ndim > 2:
        raise ValueError(f"x has shape {inputs.shape}. Expected a row for each duration.")
    if edges is None:
        intervals = min(int(failed.sum()) // _FAILURES_AN_INTERVAL, _MOST_INTERVALS)
        shares = np.linspace(0, 1, intervals, endpoint=False)
        edges = np.quantile(durations[failed == 1], shares[1:])
    edges = np.unique(np.append(0, checks.array(edges, "edges")))
    if edges[0] < 0:
        raise ValueError("edges has a time below 0. Give the times at which intervals start.")
    inputs = inputs.reshape(len(durations), inputs.size // len(durations))
    target = _Hazards(durations, failed, inputs, edges, checks.positive(variance, "variance"))
    count = checks.count(iterations, "iterations", 10**9)
    found = chain.run(target, count, np.random.default_rng(seed))
    return Survival(edges, found.converged, found.draws)


def _exposures(durations: Array, edges: Array) -> Array:
    """The time that each unit spent in each interval."""
    return np.clip(durations[:, None] - edges, 0, np.diff(edges, append=np.inf))


class _Hazards(chain.Target):
    """The survival model as the sampler's target. Inputs are standardised, to be free of units."""

    def __init__(
        self, durations: Array, failed: Array, inputs: Array, edges: Array, variance: float
    ) -> None:
        self._centres, self._scales = inputs.mean(axis=0), inputs.std(axis=0)
        self._scales[np.ptp(inputs, axis=0) == 0] = (
            np.inf
        )  # An input that stands still is left out.
        self._inputs = np.column_stack([durations**0, (inputs - self._centres) / self._scales])
        self._exposures = _exposures(durations, edges).T
        last = np.searchsorted(edges, durations) - 1
        self._failures = (np.arange(len(edges))[:, None] == last) * failed @ self._inputs
        self.start = np.full(self._inputs.shape[1], np.log(variance))
        self.rough = np.zeros(self._failures.shape)
        self.rough[:, 0] = np.log(failed.sum() / durations.sum())

    def system(self, point: Array) -> dict[str, Any]:
        eye = np.eye(len(point))
        start = {"initial_mean": self.rough[0], "initial_cov": _PRIOR_VARIANCE * eye}
        return {"transition": eye, "state_cov": eye * np.exp(point), **start}

    def log_prior(self, point: Array) -> float:
        return chain.variance_prior(point, self.start)

    def _expected(self, paths: Array) -> Array:
        return self._exposures * np.exp(paths @ self._inputs.T)

    def loglik(self, point: Array, paths: Array) -> Array:
        gained = (paths * self._failures).sum(axis=(1, 2))
        return np.asarray(gained - self._expected(paths).sum(axis=(1, 2)))

    def approximate(self, point: Array, mean: Array, cov: Array) -> tuple[Array, Array]:
        expected, inputs = self._expected(mean), self._inputs
        curvature = np.einsum("tu,ui,uj->tij", expected, inputs, inputs)
        curvature += _LEAST_CURVATURE * np.eye(len(point))
        lower = np.linalg.cholesky(curvature)
        pull = (self._failures - expected @ inputs)[..., None] + curvature @ mean[..., None]
        return lower.swapaxes(1, 2), np.asarray(np.linalg.solve(lower, pull)[..., 0], np.float64)

    def describe(self, point: Array, path: Array) -> dict[str, Any]:
        slopes = path[:, 1:] / self._scales
        coefficients = np.column_stack([path[:, 0] - slopes @ self._centres, slopes])
        variance = np.exp(point) / np.append(1, self._scales) ** 2
        return {"coefficients": coefficients, "variance": variance}
