"""Forecasts and gaps of many intervals, for the models that are stepped in Python."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import streamkf as kf
from support import functions

both_kinds = pytest.mark.parametrize("kind", [kf.Extended, kf.Unscented])
T = np.array([[0.9, 0.3], [-0.2, 0.8]])
NOISES = dict(state_cov=np.diag([0.5, 0.1]), obs_cov=1, initial_mean=[1, 2], initial_cov=np.eye(2))
Y = np.random.default_rng(0).normal(size=12)


def first(state):
    return state[0]


def assert_same(ours, exact, **tolerances):
    for name in "mean", "sd", "lower", "upper":
        assert_allclose(getattr(ours, name), getattr(exact, name), **tolerances, err_msg=name)


@both_kinds
@pytest.mark.parametrize("interval", [None, 1, 60])
@pytest.mark.parametrize("transition", [T, np.array([[1, 1], [0, 1]])], ids=["fading", "trend"])
def test_a_discrete_map_is_iterated(kind, interval, transition):
    unit, steps = interval or 1, np.array([1, 2, 7, 150, 10**6])
    t = interval and interval * np.arange(12)
    noises = NOISES | dict(state_cov=NOISES["state_cov"] / unit)
    model = kind(transition=lambda s, dt: transition @ s, observation=first, **noises)
    exact = kf.filter(kf.StateSpace(transition=transition, design=[1, 0], **NOISES), Y).final
    ours = kf.filter(model, Y, t).final
    assert_same(ours.forecast(steps * unit), exact.forecast(steps), rtol=1e-3, atol=1e-9)
    assert_same(ours.forecast(steps[:4] * unit), exact.forecast(steps[:4]), rtol=1e-8, atol=1e-9)


@both_kinds
@pytest.mark.parametrize("interval", [0.001, 1, 3600])
def test_a_decaying_model_forecasts_its_stationary_sd(kind, interval):
    model = functions.extended(kind, transition=lambda s, dt: s * np.exp(-dt), state_cov=1)
    running = kf.filter(model, Y[:3], interval * np.arange(3)).final
    assert_allclose(running.forecast([3600, 1e9]).sd, 0.5**0.5, rtol=1e-3)


@both_kinds
def test_with_time_stamps_a_linear_flow_is_the_continuous_model(kind):
    drift, t = np.array([[0, 1], [-4, -0.5]]), np.cumsum([0.3] * 6 + [0.4, 5, 0.2, 0.3, 500, 0.3])
    model = kind(transition=lambda s, dt: linalg.expm(drift * dt) @ s, observation=first, **NOISES)
    exact = kf.filter(kf.Continuous(drift=drift, design=[1, 0], **NOISES), Y, t)
    assert_same(ours := kf.filter(model, Y, t), exact, atol=1e-4)
    assert_same(ours.final.forecast([0.1, 1, 9.9]), exact.final.forecast([0.1, 1, 9.9]), atol=1e-4)


def cubic(state, dt):
    return state - 1e-3 * dt * state**3


@both_kinds
@pytest.mark.parametrize(("gap", "tolerance"), [(50, 1e-12), (1500, 0.01)])
def test_a_gap_or_a_forecast_is_as_many_missing_readings(kind, gap, tolerance):
    model = functions.extended(kind, transition=cubic, state_cov=1e-6, obs_cov=1e-3)
    y = np.r_[np.ones(8), np.full(gap - 1, np.nan), 0.5]
    exact, seen = kf.filter(model, y), np.flatnonzero(~np.isnan(y))
    ahead, gapped = kf.filter(model, y[:8]).final.forecast(gap), kf.filter(model, y[seen], seen)
    expected = [exact.forecast[-1], exact.forecast_sd[-1]]
    assert_allclose([ahead.forecast, ahead.forecast_sd], expected, rtol=tolerance)
    assert_allclose([gapped.forecast[-1], gapped.forecast_sd[-1]], expected, rtol=tolerance)


def test_an_outlier_after_a_gap_is_held_where_the_gap_led():
    model = functions.extended(transition=lambda s, dt: 0.9 * s)
    t = np.r_[np.arange(12), 40]
    held, missing = (kf.filter(model, [*Y, last], t, robust=True) for last in (99, np.nan))
    assert (held.status[-1], held.sd[-1]) == ("outlier", missing.sd[-1])


def counted(calls, function):
    return lambda *arguments: calls.append(1) or function(*arguments)


@pytest.mark.parametrize("build", ["extended", "particles"])
def test_horizons_share_one_path_and_each_keeps_its_bits(build):
    calls, ahead = [], np.random.default_rng(1).permutation(np.r_[1:300, 2.5, 1e4, 1e12])
    if build == "extended":
        slopes = dict(transition_jacobian=lambda s, dt: 0.9)
        model = functions.extended(transition=counted(calls, lambda s, dt: 0.9 * s), **slopes)
    else:
        model = functions.particles(transition=counted(calls, functions.wander), count=100)
    (bank := kf.Bank(model)).update([0, 1, 0, 1], Y[:4])
    ids = np.arange(len(ahead)) % 2
    together = bank.forecast(ids, ahead)
    assert len(calls) < 5 * len(ahead)
    for i in [*range(4), ahead.argmax()]:
        assert_array_equal(bank.forecast(ids[i : i + 1], ahead[i]).upper, together.upper[i])


def test_each_horizon_holds_its_own_inputs():
    moved = dict(transition=lambda s, dt, x: 0.5 * s + x, inputs=1)
    running = kf.filter(functions.extended(**moved), [0], x=[0]).final
    assert_allclose(running.forecast([2, 2, 3, 900], x=[1, 2, 1, 4]).mean, [1.5, 3, 1.75, 8])


def noise(rng, states):
    return rng.normal(size=states.shape)


@pytest.mark.parametrize(
    ("transition", "variance"),
    [
        (lambda rng, s, dt: 0.9 * s + noise(rng, s), lambda h: (1 - 0.81**h) / 0.19),
        (lambda rng, s, dt: s + dt**0.5 * noise(rng, s), lambda h: h),
        (
            lambda rng, s, dt: s - s * dt / 2000 + dt**0.5 * noise(rng, s),
            lambda h: 1000 * -np.expm1(-h / 1000),
        ),
    ],
    ids=["map", "exact for any dt", "Euler"],
)
def test_particles_are_moved_through_every_interval(transition, variance):
    model = functions.particles(transition=transition, initial=lambda rng, count: np.zeros(count))
    ahead = np.array([1, 5, 200, 3000, 1e10])
    running = kf.filter(model, [0]).final
    assert_allclose(running.forecast(ahead).sd, variance(ahead) ** 0.5, rtol=0.08)
    gapped = kf.filter(model, np.full(9, np.nan), [*range(8), 50])
    assert gapped.sd[-1] == pytest.approx(variance(50) ** 0.5, rel=0.08)


def test_a_map_that_never_settles_is_not_guessed_at():
    walk = functions.particles(transition=lambda rng, s, dt: s + noise(rng, s), count=50)
    running = kf.filter(walk, Y, np.arange(12)).final
    with pytest.warns(RuntimeWarning, match="no forecast.*only 10,240 intervals"):
        found = running.forecast([1e4, 1e6])
    assert found.status.tolist() == ["forecast", "invalid"]
    assert found.sd[0] == pytest.approx(100, rel=0.3)
    with pytest.warns(RuntimeWarning, match="gap was too long.*goes on from there"):
        after = running.update(0, 1e9)
    assert (after.status, after.forecast_sd) == ("warmup", pytest.approx(100, rel=0.3))


@both_kinds
def test_a_model_that_overflows_in_a_gap_starts_again(kind):
    model = functions.extended(kind, transition=lambda s, dt: 1.5 * s)
    with pytest.warns(RuntimeWarning, match="overflows.*starts again"):
        found = kf.filter(model, Y, [*range(10), 1e6, 1e6 + 1])
    assert_allclose(found.mean[10:], kf.filter(model, Y[10:]).mean)


def test_volatility_returns_to_its_level():
    model = kf.Volatility(level=-2, persistence=0.9, shock=0.3, count=20_000)
    running, ahead = kf.filter(model, 3 * Y, 60 * np.arange(12)).final, np.array([1, 10, 1e9])
    kept, (mean,), variance = 0.9**ahead, running.state_mean, running.state_cov.item()
    variances = kept**2 * variance + (1 - kept**2) * 0.09 / 0.19
    expected = np.exp((kept * (mean + 2) - 2) / 2 + variances / 8)
    assert_allclose(running.forecast(60 * ahead).mean, expected, rtol=0.01)


def test_wishart_applies_its_ar_in_every_interval():
    model, y = kf.Wishart(2, ar=[[0.98, 0.03], [0, 1.01]]), Y.reshape(-1, 2)
    exact = kf.filter(model, np.vstack([y, np.full((20, 2), np.nan)]))
    assert_allclose(kf.filter(model, y).final.forecast(np.arange(1, 21)).upper, exact.upper[6:])
    assert_allclose(kf.filter(model, [*y, y[0]], [*range(6), 25]).upper[-1], exact.upper[-1])
    with pytest.warns(RuntimeWarning, match="starts again"):
        assert np.isnan(kf.filter(model, [*y, y[0]], [*range(6), 1e6]).upper[-1]).all()
