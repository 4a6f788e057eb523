"""Particle filters against the exact filter and a fine grid, and the Wishart model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import streamkf as kf
from support.functions import particles, wander

LINEAR = kf.StateSpace(design=1, obs_cov=1, transition=0.9, state_cov=0.25, initial_cov=1)
Y = 1.4 * np.random.default_rng(1).normal(size=40)


def optimal(rng, states, dt, y):
    prior = 0.9 * states
    moved = (mean := prior + 0.2 * (y - prior)) + 0.2**0.5 * rng.normal(size=states.shape)
    ratios = (moved - mean) ** 2 / 0.4 - (moved - prior) ** 2 / 0.5 + np.log(0.8) / 2
    return moved, ratios


def error(count, **more):
    exact = kf.filter(LINEAR, Y).mean
    runs = [kf.filter(particles(count=count, seed=seed, **more), Y).mean for seed in range(12)]
    return np.sqrt(np.mean((runs - exact) ** 2))


@pytest.mark.parametrize("more", [{}, {"proposal": optimal}])
def test_it_converges_at_the_monte_carlo_rate(more):
    assert 6.5 < error(100, **more) / error(10_000, **more) < 15
    found, exact = kf.filter(particles(count=20_000, **more), Y), kf.filter(LINEAR, Y)
    assert found.loglik == pytest.approx(exact.loglik, abs=0.2)
    assert_allclose(found.sd, exact.sd, rtol=0.1)
    assert abs(np.mean(found.upper - exact.upper)) < 0.06


def shrunk(states, dt):
    return 0.9 * states


@pytest.mark.parametrize("more", [{}, {"proposal": optimal}, {"look_ahead": lambda s, dt: s + 3}])
def test_a_look_ahead_leaves_the_answer_alone_even_if_it_is_bad(more):
    model = particles(**{"look_ahead": shrunk} | more, count=20_000, resample_below=1)
    found, exact = kf.filter(model, Y[:15]), kf.filter(LINEAR, Y[:15])
    assert found.loglik == pytest.approx(exact.loglik, abs=0.1)
    assert_allclose(found.mean, exact.mean, atol=0.06)
    assert abs(np.mean(found.upper - exact.upper)) < 0.1


def test_a_look_ahead_helps_with_a_surprising_reading():
    y, errors = [0, 3.0], []
    exact = kf.filter(LINEAR, y).mean[1]
    for more in {}, {"look_ahead": shrunk}:
        runs = [kf.filter(particles(count=200, seed=s, **more), y).mean[1] for s in range(150)]
        errors.append(np.std(runs - exact))
    assert errors[1] < 0.9 * errors[0]


@pytest.mark.parametrize("more", [{}, {"look_ahead": shrunk}])
def test_vector_readings_with_missing_entries_give_the_exact_filter(more):
    design, y = np.array([[1, 0], [1, 1], [0, 2]]), Y[:36].reshape(-1, 3).copy()
    y[3, 1] = y[6] = np.nan
    model = kf.Particles(
        initial=lambda rng, count: rng.normal(size=(count, 2)),
        transition=wander,
        log_density=lambda y, s: np.nansum(-0.5 * (np.log(2 * np.pi) + (y - s @ design.T) ** 2), 1),
        simulate=lambda rng, s: rng.normal(s @ design.T),
        signal=lambda s: s @ design.T,
        states=2,
        series=3,
        count=20_000,
        **more,
    )
    eye = np.eye(2)
    known = dict(transition=0.9 * eye, state_cov=0.25 * eye, obs_cov=np.eye(3), initial_cov=eye)
    found, exact = kf.filter(model, y), kf.filter(kf.StateSpace(design=design, **known), y)
    assert found.loglik == pytest.approx(exact.loglik, abs=0.3)
    assert_allclose(found.mean, exact.mean, atol=0.1)
    assert_allclose(found.sd, exact.sd, rtol=0.1)
    assert_allclose(found.forecast_sd, exact.forecast_sd, rtol=0.1)
    assert_allclose(found.final.forecast(9).sd, exact.final.forecast(9).sd, rtol=0.05)


def test_mistakes_with_vectors_are_explained():
    with pytest.raises(ValueError, match="Give a signal"):
        particles(series=2)
    model = particles(
        initial=lambda rng, count: rng.normal(size=(count, 2)),
        log_density=lambda y, states: -np.square(y - states).sum(axis=1),
        simulate=lambda rng, states: rng.normal(states),
        states=2,
        series=2,
    )
    with pytest.warns(RuntimeWarning, match="Leave out the entries"):
        assert kf.filter(model, [[1, 2], [1, np.nan]]).status[:, 0].tolist() == [
            "warmup",
            "invalid",
        ]


@pytest.mark.parametrize(
    "more", [{"count": 2000}, {"count": 5000, "look_ahead": lambda states, dt, x: states}]
)
def test_liu_and_west_learn_a_constant(more):
    rng = np.random.default_rng(2)
    y = [0.0]
    for _ in range(400):
        y.append(0.6 * y[-1] + rng.normal())
    x, y = np.array(y[:-1]), np.array(y[1:])
    model = kf.Particles(
        initial=lambda rng, count: rng.normal(size=count),
        transition=lambda rng, states, dt, x: states,
        log_density=lambda y, states, x: -0.5 * (y - states * x) ** 2,
        simulate=lambda rng, states, x: states * x + rng.normal(size=states.shape),
        static=1,
        inputs=1,
        **more,
    )
    found, precision = kf.filter(model, y, x=x), 1 + x @ x
    assert found.mean[-1] == pytest.approx(x @ y / precision, abs=0.3 * precision**-0.5)
    assert found.sd[-1] == pytest.approx(precision**-0.5, rel=0.15)


def returns(count, seed, skew=1.0):
    rng, h = np.random.default_rng(seed), np.zeros(count)
    for i in range(1, count):
        h[i] = 0.95 * h[i - 1] + 0.25 * rng.normal()
    sides = np.where(rng.random(count) < skew**2 / (1 + skew**2), skew, -1 / skew)
    return np.exp(h / 2 - 4), np.exp(h / 2 - 4) * sides * abs(rng.normal(size=count))


@pytest.mark.parametrize(("skew", "dof"), [(1, None), (0.7, None), (1.3, 6)])
def test_the_likelihood_of_returns_is_that_of_a_fine_grid(skew, dof):
    y, grid = returns(100, 3, skew)[1], np.linspace(-5, 5, 401)
    moves = stats.norm.pdf(grid, 0.95 * grid[:, None], 0.25) * 0.025
    weights, total = stats.norm.pdf(grid, 0, 0.25 / np.sqrt(1 - 0.95**2)) * 0.025, 0
    law, scales = stats.t(dof) if dof else stats.norm(), np.exp(grid / 2 - 4)
    for value in y:
        stretch = skew if value > 0 else 1 / skew
        weights *= 2 / (skew + 1 / skew) * law.pdf(value / scales / stretch) / scales
        total += np.log(weights.sum())
        last, weights = weights @ scales / weights.sum(), weights / weights.sum() @ moves
    model = kf.Volatility(level=-8, persistence=0.95, shock=0.25, skew=skew, dof=dof, count=20_000)
    found = kf.filter(model, y)
    assert found.loglik == pytest.approx(total, abs=0.2)
    assert found.mean[-1] == pytest.approx(last, rel=0.02)


@pytest.mark.parametrize("unit", [1, 1e9])
def test_volatility_needs_no_settings(unit):
    truth, y = returns(1000, 4, skew=0.7)
    found = kf.filter(kf.Volatility(asymmetric=True), y * unit)
    assert 0.93 < ((found.lower < y * unit) & (y * unit < found.upper)).mean() < 0.97
    assert np.corrcoef(found.mean[50:], truth[50:])[0, 1] > 0.6
    assert np.exp(found.filtered_mean[-1, -1]) == pytest.approx(0.7, abs=0.1)


def test_wishart_follows_its_recursion():
    ar, cov = np.array([[0.98, 0.03], [0, 1.01]]), np.array([[2, 0.8], [0.8, 1]])
    y = np.random.default_rng(5).multivariate_normal([0, 0], cov, 50)
    found = kf.filter(kf.Wishart(2, discount=0.9, ar=ar, initial_cov=cov), y)
    k, prior, total = 11 / 10, 7 * cov, 0
    for i, value in enumerate(y):
        total += stats.multivariate_t(shape=prior / 9, df=9).logpdf(value)
        assert_allclose(found.upper[i], stats.t.ppf(0.975, 9) * np.sqrt(np.diag(prior) / 9))
        scale = np.linalg.inv(np.outer(value, value) + prior)
        prior = np.linalg.inv(k * ar @ scale @ ar.T)
        assert_allclose(found.filtered_cov[i], prior / 7)
    assert found.loglik == pytest.approx(total)


def test_wishart_starts_from_nothing_and_is_fitted():
    rng = np.random.default_rng(6)
    y = rng.multivariate_normal([0, 0], [[2, 0.8], [0.8, 1]], 300) * 1e-6
    found = kf.filter(kf.Wishart(2, discount=0.99), y)
    assert_allclose(found.filtered_cov[-1] * 1e12, [[2, 0.8], [0.8, 1]], rtol=0.3)
    fitted = kf.fit(lambda p: kf.Wishart(2, discount=0.99, ar=p * np.eye(2)), y, start=[0.98])
    assert fitted.parameters == pytest.approx([1], abs=0.005)
