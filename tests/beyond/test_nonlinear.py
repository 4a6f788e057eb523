"""The extended, unscented and continuous-time filters."""

import numpy as np
import pytest
from filterpy import kalman
from numpy.testing import assert_allclose
from scipy import integrate, linalg

import streamkf as kf
from support import functions

T = np.array([[0.9, 0.3, 0], [-0.2, 0.8, 0.1], [0, 0, 1]])
Z = np.array([[1, 0, 0.5], [0.2, 1, 0]])
NOISES = dict(
    state_cov=[[0.5, 0.1, 0], [0.1, 0.3, 0], [0, 0, 0]],
    obs_cov=[[1, 0.4], [0.4, 2]],
    initial_mean=[1, 2, 3],
    initial_cov=np.diag([4.0, 2, 1]),
)
JACOBIANS = dict(transition_jacobian=lambda s, dt: T, observation_jacobian=lambda s: Z)


@pytest.mark.parametrize(
    ("kind", "more"),
    [
        (kf.Extended, JACOBIANS),
        (kf.Extended, {}),
        (kf.Unscented, {}),
        (kf.Unscented, {"alpha": 0.1}),
    ],
)
def test_on_a_linear_model_it_is_the_exact_filter(kind, more):
    y = np.random.default_rng(1).normal(size=(60, 2))
    y[5], y[9, 0], y[20, 1] = np.nan, np.nan, np.nan
    model = kind(transition=lambda s, dt: T @ s, observation=lambda s: Z @ s, **NOISES, **more)
    ours, exact = kf.filter(model, y), kf.filter(kf.StateSpace(transition=T, design=Z, **NOISES), y)
    for (
        name
    ) in "mean sd forecast forecast_sd lower upper filtered_mean filtered_cov loglik".split():
        assert_allclose(getattr(ours, name), getattr(exact, name), atol=1e-9, err_msg=name)


def swing(state, dt):
    return np.array([state[0] + 0.1 * state[1], state[1] - 0.3 * np.sin(state[0])])


def swing_slopes(state, dt):
    return np.array([[1, 0.1], [-0.3 * np.cos(state[0]), 1]])


def seen(state):
    return np.array([np.sin(state[0]), state[0] * state[1]])


def seen_slopes(state):
    return np.array([[np.cos(state[0]), 0], [state[1], state[0]]])


@pytest.mark.parametrize("way", ["extended", "differences", "unscented"])
def test_it_agrees_with_filterpy(way):
    noises = dict(state_cov=0.01 * np.eye(2), obs_cov=0.1 * np.eye(2))
    given = dict(transition=swing, observation=seen, initial_mean=[1, 0], initial_cov=[0.2, 0.2])
    if way == "unscented":
        model = kf.Unscented(**given, **noises, alpha=0.5, kappa=1)
        points = kalman.MerweScaledSigmaPoints(2, 0.5, 2, 1)
        peer = kalman.UnscentedKalmanFilter(2, 2, 1, seen, swing, points)
    else:
        slopes = dict(transition_jacobian=swing_slopes, observation_jacobian=seen_slopes)
        model = kf.Extended(**given, **noises, **(slopes if way == "extended" else {}))
        peer = kalman.ExtendedKalmanFilter(2, 2)
        peer.predict_x = lambda u: setattr(peer, "x", swing(peer.x, 1))
    peer.x, peer.P, (peer.Q, peer.R) = np.array([1.0, 0]), 0.2 * np.eye(2), noises.values()
    ours, rng, state = kf.Filter(model), np.random.default_rng(2), np.array([1.2, 0])
    for i in range(40):
        y = seen(state := swing(state, 1)) + 0.3 * rng.normal(size=2)
        if i:
            peer.F = swing_slopes(peer.x, 1)
            peer.predict()
        if way == "unscented":  # filterpy would reuse points that leave out the state's noise.
            peer.sigmas_f = points.sigma_points(peer.x, peer.P)
            peer.update(y)
        else:
            peer.update(y, seen_slopes, seen)
        ours.update(y)
        tolerance = 1e-6 if way == "differences" else 1e-10
        assert_allclose(ours.state_mean, peer.x, atol=tolerance)
        assert_allclose(ours.state_cov, peer.P, atol=tolerance)


