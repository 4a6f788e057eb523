"""The smoother of the generalised models, against a plain twin and against quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import streamkf as kf
from streamkf.engine.records import Estimate, Reading
from streamkf.errors import ConfigError
from streamkf.settings.loading import load_settings
from support.engine import ListEngine, engine_of
from support.laws import LAWS, each_law
from support.processes import json_lines, of_type, streamkf

STEPS = np.arange(120)
WALK = 1 + np.cumsum(0.1 * np.random.default_rng(0).normal(size=120))
X = np.random.default_rng(1).normal(size=120)
COUNTS = LAWS["poisson"].draw(WALK + 0.4 * X, 2)


@pytest.mark.parametrize("way", ["variance", "discount"])
@each_law
def test_it_is_the_backward_recursion_of_the_filters_moments(law, way):
    y, move, noise = law.draw(WALK, 3), np.array([[1, 1], [0, 1]]), np.diag([0.01, 1e-4])
    y[[0, 40, 41]] = np.nan
    change = {"variance": np.diag(noise)} if way == "variance" else {"discount": 0.9}
    model = law.model(kf.Trend(**change, initial_mean=[1, 0], initial_cov=np.diag([1, 0.01])))
    found = kf.smooth(model, y)
    means, covs = found.filtered_mean.copy(), found.filtered_cov.copy()
    for t in STEPS[-2::-1]:
        ahead = move @ covs[t] @ move.T
        ahead = ahead + noise if way == "variance" else ahead / 0.9
        back = covs[t] @ move.T @ np.linalg.inv(ahead)
        means[t] += back @ (means[t + 1] - move @ means[t])
        covs[t] += back @ (covs[t + 1] - ahead) @ back.T
    assert_allclose(found.smoothed_mean, means, atol=1e-9)
    assert_allclose(found.smoothed_cov, covs, atol=1e-9)


@each_law
def test_it_is_near_the_exact_posterior_on_the_datas_scale(law):
    y, grid = law.draw(WALK, 4), np.linspace(-4, 5, 301)
    y[50:55] = np.nan
    likelihoods = np.exp(np.nan_to_num(law.log_density(y[:, None], grid)))
    moves = stats.norm.pdf(grid, grid[:, None], 0.1)
    forward, backward = likelihoods.copy(), np.ones(likelihoods.shape)
    for t in STEPS[1:]:
        forward[t] *= forward[t - 1] @ moves / forward[t - 1].sum()
        backward[-1 - t] = moves @ (likelihoods[-t] * backward[-t]) / backward[-t].sum()
    weights = forward * backward / (forward * backward).sum(axis=1, keepdims=True)
    values = law.given(grid).mean()
    mean = weights @ values
    sd = np.sqrt(weights @ values**2 - mean**2)
    found = kf.smooth(law.model(kf.Level(variance=0.01)), y)
    assert np.abs((found.mean - mean) / sd).mean() < 0.15
    assert_allclose(found.sd, sd, rtol=0.15)


def test_a_lag_is_the_smoother_of_the_readings_so_far():
    model = kf.Poisson(kf.Trend() + kf.Regression())
    lagged, cut = kf.smooth(model, COUNTS, x=X, lag=5), kf.smooth(model, COUNTS[:66], x=X[:66])
    now, filtered = kf.smooth(model, COUNTS, x=X, lag=0), kf.filter(model, COUNTS, x=X)
    for field in ("mean", "sd", "rate"):
        assert getattr(lagged, field)[60] == pytest.approx(getattr(cut, field)[60], rel=1e-10)
        assert_allclose(getattr(now, field), getattr(filtered, field), rtol=1e-7)


@pytest.mark.parametrize("fixed", [{"discount": 1}, {"variance": 0}])
def test_fixed_coefficients_are_the_same_from_the_first_reading(fixed):
    found = kf.smooth(kf.Poisson(kf.Level(**fixed) + kf.Regression(**fixed)), COUNTS, x=X + 2000)
    assert_allclose(found.smoothed_mean, np.tile(found.filtered_mean[-1], (120, 1)), rtol=1e-7)
    assert np.isfinite(found.sd).all()


@pytest.mark.parametrize("parts", [kf.Level(), kf.Level(variance=0.1)])
def test_readings_that_are_missing_at_the_start_are_smoothed_in_any_unit(parts):
    y = np.append([np.nan] * 3, LAWS["gamma"].draw(WALK, 5))
    plain, scaled = kf.smooth(kf.Gamma(parts), y), kf.smooth(kf.Gamma(parts), y * 1e12)
    assert_allclose(scaled.mean, plain.mean * 1e12, rtol=1e-8)
    assert_allclose(plain.smoothed_mean[:3], plain.smoothed_mean[3, 0], rtol=1e-8)


def test_each_reading_has_its_own_trials_and_an_invalid_one_is_passed_over():
    trials = 5 + STEPS % 7
    y = np.random.default_rng(6).binomial(trials, 0.3).astype(float)
    y[9] = 0.5
    found = kf.smooth(kf.Binomial(kf.Level(discount=1)), y, x=trials)
    chance = np.delete(y, 9).sum() / np.delete(trials, 9).sum()
    assert_allclose(found.mean, chance * trials, rtol=1e-3)


def test_components_add_up_to_the_link_and_find_a_cycle():
    cycle = 0.6 * np.sin(2 * np.pi * STEPS / 12)
    y = LAWS["poisson"].draw(3 + WALK + cycle + 0.4 * X, 7)
    parts = kf.Level(variance=0.01) + kf.Seasonal(12, 1, variance=0) + kf.Regression(variance=0)
    smoothed, filtered = (run(kf.Poisson(parts), y, x=X) for run in (kf.smooth, kf.filter))
    truths = {"level": 3 + WALK, "seasonal 12": cycle, "regression": 0.4 * X}
    assert smoothed.components.keys() == truths.keys()
    for name, truth in truths.items():
        assert np.abs(smoothed.components[name] - truth).mean() < 0.08
    for found in (smoothed, filtered):
        # The log of a gamma variable with this mean and sd has that mean.
        shape = (found.mean / found.sd) ** 2
        link = np.log(found.mean / shape) + special.digamma(shape)
        assert_allclose(sum(found.components.values()), link, rtol=1e-8)


def test_a_lag_in_the_settings_smooths_a_stream_and_one_with_trials(tmp_path):
    counts = "NegativeBinomial(Trend(), dispersion=0.2)"
    (path := tmp_path / "s.toml").write_text(f"""
        [[stream]]
        match = "bad"
        model = "{counts}"
        lag = 4
        [[derived]]
        name = "ratio"
        regress = "bad"
        on = ["all"]
        model = "Binomial()"
        lag = 4
        """)
    settings, trials, records = load_settings(path), COUNTS + 20, []
    engine = ListEngine(settings.rules, pytest.fail, settings.derived)
    for t, bad, total in zip(range(120), COUNTS.tolist(), trials.tolist(), strict=True):
        records += engine.receive([Reading("all", total, t), Reading("bad", bad, t)])
    for name, model, x in [("bad", counts, None), ("ratio", "Binomial()", trials)]:
        own = [r for r in records if isinstance(r, Estimate) and r.stream == f"{name}/smoothed"]
        expected = kf.smooth(model, COUNTS, STEPS, x=x, robust=True, lag=4)
        for field in ("mean", "sd", "rate"):
            assert_allclose([getattr(r, field) for r in own], getattr(expected, field)[:-4])


def test_the_command_smooths_counts():
    rows = "time,n\n" + "".join(f"{1766300000 + 60 * t},{n:g}\n" for t, n in enumerate(COUNTS))
    flags = "--smooth", "--model", "NegativeBinomial()", "--format", "jsonl"
    printed = of_type(
        json_lines(streamkf("filter", "-", *flags, input=rows.encode()).stdout), "estimate"
    )
    expected = kf.smooth(kf.NegativeBinomial(), COUNTS, 60 * STEPS, robust=True)
    assert_allclose(
        [[r["mean"], r["sd"]] for r in printed], np.transpose([expected.mean, expected.sd])
    )


def test_what_has_no_smoother_says_so():
    for model in (kf.PoissonGamma(), kf.Volatility()):
        with pytest.raises(ValueError, match="has no smoother"):
            kf.smooth(model, COUNTS)
    with pytest.raises(ConfigError, match="has a smoother"):
        engine_of('model = "PoissonGamma()"\nlag = 3')
    with pytest.raises(ValueError, match="linear Gaussian"):
        kf.smooth(kf.Poisson(), COUNTS).weights(0)
    with pytest.raises(ValueError, match="one sum of parts"):
        _ = kf.filter(kf.Multinomial(categories=2), [[1, 2]]).components
