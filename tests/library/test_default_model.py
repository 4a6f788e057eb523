"""What `kf.Filter()` does with no idea of the data."""

import numpy as np
import pytest

import streamkf as kf
from support.models import run


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def covered(y, e):
    return np.mean(((e.lower <= y) & (y <= e.upper))[200:])


@pytest.mark.parametrize(
    ("order", "ratio"), [(1, 1e-3), (1, 0.1), (1, 10), (2, 1e-5), (2, 1e-3), (2, 0.1)]
)
def test_it_comes_near_a_filter_that_knows_the_variances(order, ratio):
    signal = ratio**0.5 * noise(6000, 1)
    for _ in range(order):
        signal = np.cumsum(signal)
    y = signal + noise(6000)
    oracle = kf.StateSpace(
        design=[1, 0][:order],
        obs_cov=1,
        transition=np.triu(np.ones((order, order))),
        state_cov=np.diag([0, ratio][-order:]),
    )
    ours, best = run(None, y), run(oracle, y)
    assert np.std((ours.mean - signal)[200:]) < 1.15 * np.std((best.mean - signal)[200:])
    assert 0.935 < covered(y, ours) < 0.965
    assert 0.88 < np.mean(np.abs(ours.mean - signal)[200:] < 1.96 * ours.sd[200:]) < 0.99


every_robust = pytest.mark.parametrize("model", [None, kf.Level(), kf.Trend()], ids=str)


@every_robust
@pytest.mark.parametrize("glitch", [[12], [-1e6], [1e300], [-40, -40]])
def test_a_glitch_moves_neither_the_estimate_nor_the_noise(model, glitch):
    y = noise(300)
    y[200 : 200 + len(glitch)] = glitch
    e = run(model, y, robust=True)
    assert set(e.status[200 : 200 + len(glitch)]) == {"outlier"}
    assert np.abs(e.mean[195:]).max() < 1
    assert e.noise[195:].max() < 1.3


@every_robust
@pytest.mark.parametrize("step", [10, -1e6])
def test_a_step_is_followed_from_its_third_reading(model, step):
    y = noise(300) + step * (np.arange(300) >= 200)
    e = run(model, y, robust=True)
    assert np.abs(e.mean[202:] - step).max() < 3
    assert e.noise[-1] < 1.4


@every_robust
@pytest.mark.parametrize("where", [0, 1, 2])
def test_junk_among_the_first_readings_is_forgotten(model, where):
    y = 21 + 0.1 * noise(60)
    y[where] = 65535
    e = run(model, y, robust=True)
    assert e.mean[-1] == pytest.approx(21, abs=0.2)
    assert e.noise[-1] < 0.2


@every_robust
def test_repeated_values_leave_an_error_bar_and_room_for_one_count(model):
    y = np.r_[21.4, 21.5, np.full(3000, 21.4), 21.5, 21.4]
    e = run(model, y, robust=True)
    assert e.sd[-3] > 0.02
    assert "outlier" not in e.status


@every_robust
def test_a_rise_in_noise_is_learnt(model):
    y = np.r_[noise(300), 30 * noise(500, 1)]
    e = run(model, y, robust=True)
    assert e.noise[-1] == pytest.approx(30, rel=0.3)
    assert "outlier" not in e.status[360:]


@every_robust
def test_a_stream_that_was_always_zero_can_start_to_move(model):
    y = np.r_[np.zeros(100), 800 + 5 * noise(400)]
    e = run(model, y, robust=True)
    assert np.abs(e.mean[103:] - 800).max() < 20
    assert e.noise[-1] == pytest.approx(5, rel=0.5)


@every_robust
@pytest.mark.parametrize("base", [0, 20])
def test_a_constant_stream_shrugs_off_a_glitch_and_follows_a_step(model, base):
    y = base + np.r_[np.zeros(100), 999, np.zeros(100), np.full(50, 10.0)]
    e = run(model, y, robust=True)
    assert np.abs(e.mean[:201] - base).max() < 1e-6
    assert np.abs(e.mean[203:] - base - 10).max() < 1e-6
    assert e.sd[-1] < 0.1


@every_robust
def test_a_stream_that_is_mostly_zero_gets_an_error_bar(model):
    y = np.random.default_rng(0).poisson(0.1, 1000).astype(float)
    e = run(model, y, robust=True)
    assert 0.2 < np.median(e.noise[200:]) < 0.4
    assert np.mean(e.status == "outlier") < 0.01


def test_it_finds_a_daily_cycle_and_forecasts_with_it():
    t = 1.7e9 + 900 * np.arange(3000)
    truth = 20 + 5 * np.sin(2 * np.pi * t / 86400) + 2 * np.cos(6 * np.pi * t / 86400)
    y = truth + np.random.default_rng(0).normal(size=3000)
    r = kf.filter(None, y[:-96], t[:-96])
    assert np.std((r.mean - truth[:-96])[1500:]) < 0.35
    assert np.abs(r.final.forecast(900 * np.arange(1, 97)).mean - truth[-96:]).max() < 1
    assert np.std((kf.smooth(None, y, t).mean - truth)[1500:]) < 0.35


def test_it_expects_a_deviation_to_fade():
    rng, y = np.random.default_rng(0), np.zeros(6000)
    for i in range(1, 6000):
        y[i] = 0.6 * y[i - 1] + rng.normal()
    errors = y - kf.filter(None, y).forecast
    assert np.std(errors[500:]) < 1.04  # The best level, or the last value, gives 1.1.
