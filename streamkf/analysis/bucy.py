"""The steady state of the Kalman-Bucy filter."""

import numpy as np

from streamkf.models.checks import Array
from streamkf.models.factors import ROUNDING
from streamkf.models.nonlinear import Continuous as Continuous

_MOST_ROUNDS = 100  # Generous: Newton's method doubles its digits each round, or never settles.
_SETTLED = 1e-10  # A relative change, after which the error is about its square.


def settle(model: Continuous) -> tuple[Array, Array]:
    """The covariance P that solves A P + P A' + Q = P Z' inv(H) Z P, and the gain.

    The columns of [I; P] span the stable half of the Hamiltonian matrix, which its sign shows.
    """
    drift, size = model.drift, len(model.drift)
    try:
        with np.errstate(all="raise", under="ignore"):
            weighted = np.linalg.solve(model.obs_cov, model.design).T
            seen, noise = weighted @ model.design, model.state_cov
            unit = np.sqrt(noise.max() / seen.max()) if noise.any() and seen.any() else 1.0
            sign = _sign(np.block([[drift.T, -seen * unit], [-noise / unit, -drift]]))
            sign += np.eye(2 * size)
            cov, _, rank, _ = np.linalg.lstsq(sign[:, size:], -sign[:, :size], rcond=ROUNDING)
        if rank < size:
            raise FloatingPointError
    except (FloatingPointError, np.linalg.LinAlgError):
        raise ValueError(
            "The covariance of model doesn't settle. Expected noise in every reading, and every "
            "state that doesn't die away to be seen and to have noise: see observable and stable."
        ) from None
    cov = unit * (cov + cov.T) / 2
    return cov, cov @ weighted


def _sign(matrix: Array) -> Array:
    """By Newton's method, scaled by the determinant."""
    for _ in range(_MOST_ROUNDS):
        inverse = np.linalg.inv(matrix)
        scale = np.exp(np.linalg.slogdet(matrix)[1] / len(matrix))
        before, matrix = matrix, (matrix / scale + inverse * scale) / 2
        if np.abs(matrix - before).max() <= _SETTLED * np.abs(matrix).max():
            return np.asarray(matrix)
    raise FloatingPointError
