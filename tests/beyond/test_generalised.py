"""The generalised models, against pybats, SciPy's laws and quadrature."""

import sys
import warnings
from types import ModuleType

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import streamkf as kf
from streamkf.filters.core import FilterCore
from streamkf.kernel._native import OUTPUTS


def level(mean, variance, discount=1.0):
    return kf.Level(discount=discount, initial_mean=mean, initial_cov=variance)


def first_outputs(model, y):
    found = FilterCore(model, False).run(
        np.zeros(1, int), np.array([y], float), None, None, None, len(OUTPUTS)
    )
    return dict(zip(OUTPUTS, found.outputs.ravel(), strict=True))


def shape_for(variance):
    return optimize.brentq(lambda a: special.polygamma(1, a) - variance, 1e-6, 1e12, rtol=1e-15)


@pytest.mark.parametrize("law", ["poisson", "binomial"])
def test_it_agrees_with_pybats(law, monkeypatch):
    monkeypatch.setitem(sys.modules, "nbdev.showdoc", ModuleType("unused"))  # Its notebook tool.
    with warnings.catch_warnings(action="ignore"):
        peers = pytest.importorskip("pybats.dglm")
    rng = np.random.default_rng(1)
    x = rng.normal(size=120)
    link = 0.5 + 0.4 * x
    y = rng.poisson(np.exp(link)) if law == "poisson" else rng.binomial(9, special.expit(link))
    parts = level(0, 1, 0.95) + kf.Regression(1, discount=0.99, initial_mean=0, initial_cov=0.5)
    ours = kf.Filter(kf.Poisson(parts) if law == "poisson" else kf.Binomial(parts, trials=9))
    peer = (peers.pois_dglm if law == "poisson" else peers.bin_dglm)(
        a0=np.zeros(2),
        R0=np.diag([1, 0.5]),
        ntrend=1,
        nregn=1,
        deltrend=0.95,
        delregn=0.99,
        interpolate=False,
        adapt_discount=False,
    )
    for value, input in zip(y, x, strict=True):
        ours.update(value, x=[input])
        with warnings.catch_warnings(action="ignore"):
            peer.update(y=value, X=np.array([input]), **({} if law == "poisson" else {"n": 9}))
        assert_allclose(ours.state_mean, peer.m.ravel(), atol=1e-6)
        assert_allclose(ours.state_cov, peer.C, atol=1e-6)


@pytest.mark.parametrize("variance", [1e-7, 1e-3, 0.05, 1.0, 9.0])
@pytest.mark.parametrize("mean", [0.02, 1, 40, 3000, 1e7])
def test_a_count_is_forecast_by_the_negative_binomial(mean, variance):
    alpha = shape_for(variance)
    beta = np.exp(special.digamma(alpha)) / mean
    law = stats.nbinom(alpha, beta / (1 + beta))
    model, y = kf.Poisson(level(np.log(mean), variance)), law.ppf(0.9999) + 1
    out = first_outputs(model, y)
    moments = [alpha / beta, np.sqrt(alpha * (1 + beta)) / beta]  # SciPy's lose digits in 1 - p.
    assert_allclose([out["forecast"], out["forecast_sd"]], moments, rtol=1e-8)
    # A law with an sd above 300 is taken as continuous.
    exact = law.std() < 300
    interval = [out["lower"], out["upper"]]
    assert_allclose(interval, law.ppf([0.025, 0.975]), atol=0 if exact else 0.005 * law.std())
    score = stats.norm.isf(law.sf(y) + law.pmf(y) / 2)
    assert out["expected"] == pytest.approx(score, abs=1e-5 if exact else 0.02)
    assert kf.loglik(model, [y]) == pytest.approx(law.logpmf(y), abs=1e-5)


@pytest.mark.parametrize("trials", [1, 12, 1000, 10**6])
@pytest.mark.parametrize(("a", "b"), [(0.3, 0.4), (2, 500), (40, 3), (3e4, 5e4)])
def test_successes_are_forecast_by_the_beta_binomial(a, b, trials):
    variance = special.polygamma(1, [a, b]).sum()
    model = kf.Binomial(level(special.digamma(a) - special.digamma(b), variance), trials=trials)
    chances = stats.betabinom(trials, a, b).pmf(np.arange(trials + 1))
    below = np.cumsum(chances)
    y = int(np.searchsorted(below, 0.01))
    out, sd = first_outputs(model, y), stats.betabinom(trials, a, b).std()
    assert_allclose([out["forecast"], out["forecast_sd"]], [trials * a / (a + b), sd], rtol=1e-8)
    slack = 0 if sd < 300 else 0.01 * sd
    assert_allclose(
        [out["lower"], out["upper"]], np.searchsorted(below, [0.025, 0.975]), atol=slack
    )
    assert kf.loglik(model, [y]) == pytest.approx(np.log(chances[y]), abs=1e-6)
    assert out["mean"] == pytest.approx(trials * (a + y) / (a + b + trials))