@pytest.mark.parametrize("kind", [kf.Extended, kf.Unscented])
def test_an_angle_passes_through_its_turn(kind):
    truth = 350 + 0.2 * np.arange(100)
    model = functions.extended(kind, observation=lambda s: s % 360, initial_mean=350, turn=[360])
    assert_allclose(kf.filter(model, truth % 360).filtered_mean[:, 0], truth, atol=1)


@pytest.mark.parametrize("kind", [kf.Extended, kf.Unscented])
def test_a_variance_of_1e_minus_20_beside_1_is_kept(kind):
    running = kf.Filter(functions.extended(kind, state_cov=0, obs_cov=1e-20, initial_cov=1))
    for _ in range(4):
        running.update(0)
    assert running.state_cov.item() == pytest.approx(0.25e-20, rel=1e-9, abs=0)


SPRING = dict(drift=[[0, 1], [-4, -0.5]], design=[1, 0], state_cov=[0, 0.3], obs_cov=0.01)
SPRING |= dict(initial_mean=[1, 0], initial_cov=[1, 2])


@pytest.mark.parametrize("dt", [1e-4, 0.3, 7.0])
def test_a_continuous_model_is_solved_exactly(dt):
    running = kf.Filter(model := kf.Continuous(**SPRING, control=[0, 2]))
    running.update(None, 0, x=[0])
    running.update(None, dt, x=[1.5])

    def over(integrand):
        return integrate.quad_vec(lambda s: integrand(linalg.expm(model.drift * s)), 0, dt)[0]

    move = linalg.expm(model.drift * dt)
    assert_allclose(running.state_mean, move @ [1, 0] + over(lambda e: e @ [0, 3]), atol=1e-12)
    cov = move @ model.initial_cov @ move.T + over(lambda e: e @ model.state_cov @ e.T)
    assert_allclose(running.state_cov, cov, atol=1e-12)


def test_a_gap_of_years_leaves_a_stable_model_stationary():
    running = kf.Filter(model := kf.Continuous(**SPRING))
    running.update(1, 0)
    running.update(None, 1e9)
    stationary = linalg.solve_continuous_lyapunov(model.drift, -model.state_cov)
    assert_allclose(running.state_cov, stationary, atol=1e-13)


@pytest.mark.parametrize("seed", range(5))
def test_kalman_bucy_solves_the_riccati_equation(seed):
    rng = np.random.default_rng(seed)
    drift, design, noise = rng.normal(size=(4, 4)), rng.normal(size=(2, 4)), rng.normal(size=(4, 4))
    model = kf.Continuous(
        drift=drift,
        design=design,
        state_cov=noise @ noise.T,
        obs_cov=[0.5, 2],
        initial_mean=np.zeros(4),
        initial_cov=np.ones(4),
    )
    cov = linalg.solve_continuous_are(drift.T, design.T, model.state_cov, model.obs_cov)
    found = kf.steady_state(model)
    assert_allclose(found.filtered_cov, cov, rtol=1e-8)
    assert_allclose(found.gain, cov @ design.T / [0.5, 2], rtol=1e-8)


def test_quick_readings_approach_kalman_bucy():
    t = np.arange(3000) * 0.002
    found = kf.filter(kf.Continuous(**SPRING | {"obs_cov": 0.01 / 0.002}), 0 * t, t)
    limit = kf.steady_state(kf.Continuous(**SPRING)).filtered_cov
    assert_allclose(found.filtered_cov[-1], limit, rtol=0.01)


def test_stability_and_observability():
    spring = kf.Continuous(**SPRING)
    adrift = kf.Continuous(**SPRING | dict(drift=[[0, 1], [0, 0]], design=[0, 1]))
    assert [(m.stable, m.observable) for m in (spring, adrift)] == [(True, True), (False, False)]
    with pytest.raises(ValueError, match="doesn't settle"):
        kf.steady_state(adrift)
