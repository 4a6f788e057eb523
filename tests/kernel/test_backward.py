"""The smoother's step back, which sums squares where little cancels, and rotates elsewhere."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamkf as kf
from support import oracle


def seen_late(states, noise):
    """Slow states, of which one combination is measured, and only at the last readings."""
    rng = np.random.default_rng(states)
    given = {
        "design": rng.normal(size=(1, states)),
        "obs_cov": np.array([[noise]]),
        "transition": np.eye(states),
        "selection": np.eye(states),
        "state_cov": noise * np.eye(states),
        "initial_mean": np.zeros(states),
        "initial_cov": np.eye(states),
        "diffuse": np.zeros(states, bool),
    }
    return given, np.array([[np.nan]] * 4 + [[1.0]] * 2)


@pytest.mark.parametrize("states", [5, 9])
@pytest.mark.parametrize("noise", [1e2, 1.0, 1e-2, 1e-8, 1e-14])
def test_a_signal_keeps_its_digits_however_much_the_later_readings_narrow_it(states, noise):
    """Its variance is what is left when the states' variances cancel."""
    given, y = seen_late(states, noise)
    got = kf.smooth(kf.StateSpace(**given), y)

    signal = {"design": [[1.0]], "transition": [[1.0]], "selection": [[1.0]], "diffuse": [False]}
    size = given["design"] @ given["design"].T
    signal |= {"obs_cov": [[noise]], "state_cov": noise * size}
    expected = oracle.smooth(signal | {"initial_mean": [0.0], "initial_cov": size}, y)
    assert_allclose(got.sd.ravel() ** 2, expected["smoothed_cov"].ravel(), rtol=1e-13)
    cov = oracle.smooth(given, y)["smoothed_cov"]
    assert_allclose(got.smoothed_cov, cov, 0, 1e-13 * cov.max())
