"""Forecasts of a model with AR, any number of readings ahead."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

import streamkf as kf

NOISE = np.random.default_rng(0).normal(size=200)
Y = lfilter([1], [1, -1.2, 0.5], NOISE)


def known(kind, mean, *first):
    return kind(*first, discount=1, initial_mean=mean, initial_cov=1e-20 * np.eye(len(mean)))


def test_known_coefficients_give_the_forecasts_of_statsmodels():
    parts = known(kf.Level, [3]) + known(kf.Regression, [0.7]) + known(kf.AR, [1.2, -0.5], 2)
    x = np.random.default_rng(1).normal(size=230)
    ours = kf.filter(parts + kf.Noise(variance=2), Y, x=x[:200]).final
    ours = ours.forecast(np.arange(30, 0, -1), x=x[:199:-1])
    # The inputs enter a SARIMAX's level, so their echo through the lags is added by hand.
    peer = SARIMAX(Y, order=(2, 0, 0), trend="c").filter([3, 1.2, -0.5, 2]).get_forecast(30)
    expected = peer.conf_int() + lfilter([0.7], [1, -1.2, 0.5], x[200:])[:, None]
    assert_allclose(np.column_stack([ours.lower, ours.upper])[::-1], expected, rtol=1e-6)


def test_the_doubt_of_the_coefficients_counts_as_in_a_simulation():
    model = kf.Level(discount=1) + kf.AR(1, discount=1)
    y = np.append(lfilter([1], [1, -0.8], NOISE[:199]), 12)  # Far out, so that they matter.
    running, rng = kf.filter(model, y).final, np.random.default_rng(2)
    level, slope = rng.multivariate_normal(running.state_mean, running.state_cov, 100_000).T
    found, paths = running.forecast(np.arange(1, 9)), y[-1]
    for i in range(8):
        paths = rng.normal(level + slope * paths, found.noise[i])
        covered = (found.lower[i] < paths) & (paths < found.upper[i])
        assert 0.92 < covered.mean() < 0.96  # The paths are skewed, and an interval is not.
    noise_alone = found.noise[0] * np.linalg.norm(running.state_mean[1] ** np.arange(8))
    assert (abs(paths - found.forecast[-1]) < 1.96 * noise_alone).mean() < 0.92


def test_intervals_cover_what_comes():
    ahead, streams = np.array([2, 5, 12]), np.arange(400)
    y = lfilter([1], [1, -1.2, 0.5], np.random.default_rng(3).normal(size=(400, 170)))
    (bank := kf.Bank(kf.AR(2))).update(streams.repeat(150), y[:, :150].ravel())
    found, later = bank.forecast(streams.repeat(3), np.tile(ahead, 400)), y[:, 149 + ahead].ravel()
    covered = ((found.lower < later) & (later < found.upper)).reshape(400, 3).mean(axis=0)
    assert_allclose(covered, 0.95, atol=0.03)


def test_a_drifting_level_gains_the_same_variance_at_each_step():
    level = kf.Level(discount=0.9, initial_mean=0, initial_cov=1)
    running = kf.filter(level + known(kf.AR, [0]) + kf.Noise(variance=1), NOISE).final
    first, ahead = running.forecast().sd ** 2, np.array([2, 50, 1e9])
    assert_allclose(running.forecast(ahead).sd ** 2, first * (1 + (ahead - 1) / 9))


@pytest.mark.parametrize("robust", [False, True])
def test_in_a_sum_with_time_stamps_the_mean_is_that_of_missing_readings(robust):
    t = 600 * np.arange(240)
    y = np.append(Y + 1e-4 * t[:200] + 5 * np.sin(t[:200] * np.pi / 7200), [np.nan] * 40)
    model = kf.Trend() + kf.Seasonal("4h", 2) + kf.AR(2, adaptive=True)
    found = kf.filter(model, y[:200], t[:200], robust=robust).final.forecast(t[1:41] + 10)
    expected = kf.filter(model, y, t, robust=robust).forecast[201:]
    assert_allclose(found.forecast[1:], expected)
    assert (found.upper > found.lower).all()


def test_each_stream_and_horizon_keeps_its_bits():
    model, ahead = kf.Trend() + kf.AR(1), [1300, 1, 7, 7, 1e12, 1100]
    (bank := kf.Bank(model)).update(ids := np.arange(200) % 2, Y, np.arange(200) * (1 + ids))
    together = bank.forecast(ids[:6], ahead)
    for i, each in enumerate(ahead):
        alone = kf.filter(model, Y[i % 2 :: 2], np.arange(200)[i % 2 :: 2] * (1 + i % 2)).final
        assert_array_equal(alone.forecast(each).upper, together.upper[i])


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_change_nothing(unit):
    one, other = (kf.filter(kf.Level() + kf.AR(2), (Y + 20) * u).final for u in (1, unit))
    assert_allclose(other.forecast([3, 30]).upper, unit * one.forecast([3, 30]).upper, rtol=1e-6)


def test_what_is_unknown_or_explosive_says_so():
    assert np.isnan(kf.filter(kf.AR(2), [1.0]).final.forecast(5).forecast)
    far = kf.filter(known(kf.AR, [1.5]) + kf.Noise(variance=1), Y).final.forecast(1e6)
    assert (far.lower, far.upper) == (-np.inf, np.inf)


def test_inputs_are_needed_for_every_reading_on_the_way():
    running = kf.filter(kf.AR(1) + kf.Regression(), Y, x=NOISE).final
    with pytest.raises(ValueError, match="x at each one before"):
        running.forecast(3, x=1)
    found = running.forecast([1, 2, 3, 4], x=[1, 1, np.nan, 1])
    assert np.isnan(found.forecast).tolist() == [False, False, True, True]
