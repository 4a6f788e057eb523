"""The smoothed noises of a model given as matrices, and the sums that its score and EM need."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamkf.analysis.series import Series
from streamkf.kernel._native import Depth
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.factors import pseudo_inverse, root_of
from streamkf.models.sums import matrices_of

_LEAST_SINGULAR_VALUE = 1e-11  # With rows scaled to size 1, a smaller one is taken as rounding.
_FREE_WITHIN = 1e-6  # Of 1, which a free variable has on the diagonal of cov times its inverse.


class Pattern(NamedTuple):
    """A group of readings with the same noise and the same series present."""

    steps: NDArray[np.intp]
    cov: Array
    precision: Array  # The inverse of the present part of `cov`, and zero elsewhere.
    spread: Array  # The whole noise is this times its present part,
    rest_cov: Array  # plus something independent with this covariance.


def upto(matrix: Array, count: int) -> Array:
    """The first steps of a matrix that changes with time. Any other serves for all."""
    return matrix[:count] if matrix.ndim == 3 else matrix


def patterns(obs_cov: Array, table: Array) -> Iterator[Pattern]:
    present = ~np.isnan(table)
    groups: dict[bytes | int, list[int]] = {}
    if obs_cov.ndim == 2 and present.all():
        groups[0] = list(range(len(table)))
    else:
        for step, row in enumerate(present):
            groups.setdefault(step if obs_cov.ndim == 3 else row.tobytes(), []).append(step)
    for steps in groups.values():
        cov, seen = obs_cov[steps[0]] if obs_cov.ndim == 3 else obs_cov, present[steps[0]]
        precision = pseudo_inverse(cov * np.outer(seen, seen))
        spread = np.where(seen[:, None], np.diag(seen), cov @ precision)
        rest_cov = (cov - spread @ cov) * np.outer(~seen, ~seen)
        yield Pattern(np.array(steps), cov, precision, spread, rest_cov)


class Disturbances:
    """The observation and state noises of one model, smoothed over one series."""

    def __init__(self, series: Series, model: Model) -> None:
        matrices = matrices_of(model)
        assert matrices is not None
        self.matrices, self._table = matrices, series.table
        trace = series.run(Depth.SHOCKS, output_count=0, model=model)[1][0]
        self.loglik, self.tape = trace.loglik, trace.tape
        self.smoothed, *self._shocks = trace.tape.moments_and_shocks()
        design = trace.tape.design()[:, None] if model._series == 1 else matrices.design
        count = len(self._table)
        self.design = np.broadcast_to(upto(design, count), (count, *design.shape[-2:]))
        self._errors = np.nan_to_num(self._table - self.smoothed.signal)
        # What the covariances are multiplied by, where a common factor is learnt.
        self._scale = self.smoothed.noise_variance[-1] / matrices.unit

    @cached_property
    def _patterns(self) -> list[Pattern]:
        return list(patterns(self.matrices.obs_cov(), self._table))

    def _signal_cov(self, steps: NDArray[np.intp]) -> Array:
        if self._table.shape[1] == 1:  # From the factor, which loses nothing.
            return np.nan_to_num(self.smoothed.signal_sd[steps, :, None]) ** 2
        design = self.design[steps]
        return np.asarray(design @ self.smoothed.cov[steps] @ design.swapaxes(1, 2))

    def precision(self) -> Array:
        if self.matrices.noiseless:
            raise ValueError("weights needs noise in every series: an obs_cov that is regular.")
        precision = np.empty(self._table.shape + self._table.shape[1:])
        for pattern in self._patterns:
            precision[pattern.steps] = pattern.precision
        return precision

    def observation(self) -> tuple[Array, Array]:
        mean, cov = np.empty_like(self._table), np.empty(self._table.shape + self._table.shape[1:])
        for steps, _, _, spread, rest_cov in self._patterns:
            mean[steps] = self._errors[steps] @ spread.T
            cov[steps] = spread @ self._signal_cov(steps) @ spread.T + self._scale * rest_cov
        return mean, cov

    @cached_property
    def state(self) -> tuple[Array, Array]:
        """The kernel smooths R u. Where R has no left inverse, part of u is never seen."""
        count = len(self._table)
        selection, cov = upto(self.matrices.selection, count), upto(self.matrices.state_cov, count)
        moved, back = selection @ cov, _regression_on_image(selection, cov)
        shock_mean, shock_cov = self._shocks
        mean = (back @ shock_mean[..., None])[..., 0]
        given = back @ shock_cov @ back.swapaxes(-1, -2) + self._scale * (cov - back @ moved)
        given[-1] = self._scale * (cov[-1] if cov.ndim == 3 else cov)
        return mean, given

    def _present_squares(self) -> Iterator[tuple[Pattern, Array]]:
        """For each pattern, the expected sum of e e', right where both series are present."""
        steady = self.matrices.design.ndim == 2 and self._table.shape[1] > 1
        for pattern in self._patterns:
            errors = self._errors[pattern.steps]
            if steady:
                design = self.matrices.design
                cov = design @ self.smoothed.cov[pattern.steps].sum(axis=0) @ design.T
            else:
                cov = self._signal_cov(pattern.steps).sum(axis=0)
            yield pattern, errors.T @ errors + cov

    def observation_squares(self) -> Array:
        """The expected sum of e e'."""
        sums = [
            p.spread @ squares @ p.spread.T + len(p.steps) * p.rest_cov
            for p, squares in self._present_squares()
        ]
        return np.asarray(np.sum(sums, axis=0))

    def observation_with_state(self) -> Array:
        """The expected sum of e a'."""
        mean, cov = self.smoothed.mean, self.smoothed.cov
        each = self._errors[:, :, None] * mean[:, None, :] - self.design @ cov
        return np.asarray(np.sum([p.spread @ each[p.steps].sum(axis=0) for p in self._patterns], 0))

    def state_squares(self) -> Array:
        """The expected sum of u u', over the steps between readings."""
        mean, cov = self.state
        return np.asarray(mean[:-1].T @ mean[:-1] + cov[:-1].sum(axis=0))

    def score(self) -> dict[str, Array]:
        """By Fisher's identity, the expected score of the states and readings together."""
        if self.matrices.model.dof:
            raise ValueError("score needs known covariances. Leave out dof.")
        found = {}
        if (cov := self.matrices.obs_cov()).ndim == 2:
            halves = [
                p.precision @ (squares - len(p.steps) * cov) @ p.precision
                for p, squares in self._present_squares()
            ]
            found["obs_cov"] = _inside(np.sum(halves, axis=0) / 2, cov)
        if (cov := self.matrices.state_cov).ndim == 2:
            precision, excess = pseudo_inverse(cov), self.state_squares()
            excess -= (len(self._table) - 1) * cov
            found["state_cov"] = _inside(precision @ excess @ precision / 2, cov)
        return found


def _regression_on_image(selection: Array, cov: Array) -> Array:
    """G such that the best guess of u is G R u. It works on roots, and scales each row of R."""
    root = root_of(cov, "state_cov")
    sizes = np.linalg.norm(np.abs(selection) @ np.abs(root), axis=-1)
    sizes = np.where(sizes > 0, sizes, 1.0)
    left, values, right = np.linalg.svd(selection @ root / sizes[..., None], full_matrices=False)
    inverse = np.divide(1, values, out=np.zeros_like(values), where=values > _LEAST_SINGULAR_VALUE)
    solved = (left * inverse[..., None, :] @ right).swapaxes(-1, -2)
    return np.asarray(root @ solved / sizes[..., None, :])


def _inside(score: Array, cov: Array) -> Array:
    """NaN for the variables that a singular covariance ties down, where the identity fails."""
    scale = np.sqrt(np.diag(cov))
    free = np.abs(np.diag(cov @ pseudo_inverse(cov)) - 1) < _FREE_WITHIN
    return np.where(np.outer(free & (scale > 0), free & (scale > 0)), score, np.nan)
