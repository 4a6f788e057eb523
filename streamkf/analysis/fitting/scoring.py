"""Quasi-Newton steps that start from the curvature which the readings' own scores show.

That is Berndt, Hall, Hall and Hausman's matrix, which BFGS refines near the maximum. For a few
variances it needs a third of the passes of a search that starts with no curvature.
"""

from collections.abc import Callable, Iterator

import numpy as np

from streamkf.models.checks import Array

_NUDGE = 1e-6  # Of a forward difference: less would show rounding, and more the curvature.
_LONGEST_STEP = 3.0  # In the log of a variance. The curvature says little of places further off.
_MOST_STEPS = 30  # After these the slower, surer search takes over.
_NEAR_GAIN, _LEAST_GAIN = 1, 1e-8  # Log-likelihood still to gain: where BFGS begins, and ends.
_SHARES = (1, 0.3, 0.05)  # Of a step, tried in turn. Each costs a pass.
_RIDGE = 1e-12  # So that a parameter which no reading feels leaves the curvature regular.


class Stalled(Exception):
    """A halt: the steps gain nothing, though the slope says that there is more."""


def ascend(
    densities: Callable[[Array], Array], within: Callable[[Array], Array], point: Array, most: int
) -> Iterator[tuple[Array, float]]:
    """Better points with their log-likelihoods. `densities` gives each reading's part of that."""
    here, axes = densities(point), np.eye(len(point))
    curvature, moved, last_score, gain = axes, np.zeros(len(point)), np.zeros(len(point)), np.inf
    for _ in range(min(most, _MOST_STEPS)):
        slopes = np.array([densities(point + _NUDGE * axis) - here for axis in axes]) / _NUDGE
        score = slopes.sum(axis=1)
        if not np.isfinite(score).all():
            break
        if gain > _NEAR_GAIN:
            curvature = slopes @ slopes.T + np.diag(np.abs(score) / _LONGEST_STEP + _RIDGE)
        elif moved @ (change := last_score - score) > 0:
            bent = curvature @ moved
            curvature = curvature + np.outer(change, change) / (moved @ change)
            curvature -= np.outer(bent, bent) / (moved @ bent)
        step = np.linalg.lstsq(curvature, score, rcond=1e-30)[0]
        step *= _LONGEST_STEP / max(_LONGEST_STEP, np.abs(step).max())
        if 0 <= (gain := score @ step / 2) < _LEAST_GAIN:
            return
        for share in _SHARES:
            tried = within(point + share * step)
            there = densities(tried)
            if there.sum() > here.sum():
                break
        else:
            break
        moved, last_score, point, here = tried - point, score, tried, there
        yield point, float(here.sum())
    raise Stalled
