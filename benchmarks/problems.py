"""The models and readings that the speed benchmarks share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

import streamkf as kf

Array = NDArray[np.float64]
PERIOD = 24


class Problem(NamedTuple):
    """A trend and some harmonics, with known variances and a noise variance of 1."""

    transition: Array
    design: Array
    state_cov: Array
    prior_cov: Array  # One step before the first reading, which is where the peers start.
    discounted: kf.Model  # The same states, with discounts and a learnt noise.

    @property
    def states(self) -> int:
        return len(self.transition)

    @property
    def model(self) -> kf.StateSpace:
        return kf.StateSpace(
            design=self.design,
            obs_cov=1,
            transition=self.transition,
            state_cov=self.state_cov,
            initial_cov=self.transition @ self.prior_cov @ self.transition.T + self.state_cov,
        )


def problem(harmonics: int) -> Problem:
    angles = 2 * np.pi / PERIOD * np.arange(1, harmonics + 1)
    turns = [[[np.cos(a), np.sin(a)], [-np.sin(a), np.cos(a)]] for a in angles]
    return Problem(
        block_diag([[1.0, 1.0], [0.0, 1.0]], *turns),
        np.array([[1.0, 0.0] * (harmonics + 1)]),
        np.diag([0.1, 0.01] + [0.001] * 2 * harmonics),
        10 * np.eye(2 + 2 * harmonics),
        kf.Trend() + kf.Seasonal(PERIOD, harmonics) if harmonics else kf.Trend(),
    )


def readings(*shape: int) -> Array:
    """Time is the first axis."""
    rng = np.random.default_rng(0)
    return 100 + np.cumsum(rng.normal(0, 0.3, shape), axis=0) + rng.normal(size=shape)


def uneven_times(*shape: int) -> Array:
    return np.cumsum(np.random.default_rng(1).uniform(8, 12, shape), axis=0)