LINK = np.linspace(-25, 12, 40001)
PRIORS = {
    "poisson": (3 * LINK - 2 * np.exp(LINK), lambda y: stats.poisson.logpmf(y, np.exp(LINK))),
    "binomial": (
        3 * LINK - 8 * np.logaddexp(0, LINK),
        lambda y: stats.binom.logpmf(y, 10, special.expit(LINK)),
    ),
    "gamma": (
        -6 * LINK - 4 * np.exp(-LINK),
        lambda y: stats.gamma.logpdf(y, 2.5, scale=np.exp(LINK) / 2.5),
    ),
    "beta": (
        -((LINK + 1) ** 2) / 0.6,
        lambda y: stats.beta.logpdf(y, 30 * special.expit(LINK), 30 * special.expit(-LINK)),
    ),
}


def moments(log_weights, values):
    weights = special.softmax(log_weights)
    return weights @ values, weights @ (values - weights @ values) ** 2


@pytest.mark.parametrize(
    ("law", "y", "make", "scale"),
    [
        *[("poisson", y, kf.Poisson, np.exp(LINK)) for y in (0, 7)],
        ("binomial", 9, lambda p: kf.Binomial(p, trials=10), 10 * special.expit(LINK)),
        ("gamma", 3.3, lambda p: kf.Gamma(p, shape=2.5), np.exp(LINK)),
        *[
            ("beta", y, lambda p: kf.Beta(p, precision=30), special.expit(LINK))
            for y in (0.01, 0.7)
        ],
    ],
)
def test_an_update_is_bayes_rule_by_quadrature(law, y, make, scale):
    prior, likelihood = PRIORS[law]
    running = kf.Filter(make(level(*moments(prior, LINK))))
    estimate, posterior = running.update(y), prior + likelihood(y)
    state = running.state_mean.item(), running.state_cov.item()
    assert_allclose(state, moments(posterior, LINK), rtol=1e-6)
    assert_allclose([estimate.mean, estimate.sd**2], moments(posterior, scale), rtol=1e-6)
    assert estimate.forecast == pytest.approx(moments(prior, scale)[0], rel=1e-6)


@pytest.mark.parametrize("model", [kf.PoissonGamma, kf.ExponentialGamma])
def test_a_power_level_is_the_density_raised_to_its_discount(model):
    rates, counts = np.linspace(1e-6, 60, 200001), model is kf.PoissonGamma
    y = [3, 5, 0, 2, 4, 9] if counts else [0.9, 0.5, 1.2, 0.3, 0.1, 2.0]
    found, density = kf.filter(model(discount=0.9), y), np.zeros(len(rates))
    total = 0
    for i, value in enumerate(y):
        law = stats.poisson(rates).logpmf if counts else stats.expon(scale=1 / rates).logpdf
        prior = 0.9 * density
        density = prior + law(value)
        total += (i > 0) * (special.logsumexp(density) - special.logsumexp(prior))
        state = found.filtered_mean[i].item(), found.filtered_cov[i].item()
        assert_allclose(state, moments(density, rates), rtol=1e-6)
    assert found.loglik == pytest.approx(total, rel=1e-6)


def test_a_multinomial_is_a_dirichlet_where_nothing_is_forgotten():
    rng = np.random.default_rng(2)
    y = rng.multinomial(40, [0.6, 0.3, 0.1], 400)
    found = kf.filter(kf.Multinomial(kf.Level(discount=1), categories=3), y)
    counts = y.sum(axis=0)
    assert_allclose(found.mean[-1], 40 * stats.dirichlet(counts).mean(), rtol=1e-3)
    assert_allclose(found.sd[-1], 40 * np.sqrt(stats.dirichlet(counts).var()), rtol=1e-2)
    assert_allclose(found.mean.sum(axis=1), 40)
    assert 0.95 < ((found.lower <= y) & (y <= found.upper))[1:].mean() < 0.99
    assert found.final.forecast().mean.sum() == pytest.approx(1)
    pair = np.column_stack([y[:, 0], 40 - y[:, 0]])
    two = kf.loglik(kf.Multinomial(categories=2), pair)
    assert two == pytest.approx(kf.loglik(kf.Binomial(trials=40), y[:, 0]))


