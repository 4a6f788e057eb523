"""The covariance of several series' noises, learnt as they are filtered side by side.

This is the matrix-variate model: the series share one discount model, and so one gain and one
forecast variance q in units of the noise. Each is then filtered exactly as it would be alone, and
the inverse Wishart update needs only their errors e:

    S = (n S + e e' / q) / (n + 1)
"""

import math

import numpy as np

from streamkf.filters.estimates import Estimates
from streamkf.models.checks import Array

_LEAST_EIGENVALUE = 1e-10  # Below it a correlation matrix is singular but for rounding.
_MOST_DOF = 1e9  # It stands for a known noise: as good as normal, and finite for lgamma.


def learn(estimates: Estimates, errors: Array, prior_variance: float | None) -> tuple[Array, float]:
    """S after each reading, and the log-likelihood of the multivariate t forecasts.

    The diagonal of S is each series' own noise. Only whole rows move the correlations.
    """
    count, size = errors.shape
    noise, dof = estimates.noise, estimates.dof.min(axis=1)
    before = np.vstack([np.full(size, math.sqrt(prior_variance or 0)), noise[:-1]])
    # The first error to be scored has no scale yet. It is then all that its noise is made of.
    scaled = np.where(
        estimates.dof > 0, errors / estimates.forecast_sd * before, np.sign(errors) * noise
    )
    usable = np.isin(estimates.status, ["warmup", "ok"]) & np.isfinite(scaled)
    sums = np.empty((count + 1, size, size))
    sums[0] = running = np.diag(before[0] ** 2)
    for t in range(count):
        if usable[t].all() and dof[t] < math.inf:
            running = (dof[t] * running + np.outer(scaled[t], scaled[t])) / (dof[t] + 1)
        sums[t + 1] = running
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = np.sqrt(np.einsum("tii->ti", sums))
        correlation = sums / (spread[:, :, None] * spread[:, None, :])
        standardized = errors / estimates.forecast_sd

    loglik = 0.0
    for t in range(count):
        seen = np.isfinite(standardized[t])
        earlier = correlation[t][np.ix_(seen, seen)]
        is_known = seen.any() and np.isfinite(earlier).all()
        if is_known and np.linalg.eigvalsh(earlier)[0] > _LEAST_EIGENVALUE:
            loglik += _log_density(standardized[t, seen], earlier, min(dof[t], _MOST_DOF))
            loglik -= np.log(estimates.forecast_sd[t, seen]).sum()
    return correlation[1:] * noise[:, :, None] * noise[:, None, :], float(loglik)


def _log_density(error: Array, correlation: Array, dof: float) -> float:
    size, square = len(error), error @ np.linalg.solve(correlation, error)
    constant = math.lgamma((dof + size) / 2) - math.lgamma(dof / 2)
    spread = size * math.log(dof * math.pi) + np.linalg.slogdet(correlation)[1]
    return float(constant - (spread + (dof + size) * math.log1p(square / dof)) / 2)
