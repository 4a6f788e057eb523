"""Recursive least squares and its kin, against batch solutions."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import streamkf as kf

FIXED = kf.Regression(3, variance=0) + kf.Noise(variance=1)


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(200), rng.normal(size=200), 2000 + np.arange(200)])
    return x @ [1, 2, 0.5] + rng.normal(size=200), x


def solve(y, x, weights=1.0):
    root = np.sqrt(weights * np.isfinite(y))
    return np.linalg.lstsq(x * root[:, None], np.nan_to_num(y) * root, rcond=None)[0]


@pytest.mark.parametrize("model", [FIXED, kf.Regression(3, discount=1)], ids=repr)
def test_recursive_least_squares_is_the_batch_solution_at_every_step(model, data):
    y, x = data
    expected = [solve(y[:n], x[:n]) for n in range(4, 201)]
    assert_allclose(kf.filter(model, y, x=x).filtered_mean[3:], expected, rtol=1e-7)


def test_regression_on_time_stamps_keeps_its_digits():
    t, y = 1.7e9 + np.arange(500.0), np.random.default_rng(0).normal(size=500)
    model = kf.Regression(2, variance=0) + kf.Noise(variance=1)
    r = kf.smooth(model, y, x=np.column_stack([t**0, t]))
    assert_allclose(r.mean, np.polyval(np.polyfit(t - t[0], y, 1), t - t[0]), atol=1e-7)


def test_a_discount_weighs_readings_by_their_age(data):
    y, x = data
    x = x - [0, 0, 2100]
    got = kf.filter(kf.Regression(3, discount=0.95), y, x=x).filtered_mean[-1]
    assert_allclose(got, solve(y, x, 0.95 ** np.arange(200)[::-1]), rtol=1e-9)


@pytest.mark.parametrize("window", [3, 7, 50])
def test_a_rolling_regression_is_least_squares_on_its_window(window, data):
    y, x = data
    y[60], y[100] = 1e9, np.nan
    r = kf.filter(kf.Regression(3, window=window), y, x=x)
    for last in range(200):
        kept = [t for t in range(max(last - window + 1, 0), last + 1) if t != 100]
        if len(kept) < 3:
            assert np.isnan(r.filtered_mean[last]).all()
            continue
        fit = sm.OLS(y[kept], x[kept]).fit(method="qr")
        assert_allclose(r.filtered_mean[last], fit.params, rtol=1e-6)
        if len(kept) > 3:
            assert_allclose(r.filtered_cov[last], fit.cov_params(), rtol=1e-6)


def test_variable_forgetting_is_quick_after_a_change_and_calm_before_it():
    rng = np.random.default_rng(0)
    x, slope = rng.normal(size=(1200, 1)), np.where(np.arange(1200) < 1000, 1.0, 4.0)
    y = slope * x[:, 0] + rng.normal(0, 0.3, 1200)
    steady, adaptive = (
        np.abs(
            kf.filter(kf.Regression(discount=0.995, adaptive=a), y, x=x).filtered_mean.T - slope
        )[0]
        for a in (False, True)
    )
    assert adaptive[1060:].max() < 0.4 < 1 < steady[1060:].min()
    assert adaptive[200:1000].mean() < 1.3 * steady[200:1000].mean()


@pytest.mark.parametrize("adaptive", [False, True])
def test_an_input_that_stands_still_for_a_million_steps_does_no_harm(adaptive):
    rng, bank = (
        np.random.default_rng(0),
        kf.Bank(kf.Regression(3, discount=0.95, adaptive=adaptive)),
    )

    def run(x, coefficients):
        y = x @ coefficients + rng.normal(0, 0.01, len(x))
        return bank.update(np.zeros(len(x), int), y, x=x)

    run(rng.normal(size=(100, 3)), [1, 2, 3])
    still = run(np.tile([1.0, 0.3, 0.0], (10**6, 1)), [1, 2, 3])
    assert np.isfinite([still.mean, still.sd, still.upper]).all()
    assert np.abs(still.mean - 1.6).max() < 0.05
    run(rng.normal(size=(150, 3)), [-1, 5, 0])
    assert_allclose(bank.forecast([0, 0, 0], x=np.eye(3)).mean, [-1, 5, 0], atol=0.03)


@pytest.mark.parametrize("model", [FIXED, kf.Regression(3, discount=1) + kf.Noise(discount=1)])
def test_recursive_residuals_and_their_sums_are_those_of_statsmodels(model, data):
    y, x = data
    x = x - [0, 0, 2100]
    theirs, r = sm.RecursiveLS(y, x).fit(), kf.filter(model, y, x=x)
    recursive, found = theirs.resid_recursive[3:], r.diagnostics
    if model is FIXED:
        assert_allclose(r.standardized_residuals[3:], recursive, atol=1e-6)
        assert_allclose(found.cusum[3:], theirs.cusum, atol=1e-6)
        shares = np.arange(1, 198) / 197
        assert_allclose(found.cusum_squares[3:] + shares, theirs.cusum_squares, atol=1e-6)
        assert_allclose(
            found.cusum_bound[-1], theirs._cusum_significance_bounds(0.05)[1][1], rtol=1e-3
        )
        _, upper = theirs._cusum_squares_significance_bounds(0.05)
        assert_allclose(found.cusum_squares_bound[-1], upper[0])
    else:  # The first residual only sets the scale.
        assert_allclose(
            found.cusum[4:], np.cumsum(recursive[1:]) / recursive[1:].std(ddof=1), atol=1e-5
        )


def test_the_sums_cross_their_bounds_one_time_in_twenty_and_always_at_a_break():
    rng, model = np.random.default_rng(0), kf.Level(variance=0) + kf.Noise(variance=1)

    def crossings(make):
        found = [kf.filter(model, make(rng.normal(size=300))).diagnostics for _ in range(300)]
        means = [(np.abs(d.cusum) > d.cusum_bound).any() for d in found]
        squares = [(np.abs(d.cusum_squares) > d.cusum_squares_bound).any() for d in found]
        return np.mean(means), np.mean(squares)

    late = np.arange(300) >= 150
    assert all(0.015 < share < 0.085 for share in crossings(lambda y: y))
    assert crossings(lambda y: y + 1.5 * late)[0] == 1
    assert crossings(lambda y: y * (1 + late))[1] == 1


def test_regression_effects_are_generalised_least_squares(data):
    y, x = data
    errors = kf.ARMA([0.7], variance=1)
    r = kf.filter(errors + kf.Regression(3, variance=0), y, x=x)
    cov = 0.7 ** np.abs(np.subtract.outer(*[np.arange(200)] * 2)) / (1 - 0.49)
    theirs = sm.GLS(y, x, sigma=cov).fit()
    assert_allclose(r.filtered_mean[-1, 1:], theirs.params, rtol=1e-8)
    assert_allclose(r.filtered_cov[-1, 1:, 1:], theirs.normalized_cov_params, rtol=1e-8)
    least_squares = kf.filter(errors, y - x @ r.filtered_mean[-1, 1:]).standardized_residuals
    assert_allclose(least_squares, theirs.wresid, atol=1e-7)


def test_autoregression_is_regression_on_the_past_and_follows_a_change():
    rng, y = np.random.default_rng(0), np.zeros(2000)
    for t in range(2, 2000):
        y[t] = (0.8 if t < 1000 else -0.5) * y[t - 1] - 0.2 * y[t - 2] + rng.normal()
    r = kf.smooth(kf.AR(2), y)
    by_hand = kf.filter(kf.Regression(2), y[2:], x=np.column_stack([y[1:-1], y[:-2]]))
    assert_allclose(r.filtered_mean[4:], by_hand.filtered_mean[2:], rtol=1e-9)
    assert_allclose(r.smoothed_mean[[500, 1500]], [[0.8, -0.2], [-0.5, -0.2]], atol=0.12)
    assert r.final.forecast().forecast == pytest.approx(r.filtered_mean[-1] @ y[:-3:-1])
    y[1500] = np.nan
    assert np.isfinite(kf.filter(kf.AR(2), y).forecast[5:]).all()


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_a_trend_that_forgets_nothing_is_a_polynomial_fit(degree):
    rng = np.random.default_rng(0)
    t, y = np.cumsum(rng.uniform(30, 90, 80)), rng.normal(size=80)
    fit, r = (
        np.polynomial.Polynomial.fit(t, y, degree),
        kf.smooth(kf.Trend(degree, discount=1), y, t),
    )
    assert_allclose(r.mean, fit(t), atol=1e-9)
    assert_allclose(r.rate, fit.deriv()(t), atol=1e-11)
    steps = kf.smooth(kf.Trend(degree, variance=0) + kf.Noise(variance=1), y).mean
    assert_allclose(steps, np.polyval(np.polyfit(range(80), y, degree), range(80)), atol=1e-11)