@pytest.mark.parametrize("seconds", [1e-2, 1, 3600])
@pytest.mark.parametrize("scale", [0.3, 30, 1e6])
def test_a_trend_and_a_cycle_are_followed_at_any_scale_and_pace(scale, seconds):
    steps = np.arange(1500)
    truth = scale * np.exp(steps / 1000 + 0.5 * np.sin(2 * np.pi * steps / 50))
    y = np.random.default_rng(3).poisson(truth)
    parts = kf.Trend(discount=0.995) + kf.Seasonal(50 * seconds, harmonics=1, discount=0.998)
    found, late = kf.filter(kf.Poisson(parts), y, steps * seconds), slice(300, None)
    assert 0.93 < ((found.lower <= y) & (y <= found.upper))[late].mean() < 0.995
    assert (abs(found.mean - truth) < 3 * found.sd)[late].mean() > 0.97


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("model", [kf.Gamma(shape=2), kf.ExponentialGamma()])
def test_waiting_times_have_any_unit(model, unit):
    y = np.random.default_rng(4).gamma(model._arguments().get("shape", 1), size=1500)
    plain, scaled = kf.filter(model, y), kf.filter(model, y * unit)
    assert_allclose(scaled.upper[1:], plain.upper[1:] * unit, rtol=1e-8)
    assert 0.93 < ((plain.lower < y) & (y < plain.upper)).mean() < 0.97


def test_shares_are_covered():
    y = np.random.default_rng(5).beta(4, 46, 1500)
    found = kf.filter(kf.Beta(precision=50), y)
    assert 0.93 < ((found.lower < y) & (y < found.upper)).mean() < 0.97


@pytest.mark.parametrize("model", [kf.Poisson(), kf.PoissonGamma(), kf.Binomial(trials=50)])
def test_a_long_lull_and_a_gap_of_years_are_survived(model):
    y = np.append(np.zeros(20000), np.full(60, 20))
    t = np.arange(len(y)) + 1e8 * (np.arange(len(y)) > 10000)
    found = kf.filter(model, y, t, robust=True)
    assert found.mean[19999] < 0.05
    assert found.mean[-1] == pytest.approx(20, rel=0.1)


@pytest.mark.parametrize(
    ("model", "good", "bad"),
    [
        (kf.Poisson(), 3, [-1, 2.5, 1e30]),
        (kf.PoissonGamma(), 3, [-1, 0.5]),
        (kf.NegativeBinomial(), 3, [-1, 0.5]),
        (kf.Binomial(trials=5), 3, [6, -1]),
        (kf.Gamma(shape=2), 1.5, [0, -2]),
        (kf.ExponentialGamma(), 1.5, [-2]),
        (kf.Beta(precision=9), 0.5, [0, 1, 7]),
        (kf.Multinomial(categories=2), [1, 2], [[1, -1]]),
    ],
)
def test_a_value_outside_the_support_changes_nothing_and_is_impossible(model, good, bad):
    running = kf.Filter(model)
    running.update(good, 1)
    before = running.to_bytes()
    for value in bad:
        assert np.all(running.update(value, 2).status == "invalid")
        assert running.to_bytes() == before
        y = [good, good, value, value]
        assert kf.loglik(model, y) == kf.filter(model, y).loglik == -np.inf
        with pytest.raises(ValueError, match=r"y\[2\] is .* takes .* first of 2 .* Give NaN"):
            kf.fit(model, y)
        with pytest.raises(ValueError, match=r"y\[2\] is"):
            kf.fit(lambda _: model, y, start=[1])


def test_what_is_missing_or_repeated_is_not_impossible():
    model, expected = kf.Binomial(), kf.loglik(kf.Binomial(), [1, 2], x=[3, 3])
    assert kf.loglik(model, [1, 2, np.nan, 7], x=[3, 3, 0.5, np.nan]) == expected
    assert kf.loglik(kf.Poisson(), [1, 2, 2], [0, 1, 1]) == kf.loglik(kf.Poisson(), [1, 2])


@pytest.mark.parametrize("model", [kf.Gamma(), kf.ExponentialGamma()])
def test_a_first_wait_that_was_rounded_to_zero_is_passed_over(model):
    assert kf.loglik(model, [0, 2, 0, 1]) == pytest.approx(kf.loglik(model, [2, 0, 1]), rel=1e-12)


def test_discounts_and_variances_are_fitted():
    rng = np.random.default_rng(6)
    y = rng.poisson(np.exp(3 + np.cumsum(0.05 * rng.normal(size=1000))))
    fitted = kf.fit(kf.Poisson(kf.Level(variance=0.1)), y).model
    assert fitted.components.variance == pytest.approx(0.0025, rel=0.35)
    assert kf.fit(kf.Poisson(), y).loglik > kf.loglik(kf.Poisson(), y) + 100
