"""A model that is stepped in Python gains nothing by refusing a reading."""

import numpy as np
import pytest

import streamkf as kf
from support import functions

Y = np.random.default_rng(0).normal(size=30)
STILL = dict(state_cov=0, obs_cov=0, initial_mean=0, initial_cov=1)


def within(width):
    return lambda y, states: np.where(abs(y - states) < width, -np.log(2 * width), -np.inf)


@pytest.mark.parametrize(
    ("model", "y", "said"),
    [
        (functions.particles(log_density=within(1e-9)), Y, "no particle"),
        (functions.particles(log_density=lambda y, s: s * np.nan), Y, "NaN"),
        (functions.extended(observation=functions.fussy), Y + 99, "fussy raised"),
        (functions.extended(transition=lambda s, dt: s * np.nan), Y, "NaN"),
        (functions.extended(**STILL), Y, "impossible with no noise"),
        (functions.extended(kf.Unscented, **STILL | {"obs_cov": 1e-320}), Y, "impossible"),
        (kf.Continuous(drift=0, design=1, **STILL), Y, "impossible"),
        (
            kf.Continuous(drift=0, design=[1, 1], **STILL | {"obs_cov": np.ones((2, 2))}),
            Y.reshape(-1, 2),
            "impossible",
        ),
        (kf.Volatility(), [*Y, 1e200], "no particle"),
        (kf.Wishart(1), [*Y, 1e200], "beyond"),
    ],
)
def test_a_refused_reading_is_impossible(model, y, said):
    with pytest.warns(RuntimeWarning, match=said):
        assert kf.loglik(model, y) == -np.inf


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_noiseless_readings_that_agree_are_taken(unit):
    known = dict(state_cov=unit**2, obs_cov=[0, 0], initial_mean=0, initial_cov=unit**2)
    y = unit * np.outer(Y, [1, 2])
    y[3, 0] = y[5] = np.nan
    found = kf.filter(kf.Continuous(drift=0, design=[1, 2], **known), y)
    assert np.isfinite(found.loglik)
    assert "invalid" not in found.status


@pytest.mark.parametrize("model", [functions.extended(), functions.particles()])
def test_an_outlier_that_is_held_back_still_costs(model):
    y = [*Y, 12]
    found = kf.filter(model, y, robust=True)
    assert (found.status[-1], found.loglik) == ("outlier", kf.loglik(model, y))


def test_a_duplicate_costs_nothing():
    model = functions.extended()
    assert kf.loglik(model, [1, 2, 2], [0, 1, 1]) == kf.loglik(model, [1, 2], [0, 1])


def test_an_ar_that_flattens_a_wishart_forecast_gains_nothing():
    y = np.random.default_rng(1).normal(size=(100, 2))
    assert kf.loglik(kf.Wishart(2, ar=[[1, 0.5], [0.5, 1]]), y) == -np.inf
