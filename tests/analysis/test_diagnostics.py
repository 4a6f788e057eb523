"""The residual tests, and the diagnostics of models that are not Gaussian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import streamkf as kf
from support.published import NILE

STEADY = kf.Level(discount=1)
LAWS = {
    "exponential": (kf.Gamma(STEADY), lambda rng, n: rng.exponential(3, n)),
    "gamma": (kf.Gamma(STEADY, shape=0.5), lambda rng, n: rng.gamma(0.5, 3, n)),
    "waits": (kf.ExponentialGamma(discount=1), lambda rng, n: rng.exponential(3, n)),
    "counts": (kf.Poisson(STEADY), lambda rng, n: rng.poisson(0.2, n)),
    "successes": (kf.Binomial(STEADY, trials=5), lambda rng, n: rng.binomial(5, 0.96, n)),
}


@pytest.mark.parametrize("law", ["exponential", "gamma", "waits"])
def test_a_skewed_interval_covers_its_95_percent(law):
    model, draw = LAWS[law]
    found = kf.filter(model, draw(np.random.default_rng(0), 6000)).diagnostics
    assert found.coverage == pytest.approx(0.95, abs=0.008)
    assert found.msse == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("law", LAWS)
def test_coverage_counts_the_readings_within_their_intervals_ends_and_all(law):
    model, draw = LAWS[law]
    y = draw(np.random.default_rng(1), 300).astype(float)
    y[50:60] = np.nan
    r = kf.filter(model, y)
    inside = (r.lower <= y) & (y <= r.upper)
    assert r.diagnostics.coverage == inside[r.status == "ok"].mean()


@pytest.mark.parametrize("law", ["exponential", "counts"])
def test_the_bounds_of_a_true_skewed_model_are_seldom_crossed(law):
    (model, draw), rng = LAWS[law], np.random.default_rng(2)
    found = [kf.filter(model, draw(rng, 200)).diagnostics for _ in range(60)]
    assert sum((np.abs(d.cusum) > d.cusum_bound).any() for d in found) <= 7
    assert sum((np.abs(d.cusum_squares) > d.cusum_squares_bound).any() for d in found) <= 7
    assert sum(d.ljung_box_p[10] < 0.05 for d in found) <= 7


def test_waits_that_grow_uneven_cross_the_bound():
    rng = np.random.default_rng(3)
    y = np.r_[rng.gamma(4, 1 / 4, 300), rng.gamma(1, 1, 300)]
    found = kf.filter(kf.Gamma(STEADY, shape=4), y).diagnostics
    assert (np.abs(found.cusum_squares) > found.cusum_squares_bound).any()


def test_returns_drawn_from_a_wishart_model_pass_its_diagnostics():
    model, rng, found = kf.Wishart(1, discount=0.9, initial_cov=1), np.random.default_rng(0), []
    for shocks in rng.standard_t(9, (6, 200)):
        growth = np.append(7 / 9, 0.9 + 0.1 * shocks[:-1] ** 2)
        r = kf.filter(model, shocks * np.sqrt(np.cumprod(growth)))
        assert_allclose(r.standardized_residuals, shocks)
        found.append(r.diagnostics)
    assert np.mean([d.msse for d in found]) == pytest.approx(1, abs=0.1)
    assert sum((np.abs(d.cusum_squares) > d.cusum_squares_bound).any() for d in found) <= 1


def test_the_ljung_box_test_is_that_of_statsmodels():
    r = kf.filter(kf.Level(variance=100) + kf.Noise(variance=15000), NILE)
    theirs = acorr_ljungbox(r.standardized_residuals[1:], 20)
    assert_allclose(r.diagnostics.ljung_box, [np.nan, *theirs.lb_stat])
    assert_allclose(r.diagnostics.ljung_box_p, [np.nan, *theirs.lb_pvalue])


@pytest.mark.parametrize("gaps", ["at random", "by turns"])
def test_the_ljung_box_test_keeps_its_level_across_gaps(gaps):
    rng, chances = np.random.default_rng(0), []
    model = kf.Level(variance=0) + kf.Noise(variance=1)
    for y in rng.normal(size=(100, 300)):
        y[rng.random(300) < 0.5 if gaps == "at random" else slice(None, None, 2)] = np.nan
        chances.append(kf.filter(model, y).diagnostics.ljung_box_p[10])
    assert stats.kstest(chances, "uniform").pvalue > 0.01
