"""Maximum likelihood, EM, the Gibbs sampler and the choice of discounts."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import streamkf as kf
from support import models, sensors

NILE = sm.datasets.nile.load().data.volume.to_numpy()


def local_level(obs_cov, state_cov):
    return kf.StateSpace(design=1, obs_cov=obs_cov, transition=1, state_cov=state_cov)


def simulate(rng, given, count):
    def draw(name, size=count):
        return rng.multivariate_normal(np.zeros(len(given[name])), given[name], size)

    states = [given["initial_mean"] + draw("initial_cov", None)]
    for shock in draw("state_cov", count - 1):
        states.append(given["transition"] @ states[-1] + given["selection"] @ shock)
    y = np.array(states) @ given["design"].T + draw("obs_cov")
    return np.where(rng.random(y.shape) < 0.1, np.nan, y)


@pytest.mark.parametrize("start", [(1, 1), (1e4, 1e3), (1e-8, 1e9), (1e12, 1e-6)])
@pytest.mark.parametrize("unit", [1, 1e-12, 1e12])
def test_the_nile_gives_its_published_variances_from_any_start(start, unit):
    result = kf.fit(local_level(*start), NILE * unit)
    found = np.ravel([result.model.obs_cov, result.model.state_cov]) / unit**2
    assert result.converged
    assert_allclose(found, [15099, 1469.1], rtol=1e-3)


def test_every_spelling_and_method_finds_the_same_nile():
    by_em = kf.fit(local_level(1e4, 1e4), NILE, method="em").model
    parts = kf.fit(kf.Level(variance=1) + kf.Noise(variance=1), NILE).model
    free = kf.fit(lambda p: local_level(*np.exp(p)), NILE, start=[9, 9])
    for found in (
        [by_em.obs_cov, by_em.state_cov],
        [parts[1].variance, parts[0].variance],
        np.exp(free.parameters),
    ):
        assert_allclose(np.ravel(found), [15099, 1469.1], rtol=1e-3)
    assert free.loglik == pytest.approx(-633.464564)


@pytest.mark.parametrize("seed", range(6))
def test_the_score_agrees_with_finite_differences(seed):
    rng = np.random.default_rng(seed)
    given = models.matrices(rng, 3, 3) | {"obs_cov": models.covariance(rng, 3)}
    y, given["diffuse"] = simulate(rng, given, 40), rng.random(3) < 0.5
    for name, score in kf.smooth(kf.StateSpace(**given), y).score.items():
        direction = models.covariance(rng, len(score)) - models.covariance(rng, len(score))
        up, down = (
            kf.loglik(kf.StateSpace(**given | {name: given[name] + step * direction}), y)
            for step in (1e-6, -1e-6)
        )
        assert (score * direction).sum() == pytest.approx((up - down) / 2e-6, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("free", [None, ["obs_cov", "state_cov", "design", "transition"]])
def test_em_never_lowers_the_likelihood(seed, free):
    rng = np.random.default_rng(seed)
    y = simulate(rng, models.matrices(rng, 2, 3), 80)
    start = models.matrices(rng, 2, 3) | {"diffuse": [seed > 1, 0]}
    start["obs_cov"] = models.covariance(rng, 3) if seed % 2 else np.ones(3)
    if free:
        start |= {"selection": None, "state_cov": np.eye(2)}
    result = kf.fit(kf.StateSpace(**start), y, method="em", free=free, iterations=40)
    assert np.diff(result.history).min() > -1e-10
    assert result.loglik == kf.loglik(result.model, y) > result.history[0] + 1
    assert result.model.obs_cov.shape == start["obs_cov"].shape


def test_em_and_direct_search_meet_on_correlated_noise():
    rng = np.random.default_rng(1)
    given = models.matrices(rng, 2, 2) | {"selection": np.eye(2), "state_cov": np.diag([0.5, 0.2])}
    given |= {"obs_cov": np.array([[1, 0.6], [0.6, 2]]), "transition": np.diag([0.95, 0.5])}
    given["design"] = np.eye(2)
    y, model = simulate(rng, given, 300), kf.StateSpace(**given)
    free = ["obs_cov", "transition"]
    direct, by_em = (kf.fit(model, y, method=m, free=free) for m in ("likelihood", "em"))
    assert by_em.loglik == pytest.approx(direct.loglik, abs=1e-5)
    assert_allclose(by_em.model.obs_cov, direct.model.obs_cov, rtol=2e-3)
    assert_allclose(kf.smooth(direct.model, y).score["obs_cov"], 0, atol=1e-3)
    assert kf.fit(model, y).model.state_cov[0, 1] == 0


def test_arima_finds_the_maximum_of_statsmodels():
    theirs = sm.tsa.SARIMAX(NILE, order=(1, 1, 1), use_exact_diffuse=True).fit(disp=False)
    ours = kf.fit(kf.ARMA([0], [0], differences=1), NILE)
    assert ours.loglik >= theirs.llf - 1e-6
    assert_allclose([*ours.model.ar, *ours.model.ma, ours.model.variance], theirs.params, rtol=2e-3)


def test_a_variance_that_is_best_at_zero_goes_there():
    y = np.resize([1.0, -1.0], 60)
    result = kf.fit(local_level(1, 1), y)
    assert result.converged
    assert result.loglik == pytest.approx(kf.fit(local_level(1, 0), y).loglik, abs=1e-5)


def test_the_gibbs_sampler_has_the_posterior_of_a_fine_grid():
    guess, y = np.array([15000.0, 3000.0]), NILE[:50].copy()
    y[10:13] = np.nan
    result = kf.fit(local_level(*guess), y, method="gibbs", seed=0, iterations=6000)
    axes = np.linspace(-4, 2.5, 45), np.linspace(-4.5, 3.5, 45)
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    logs = [kf.loglik(local_level(*guess * np.exp(point)), y) for point in grid]
    mass = np.exp(logs - (grid + np.exp(-grid)).sum(axis=1) / 2)
    mean = np.average(grid, 0, mass)
    draws = np.log(np.column_stack([d.ravel() for d in result.draws.values()]) / guess)
    assert result.converged
    assert_allclose(draws.mean(axis=0), mean, atol=0.12)
    assert_allclose(draws.std(axis=0), np.average((grid - mean) ** 2, 0, mass) ** 0.5, rtol=0.12)


def test_the_gibbs_sampler_recovers_a_covariance_through_gaps():
    rng, truth = np.random.default_rng(0), np.array([[1, -0.7], [-0.7, 2]])
    given = {name: np.eye(2) for name in ("design", "transition", "selection", "initial_cov")}
    given |= {"state_cov": 0.05 * np.eye(2), "initial_mean": np.zeros(2)}
    y = simulate(rng, given | {"obs_cov": truth}, 800)
    start = kf.StateSpace(**given, obs_cov=[[1, 0.1], [0.1, 1]])
    draws = kf.fit(start, y, method="gibbs", seed=0, iterations=300).draws
    assert (np.abs(draws["obs_cov"].mean(axis=0) - truth) < 3 * draws["obs_cov"].std(axis=0)).all()
    assert draws["obs_cov"].std(axis=0).max() < 0.15
    assert not draws["state_cov"][:, 0, 1].any()


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.98])
def test_a_discount_is_found_from_data(discount):
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(0, (1 - discount) / discount**0.5, 20_000)) + rng.normal(size=20_000)
    assert 1 - kf.fit(kf.Level(), y).model.discount == pytest.approx(1 - discount, rel=0.15)


def test_plain_cycles_are_kept_though_the_last_reading_forecasts_the_next_as_well():
    t, y = sensors.office(35, step=1800)
    y = lfilter([0.3], [1, -0.7], y + np.random.default_rng(1).normal(0, 8, len(y)))
    past, week = slice(-336), slice(-336, None)
    found = kf.filter(kf.fit(None, y[past], t[past]).model, y[past], t[past])
    assert list(found.components) == ["level", "seasonal 1d", "seasonal 1w"]
    errors = found.final.forecast(t[week] - t[past][-1]).mean - y[week]
    assert np.std(errors) < 0.7 * np.std(y)


@pytest.mark.parametrize(
    ("period", "timed"), [(24, True), (7, False), (37.5, False), (None, False)]
)
def test_with_no_model_a_cycle_is_found_where_there_is_one(period, timed):
    rng, steps = np.random.default_rng(0), np.arange(700)
    y = np.cumsum(rng.normal(0, 0.1, 700)) + rng.normal(size=700)
    y += 3 * np.sin(2 * np.pi * steps / period) if period else 0
    parts = list(
        kf.filter(
            model := kf.fit(None, y, 3600 * steps if timed else None).model,
            y,
            3600 * steps if timed else None,
        ).components
    )
    assert parts[0] == "level", model
    periods = [part.removeprefix("seasonal ") for part in parts[1:]]
    if timed:
        assert periods == ["1d"]
    else:
        assert list(map(float, periods)) == pytest.approx([period] if period else [], rel=0.01)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (local_level(1, 1), {"method": "EM"}, "Did you mean em"),
        (local_level(1, 1), {"free": ["obs_var"]}, "Did you mean obs_cov"),
        (local_level(0, 0), {}, "nothing to fit"),
        (kf.Level(), {"method": "em"}, "takes a StateSpace"),
        (local_level, {}, "start goes with a function"),
    ],
)
def test_a_wrong_fit_is_refused(model, options, words):
    with pytest.raises(ValueError, match=words):
        kf.fit(model, NILE, **options)
