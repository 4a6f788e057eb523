"""The extended Kalman-Bucy filter, stability and transfer functions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, signal

import streamkf as kf

NOISES = dict(state_cov=[0, 0.3], obs_cov=0.01, initial_mean=[1, 0], initial_cov=[0.1, 0.2])
SPRING = np.array([[0, 1], [-4, -0.5]])


def swing(state, torque=(0,)):
    return np.array([state[1], torque[0] - 4 * np.sin(state[0]) - 0.5 * state[1]])


def angle(state, *_):
    return state[0]


def pendulum(**changes):
    return kf.Extended(**dict(drift=swing, observation=angle) | NOISES | changes)


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_linear_drift_gives_the_exact_filter(unit):
    noises = {name: np.multiply(v, unit ** (1 + ("cov" in name))) for name, v in NOISES.items()}
    t = np.cumsum([0.3, 0.3, 0.01, 0.4, 0.3, 0.3, 2, 0.3])
    y, x = unit * np.random.default_rng(0).normal(size=(2, 8))
    model = pendulum(drift=lambda s, x: SPRING @ s + [0, x[0]], inputs=1, **noises)
    linear = kf.Continuous(drift=SPRING, control=[0, 1], design=[1, 0], **noises)
    ours, exact = kf.filter(model, y, t, x=x), kf.filter(linear, y, t, x=x)
    assert_allclose(ours.filtered_mean, exact.filtered_mean, atol=1e-6 * unit)
    assert_allclose(ours.filtered_cov, exact.filtered_cov, atol=1e-6 * unit**2)


def test_quick_readings_approach_the_extended_kalman_bucy_equations():
    def rates(time, flat):
        mean, cov = flat[:2], flat[2:].reshape(2, 2)
        slopes, gain = np.array([[0, 1], [-4 * np.cos(mean[0]), -0.5]]), cov[:, 0] / 0.05
        change = slopes @ cov + cov @ slopes.T + np.diag([0, 0.3]) - np.outer(gain, cov[0])
        return np.append(swing(mean) + gain * (2 * np.cos(time) - mean[0]), change)

    exact = integrate.solve_ivp(rates, (0, 1), [1, 0, 0.1, 0, 0, 0.2], rtol=1e-9).y[:, -1]
    errors = []
    for count in 20, 200:
        t = np.linspace(0, 1, count + 1)
        found = kf.filter(pendulum(obs_cov=0.05 * count), 2 * np.cos(t), t).final
        errors.append(np.abs(np.append(found.state_mean, found.state_cov) - exact).max())
    assert errors[1] < min(errors[0] / 8, 0.005)


def test_a_saved_drift_forecasts_its_equation_and_then_its_rest():
    running = kf.Filter.from_bytes(kf.filter(pendulum(), [2.5], [0]).final.to_bytes())
    path = integrate.solve_ivp(
        lambda _, s: swing(s), (0, 3), running.state_mean, rtol=1e-10, atol=0.1**10
    )
    found = running.forecast([3, 1e9])
    assert_allclose(found.mean, [path.y[0, -1], 0], atol=1e-6)
    assert found.sd[1] == pytest.approx((0.3 / (2 * 0.5 * 4)) ** 0.5, rel=1e-5)


def test_a_stiff_drift_is_solved():
    known = dict(state_cov=1, obs_cov=1, initial_mean=5, initial_cov=1)
    found = kf.filter(pendulum(drift=lambda s: 3 - s, **known), [5, np.nan], [0, 1e7])
    assert_allclose([found.mean[1], found.sd[1]], [3, 0.5**0.5], rtol=1e-6)


def test_a_drift_that_blows_up_starts_again():
    known = dict(state_cov=1, obs_cov=1, initial_mean=5, initial_cov=1)
    with pytest.warns(RuntimeWarning, match="starts again"):
        found = kf.filter(pendulum(drift=np.square, **known), [5, 7], [0, 9])
    assert found.mean[1] == pytest.approx(6)


def test_a_pendulum_is_stable_hanging_and_not_upright():
    hanging, upright = (pendulum().linearized([at, 0]) for at in (0, np.pi))
    assert (hanging.stable, upright.stable) == (True, False)
    assert_allclose(hanging.drift, SPRING, atol=1e-10)
    assert_allclose(upright.drift, [[0, 1], [4, -0.5]], atol=1e-10)
    held = pendulum(inputs=1).linearized([np.pi / 6, 0], x=2)
    assert held.transfer(0).item() == pytest.approx(1 / (4 * np.cos(np.pi / 6)))


def test_a_slope_of_zero_proves_no_stability():
    known = dict(state_cov=1, obs_cov=1, initial_mean=0, initial_cov=1)
    assert not pendulum(drift=lambda s: s**2 - s**3, **known).linearized(0).stable


def test_a_lyapunov_function_falls_along_the_nonlinear_path():
    matrix = pendulum().linearized([0, 0]).lyapunov()
    assert_allclose(SPRING.T @ matrix + matrix @ SPRING, -np.eye(2), atol=1e-9)
    path = integrate.solve_ivp(lambda _, s: swing(s), (0, 10), [0.3, 0], rtol=1e-8).y.T
    assert (np.diff(((path @ matrix) * path).sum(axis=1)) < 0).all()


def test_the_transfer_function_is_scipys():
    rng, s = np.random.default_rng(1), np.array([0, 0.3j, 2j, 1 + 1j])
    drift, control, design = (rng.normal(size=shape) for shape in [(4, 4), (4, 3), (2, 4)])
    known = dict(state_cov=np.ones(4), obs_cov=[1, 1], initial_mean=np.zeros(4))
    model = kf.Continuous(
        drift=drift, control=control, design=design, initial_cov=np.eye(4), **known
    )
    for k in range(3):
        above, below = signal.ss2tf(drift, control, design, np.zeros((2, 3)), input=k)
        expected = [np.polyval(row, s) / np.polyval(below, s) for row in above]
        assert_allclose(model.transfer(s)[:, :, k].T, expected)


ADRIFT = kf.Continuous(drift=[[0, 1], [0, 0]], control=[0, 1], design=[1, 0], **NOISES)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (lambda: pendulum(transition=swing), "or else a drift"),
        (lambda: pendulum(drift=None), "or else a drift"),
        (lambda: pendulum(drift=None, transition=swing).linearized([0, 0]), "Give it a drift"),
        (lambda: pendulum().linearized([0.3, 0]), "no equilibrium"),
        (lambda: pendulum(inputs=1).linearized([0, 0]), "one for each input"),
        (lambda: pendulum().linearized([0, 0]).transfer(1j), "Give a control"),
        (lambda: ADRIFT.transfer([1j, 0]), "pole"),
        (ADRIFT.lyapunov, "not stable"),
    ],
)
def test_a_mistake_is_explained(mistake, advice):
    with pytest.raises(ValueError, match=advice):
        mistake()
