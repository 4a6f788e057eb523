"""The steady state of a filter's covariance, which doesn't depend on the readings."""

from dataclasses import dataclass

import numpy as np

from streamkf.filters.core import FilterCore, Observations
from streamkf.filters.tape import Tape
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.factors import ROUNDING, pseudo_inverse
from streamkf.models.statespace import StateSpace
from streamkf.models.sums import matrices_of
from streamkf.models.systems import unobserved_roots

_MOST_ROUNDS = 64  # Of doubling: 2^64 steps, more than any series has.
_POWERS = range(5, 21)  # Runs of 2^k readings. About two million in all bound the wait.
_FADING = 1 - 1e-9  # A root below this dies away, and is not 1 with rounding.
_GROWING = 1 + 1e-3  # Loose, since a repeated root of 1 is computed only roughly.


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The covariances and the gain at which a filter comes to rest."""

    predicted_cov: Array
    """Before each reading."""
    filtered_cov: Array
    """After it."""
    gain: Array
    """What the state gains for each unit of forecast error: states by series."""


def steady_state(model: Model | str) -> SteadyState:
    """The limit of the Riccati recursion, for a StateSpace or a sum of parts with variances.

    For a Continuous model it is that of the Kalman-Bucy filter, which watches all the time. Its
    obs_cov is then the variance of the readings' mean over a second.
    """
    model = FilterCore(model, robust=False).model
    if model._scored:
        from streamkf.analysis import bucy

        if isinstance(model, bucy.Continuous):
            cov, gain = bucy.settle(model)
            return SteadyState(cov, cov, gain)
    matrices = matrices_of(model)
    if matrices is None or matrices.length or matrices.inputs:
        raise ValueError(
            "model has no steady state. Expected matrices that stay the same: a StateSpace, or "
            "parts with variances and no Regression."
        )
    given = matrices.model._replace(dof=None)
    design, obs_cov = matrices.design, matrices.obs_cov()
    noise = matrices.selection @ matrices.state_cov @ matrices.selection.T
    try:
        if (unobserved_roots(design, matrices.transition) > _FADING).any():
            raise FloatingPointError
        filtered = _by_filtering(given) if matrices.noiseless else _by_doubling(given, noise)
    except FloatingPointError:
        raise ValueError(
            "The covariance of model doesn't settle. Expected the readings to show every state "
            "that doesn't die away: see StateSpace.observable."
        ) from None
    predicted = matrices.transition @ filtered @ matrices.transition.T + noise
    gain = predicted @ design.T @ pseudo_inverse(design @ predicted @ design.T + obs_cov)
    return SteadyState(predicted, filtered, gain)


def _settled(before: Array, after: Array) -> bool:
    scale = np.sqrt(np.abs(np.diag(after)))
    return bool((np.abs(after - before) <= ROUNDING * np.outer(scale, scale)).all())


def _by_doubling(model: StateSpace, noise: Array) -> Array:
    """Each round covers twice the steps of the last, so a sluggish filter costs no more."""
    eye, moved, cov = np.eye(len(noise)), model.transition, noise
    seen = once = model.design.T @ pseudo_inverse(model._matrices().obs_cov()) @ model.design
    with np.errstate(over="raise", invalid="raise"):
        for _ in range(_MOST_ROUNDS):
            kept = np.linalg.solve(eye + cov @ seen, np.hstack([moved, cov]))
            step, shrunk = np.split(kept, 2, axis=1)
            before, cov = cov, cov + moved @ shrunk @ moved.T
            seen, moved = seen + moved.T @ seen @ step, moved @ step
            if _settled(before, cov):
                break
        else:
            raise FloatingPointError
    # Doubling starts from no doubt at all, and would miss a state that grows without any noise.
    filtered = np.linalg.solve(eye + cov @ once, cov)
    closed = model.transition @ (eye - filtered @ once)
    if np.abs(np.linalg.eigvals(closed)).max() > _GROWING:
        return _by_filtering(model)
    return np.asarray((filtered + filtered.T) / 2)


def _by_filtering(model: StateSpace) -> Array:
    """Where the noise has no inverse, the filter itself runs until nothing changes."""
    streams, before = FilterCore(model, robust=False), np.zeros(model.transition.shape)
    for power in _POWERS:
        streams.trace(0, Observations(np.zeros((2**power, model._series))), output_count=0)
        after = Tape.of_now(streams.rows, 0).moments(lag=0).cov[0]
        if not np.isfinite(after).all():
            break
        if _settled(before, after):
            return np.asarray(after)
        before = after
    raise FloatingPointError
