"""Seasonal ARIMA, the damped cycle and the damped trend."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.stats import multivariate_normal

import streamkf as kf
from streamkf.errors import ConfigError
from streamkf.models.parsing import parse_model
from support.published import DIFFUSE_CONSTANT, GDP, WPI

SEASONAL = dict(period=4, seasonal_ar=[0.3], seasonal_ma=[-0.5, 0.1])
NOISE = kf.Noise(variance=0.5)
MODELS = [
    kf.ARMA([0], [1], differences=1, seasonal_differences=1, **SEASONAL),
    kf.Level(variance=1) + kf.Cycle(9.5, damping=0.8, variance=2),
    kf.Trend(variance=[1, 0.1], damping=0.9) + NOISE,
    kf.Poisson(kf.Trend(variance=1e-3, damping=0.9) + kf.Cycle(7, variance=1e-3)),
]


@pytest.mark.parametrize(("d", "seasonal_d"), [(0, 0), (1, 1), (2, 2)])
def test_a_seasonal_arima_has_the_states_and_forecasts_of_statsmodels(d, seasonal_d):
    y = np.where(np.arange(60) % 17 == 16, np.nan, WPI[:60])
    model = kf.ARMA(
        [0.5], [0.2], variance=2, differences=d, seasonal_differences=seasonal_d, **SEASONAL
    )
    orders = dict(order=(1, d, 1), seasonal_order=(1, seasonal_d, 2, 4), use_exact_diffuse=True)
    theirs = sm.tsa.SARIMAX(y, **orders).smooth([0.5, 0.2, 0.3, -0.5, 0.1, 2])
    ours = kf.smooth(model, y)
    assert ours.loglik == pytest.approx(theirs.llf, rel=1e-9)
    assert_allclose(ours.smoothed_mean, theirs.smoothed_state.T, atol=1e-7)
    ahead, expected = ours.final.forecast(np.arange(1, 10)), theirs.get_forecast(9)
    assert_allclose(
        [ahead.forecast, ahead.forecast_sd], [expected.predicted_mean, expected.se_mean]
    )


def test_a_damped_cycle_has_the_autocovariances_of_a_damped_cosine():
    y, lags = np.diff(GDP)[:60], np.arange(60)
    cov = toeplitz(2 / (1 - 0.8**2) * 0.8**lags * np.cos(2 * np.pi * lags / 9.5))
    r = kf.smooth(kf.Cycle(9.5, damping=0.8, variance=2) + NOISE, y)
    whole = cov + 0.5 * np.eye(60)
    assert r.loglik == pytest.approx(multivariate_normal(cov=whole).logpdf(y), rel=1e-12)
    assert_allclose(r.components["cycle"], cov @ np.linalg.solve(whole, y), atol=1e-12)


def test_a_damped_trend_changes_by_an_autoregression_and_levels_off():
    y, lags = GDP[:60], np.arange(59)
    cov = toeplitz(0.1 / (1 - 0.9**2) * 0.9**lags + np.r_[1 + 2 * 0.5, -0.5, np.zeros(57)])
    r = kf.filter(kf.Trend(variance=[1, 0.1], damping=0.9) + NOISE, y)
    expected = multivariate_normal(cov=cov).logpdf(np.diff(y)) + DIFFUSE_CONSTANT
    assert r.loglik == pytest.approx(expected, rel=1e-12)
    level, slope = r.final.state_mean
    assert r.final.forecast(1000).mean == pytest.approx(level + slope / (1 - 0.9))


def test_a_damping_of_one_is_no_damping_and_is_not_fitted():
    model = kf.Trend(variance=[1, 0], damping=1) + NOISE
    assert kf.loglik(model, GDP) == kf.loglik(kf.Trend(variance=[1, 0]) + NOISE, GDP)
    assert kf.fit(model, GDP).model[0].damping == 1


def test_a_cycle_is_recovered_from_a_far_period():
    rng, state, y = np.random.default_rng(0), 0, []
    for shock in rng.normal(size=(400, 2)) @ [1, 1j]:
        state = 0.95 * np.exp(2j * np.pi / 7.3) * state + shock
        y.append(state.real + rng.normal())
    found = kf.fit(kf.Cycle(100) + NOISE, y)
    truth = {"cycle period": 7.3, "cycle damping": 0.95, "cycle variance": 1, "noise variance": 1}
    assert found.converged
    for name, value in truth.items():
        assert abs(found.estimates[name] - value) < 2.5 * found.standard_errors[name] < value / 2


def test_a_fitted_damped_trend_is_the_arima_that_it_reduces_to():
    """Its changes are an autoregression plus noise, which is an ARMA(1, 1)."""
    start = kf.Trend(variance=[1, 1], damping=0.5) + kf.Noise(variance=1)
    ours = kf.fit(start, WPI)
    theirs = sm.tsa.SARIMAX(np.diff(WPI), order=(1, 0, 1)).fit(disp=False)
    assert ours.loglik - DIFFUSE_CONSTANT == pytest.approx(theirs.llf, abs=1e-4)
    assert ours.model[0].damping == pytest.approx(theirs.params[0], abs=1e-3)


@pytest.mark.parametrize("model", MODELS, ids=["arima", "cycle", "trend", "counts"])
def test_each_is_parsed_from_its_text_and_goes_on_after_saving(model):
    assert parse_model(repr(model)) == model
    y = WPI[:40].round()
    resumed = kf.Filter.from_bytes(kf.filter(model, y[:25]).final.to_bytes())
    forecasts = [resumed.update(value).forecast for value in y[25:]]
    assert forecasts == kf.filter(model, y).forecast[25:].tolist()


@pytest.mark.parametrize(
    ("text", "orders", "coefficients"),
    [
        ("ARMA(0, 1, differences=1)", "ar=[], ma=[0]", "ar=[0], ma=[1]"),
        ("ARMA(ma=2)", "ma=[0, 0]", "ma=[2]"),
        ("ARMA(0, 0, differences=1)", "ar=[], ma=[]", "ar=[0], ma=[0]"),
        ("ARMA([0.5], period=4, seasonal_ma=1)", "seasonal_ma=[0]", "seasonal_ma=[1]"),
    ],
)
def test_coefficients_that_look_like_orders_are_kept_with_a_warning(text, orders, coefficients):
    with pytest.warns(UserWarning, match="not as orders") as caught:
        model = eval(text, vars(kf).copy())
    (warning,) = caught
    assert warning.filename == "<string>"
    assert f"orders write ARMA({orders}, ...)" in str(warning.message)
    assert f"coefficients write ARMA({coefficients}, ...)" in str(warning.message)
    assert coefficients.replace("]", ".0]") in repr(model).replace("variance=1.0, ", "")
    # Any other warning would fail the test.
    assert kf.Filter.from_bytes(kf.Filter(repr(model)).to_bytes()).model == model


def test_plain_coefficients_and_fit_give_no_warning():
    assert kf.ARMA(0, 0.5) == kf.ARMA([0], [0.5])
    with pytest.warns(UserWarning, match="not as orders"):
        start = kf.ARMA(ma=1, differences=1)
    assert kf.fit(start, GDP).converged


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ARMA(1, 1)", r"for an order of 2, give ar=\[0, 0\]"),
        ("ARMA((0, 1, 1))", "These are coefficients"),
        ("ARMA(period=4, seasonal_ar=[1.0])", "seasonal_differences=1 for a unit root"),
        ("ARMA(seasonal_ma=[0.5])", "period=12"),
        ("ARMA(seasonal_ma=[0.5], period='1d')", "whole steps"),
        ("ARMA(seasonal_ma=[0.5], period=7.5)", "whole number"),
        ("ARMA([0.5], period=12)", "nothing seasonal"),
        ("ARMA(period=600, seasonal_differences=2)", "more than 1000 states"),
        ("Cycle('1d')", "number of steps"),
        ("Cycle(2)", "above 2"),
        ("Cycle(10, damping=1.1)", "at most 1"),
        ("Cycle(10, variance=0)", "always 0"),
        ("Cycle(10, damping=1, variance=0)", "Add Noise"),
        ("Level() + Cycle(10)", "discount, which can't be combined with the variance of Cycle"),
        ("Trend(damping=0.9)", "can't have a discount"),
        ("Trend(half_life=5, damping=0.9)", "can't have a discount"),
        ("Trend(2, variance=1, damping=0.9)", "Leave out its degree"),
        ("Trend(variance=[1, 0], damping=0.9)", "always 0"),
    ],
)
def test_a_wrong_one_is_refused_with_the_fix(text, words):
    with pytest.raises(ConfigError, match=words):
        kf.Filter(text)
