"""The smoother's weights. That of reading j in state t is Cov(a[t], a[j] | y) Z' inverse(H)."""

import numpy as np

from streamkf.filters.estimates import Estimates
from streamkf.filters.tape import Moments
from streamkf.models.base import Model
from streamkf.models.checks import Array
from streamkf.models.factors import pseudo_inverse


def cov_with_all(cov: Array, lag_one_cov: Array, reading: int) -> Array:
    """The covariance of one state with each. Given y, the states are still a Markov chain."""
    inverse, cross = pseudo_inverse(cov), np.empty_like(cov)
    cross[reading] = cov[reading]
    for t in range(reading, 0, -1):
        cross[t - 1] = cross[t] @ inverse[t] @ lag_one_cov[t - 1]
    for t in range(reading, len(cov) - 1):
        cross[t + 1] = cross[t] @ inverse[t] @ lag_one_cov[t].T
    return cross


def learnt_precision(model: Model, estimates: Estimates, smoothed: Moments) -> Array:
    """The inverse of each reading's noise, or zero for one that was not taken."""
    noise = smoothed.noise_variance
    if model._series > 1 or model._lags or np.ptp(noise) > 0:
        raise ValueError(
            "weights needs one series with a steady noise, and no AR. "
            "Add Noise(discount=1) to the model."
        )
    taken = np.isin(estimates.status, ["warmup", "ok"])
    return np.asarray((taken / estimates.noise[-1] ** 2)[:, :, None])
