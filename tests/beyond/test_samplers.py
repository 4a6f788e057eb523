"""The samplers, against quadrature and against data whose truth is known."""

import numpy as np
import pytest
from scipy import special, stats

import streamkf as kf


def inside(truth, draws, share=0.9):
    low, high = np.quantile(draws, [0.5 - share / 2, 0.5 + share / 2], axis=0)
    return (low < truth) & (truth < high)


def test_the_chain_has_the_posterior_of_a_fine_grid():
    y = np.array([0, 1, 0, 0, 3, 5, 2, 0, np.nan, 1, 0, 0])
    model = kf.Poisson(kf.Level(variance=0.2, initial_mean=0, initial_cov=1))
    grid, logs, evidence, last = np.linspace(-14, 5, 381), np.linspace(-5, 3, 41), [], []
    for log in logs:
        moves = stats.norm.pdf(grid, grid[:, None], np.exp(log / 2)) * 0.05
        weights = stats.norm.pdf(grid)
        for value in y:
            after = weights * (1 if np.isnan(value) else stats.poisson.pmf(value, np.exp(grid)))
            weights = after @ moves
        evidence.append(np.log(after.sum()) + stats.invgamma.logpdf(np.exp(log), 0.5, 0, 0.1) + log)
        last.append(after @ np.exp(grid) / after.sum())
    found, weights = (
        kf.fit(model, y, method="metropolis", iterations=3000, seed=1),
        special.softmax(evidence),
    )
    assert found.converged
    assert np.log(found.draws["variance"]).mean() == pytest.approx(weights @ logs, abs=0.2)
    assert found.draws["mean"][:, -1].mean() == pytest.approx(weights @ last, abs=0.06)


LAWS = {
    "poisson": (kf.Poisson, np.exp, lambda rng, mean: rng.poisson(mean)),
    "gamma": (lambda p: kf.Gamma(p, shape=3), np.exp, lambda rng, mean: rng.gamma(3, mean / 3)),
    "binomial": (
        lambda p: kf.Binomial(p, trials=20),
        lambda link: 20 * special.expit(link),
        lambda rng, mean: rng.binomial(20, mean / 20),
    ),
    "beta": (
        lambda p: kf.Beta(p, precision=40),
        special.expit,
        lambda rng, mean: rng.beta(40 * mean, 40 * (1 - mean)),
    ),
}


def test_intervals_of_paths_and_variances_are_calibrated():
    paths, variances = [], []
    for seed, (make, unlink, draw) in enumerate([*LAWS.values()] * 3):
        rng = np.random.default_rng(seed)
        truth = unlink(0.5 + np.cumsum(0.1 * rng.normal(size=100)))
        model = make(kf.Level(variance=0.02))
        draws = kf.fit(
            model, draw(rng, truth), method="metropolis", iterations=400, seed=seed
        ).draws
        paths.append(inside(truth, draws["mean"]))
        variances.append(inside(0.01, draws["variance"]))
    assert 0.85 < np.mean(paths) < 0.95
    assert np.sum(variances) >= 9


def test_volatility_is_recovered():
    rng, h = np.random.default_rng(2), np.zeros(600)
    for i in range(1, 600):
        h[i] = 0.95 * h[i - 1] + 0.25 * rng.normal()
    truth, sides = np.exp(h / 2 - 4), np.where(rng.random(600) < 0.64 / 1.64, 0.8, -1.25)
    y = truth * sides * abs(rng.normal(size=600))
    found = kf.fit(kf.Volatility(asymmetric=True), y, method="metropolis", iterations=1200, seed=1)
    for name, value in dict(level=-8, persistence=0.95, shock=0.25, skew=0.8).items():
        assert inside(value, found.draws[name], 0.98), name
    assert found.draws["skew"].std() < 0.05
    assert 0.8 < inside(truth, found.draws["mean"]).mean() < 0.98


def test_survival_finds_an_effect_that_fades_through_censoring():
    rng, covered = np.random.default_rng(3), []
    for seed in range(4):
        hot = rng.integers(2, size=600)
        early = rng.exponential(1 / (0.1 * np.exp(hot)))
        life = np.where(early < 4, early, 4 + rng.exponential(10, 600))
        seen = rng.uniform(2, 25, 600)
        found = kf.survival(
            np.minimum(life, seen), life < seen, x=hot, edges=[2, 4, 8], iterations=400, seed=seed
        )
        effects = found.draws["coefficients"][:, :, 1]  # Truly 1 at first, and 0 at last.
        assert np.mean(effects[:, 0] > effects[:, -1]) > 0.95
        assert effects[:, 0].mean() > 0.6
        failures, exposure = (life < seen) & (life > 8), np.maximum(np.minimum(life, seen) - 8, 0)
        cold_rate, hot_rate = np.bincount(hot, failures) / np.bincount(hot, exposure)
        assert effects[:, -1].mean() == pytest.approx(np.log(hot_rate / cold_rate), abs=0.1)
        times = np.array([2, 4, 12])
        truth = np.exp(-0.1 * (np.e * np.minimum(times, 4) + np.maximum(times - 4, 0)))
        covered += [*inside(truth, found.curve(times, [1]), 0.95)]
        covered += [*inside(np.exp(-0.1 * times), found.curve(times, [0]), 0.95)]
    assert np.mean(covered) > 0.8


def test_survival_needs_only_durations():
    life = np.random.default_rng(4).weibull(2, 300)
    found = kf.survival(np.minimum(life, 1.5), life < 1.5, iterations=300, seed=1)
    assert found.curve([1]).mean() == pytest.approx(np.exp(-1), abs=0.06)


def test_what_cannot_be_sampled_is_explained():
    with pytest.raises(ValueError, match="whose parts have variances"):
        kf.fit(kf.Poisson(), [1, 2], method="metropolis")
    with pytest.raises(ValueError, match=r"y\[1\] is -2"):
        kf.fit(kf.Poisson(kf.Level(variance=1)), [1, -2], method="metropolis")
