"""The negative binomial model, against SciPy's laws, quadrature and statsmodels' fit."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tsa.arima.datasets.brockwell_davis_2002.data.sbl import sbl

import streamkf as kf
from support.laws import LAWS

X = np.random.default_rng(0).normal(size=300)
COUNTS = LAWS["negative binomial"].draw(2.5 + 0.5 * X, 1)
FIXED = kf.Level(variance=0) + kf.Regression(variance=0)


def with_beta_prior(a, b, size):
    """The mean m has the law in which m / (m + size) is Beta(a, b)."""
    mean = np.log(size) + special.digamma(a) - special.digamma(b)
    level = kf.Level(discount=1, initial_mean=mean, initial_cov=special.polygamma(1, [a, b]).sum())
    return kf.NegativeBinomial(level, dispersion=1 / size)


@pytest.mark.parametrize("size", [1, 7, 300])
@pytest.mark.parametrize(("a", "b"), [(0.6, 40), (3, 5), (50, 60), (9e3, 30), (4e4, 1e6)])
def test_a_count_is_forecast_by_the_beta_negative_binomial(a, b, size):
    law, model = stats.betanbinom(size, b, a), with_beta_prior(a, b, size)
    below = np.cumsum(law.pmf(np.arange(int(law.mean() + 8 * law.std()))))
    y = np.searchsorted(below, 0.9)
    found, slack = kf.filter(model, [y]), 0 if law.std() < 300 else 0.02 * law.std()
    assert_allclose([*found.forecast, *found.forecast_sd], [law.mean(), law.std()], rtol=1e-8)
    interval = np.searchsorted(below, [0.025, 0.975])
    assert_allclose([*found.lower, *found.upper], interval, atol=slack)
    assert found.loglik == pytest.approx(law.logpmf(y), abs=1e-6)


@pytest.mark.parametrize("y", [0, 3, 60])
def test_an_update_is_bayes_rule_by_quadrature(y):
    link = np.linspace(-12, 12, 8001)
    logit, running = link - np.log(4), kf.Filter(with_beta_prior(6, 3, 4))
    prior = 6 * logit - 9 * np.logaddexp(0, logit)
    weights = special.softmax(prior + LAWS["negative binomial"].log_density(y, link))
    estimate = running.update(y)
    found = (running.state_mean.item(), running.state_cov.item()), (estimate.mean, estimate.sd**2)
    for moments, values in zip(found, (link, np.exp(link)), strict=True):
        mean = weights @ values
        assert_allclose(moments, [mean, weights @ (values - mean) ** 2], rtol=1e-6)


def test_with_next_to_no_dispersion_it_is_poisson():
    found = kf.filter(kf.NegativeBinomial(dispersion=1e-10), COUNTS)
    expected = kf.filter(kf.Poisson(), COUNTS)
    assert_allclose([found.mean, found.upper], [expected.mean, expected.upper], rtol=1e-6)
    assert found.loglik == pytest.approx(expected.loglik, rel=1e-6)


@pytest.mark.parametrize("start", [1e-6, 0.1, 20])
def test_fit_finds_the_dispersion_that_statsmodels_does(start):
    peer = sm.NegativeBinomial(COUNTS, sm.add_constant(X)).fit(disp=False)
    found = kf.fit(kf.NegativeBinomial(FIXED, dispersion=start), COUNTS, x=X + 2000)
    assert found.converged
    assert found.model.dispersion == pytest.approx(peer.params[-1], abs=0.25 * peer.bse[-1])


def test_the_sampler_draws_the_dispersion():
    peer = sm.NegativeBinomial(COUNTS, sm.add_constant(X)).fit(disp=False)
    model = kf.NegativeBinomial(FIXED)
    found = kf.fit(model, COUNTS, x=X, method="metropolis", iterations=500, seed=1)
    assert found.model.dispersion == pytest.approx(peer.params[-1], abs=0.6 * peer.bse[-1])
    assert found.draws["dispersion"].std() == pytest.approx(peer.bse[-1], rel=0.3)


def test_free_chooses_between_the_dispersion_and_the_parts():
    model = kf.NegativeBinomial(kf.Level(discount=0.9))
    own, parts = (kf.fit(model, COUNTS, free=name).model for name in ("dispersion", "discount"))
    assert (own.components, parts.dispersion) == (model.components, model.dispersion)
    assert min(kf.loglik(own, COUNTS), kf.loglik(parts, COUNTS)) > kf.loglik(model, COUNTS) + 10


def test_it_covers_the_british_drivers_where_poisson_does_not():
    def covered(model):
        found = kf.filter(model, sbl.to_numpy())
        return ((found.lower <= sbl) & (sbl <= found.upper))[13:].mean()

    parts = kf.Level(variance=1e-4) + kf.Seasonal(12, harmonics=6, variance=0)
    assert covered(kf.Poisson(parts)) < 0.7
    assert 0.92 < covered(kf.fit(kf.NegativeBinomial(parts), sbl.to_numpy()).model) < 0.99
