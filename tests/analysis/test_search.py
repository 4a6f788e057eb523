"""fit finds the highest peak from any start, and says `converged` only on a peak."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import streamkf as kf
from support.published import GDP, NILE

LEVEL = kf.Level(variance=1) + kf.Noise(variance=1)


@pytest.mark.parametrize(("ar", "unit"), [([0, 0], 1), ([0.02468, 0.9753], 1e9)])
def test_the_business_cycle_is_found_in_gdp(ar, unit):
    """The second start is a lower peak, on which the cycle has all but vanished."""
    peer = sm.tsa.UnobservedComponents(GDP, "rwdrift", autoregressive=2, use_exact_diffuse=True)
    found = kf.fit(
        kf.Trend(variance=[1, 0]) + kf.ARMA(ar, variance=1e-4 if any(ar) else 1), GDP * unit
    )
    trend, cycle = found.model
    numbers = [trend.variance[0] / unit**2, cycle.variance / unit**2, *cycle.ar]
    assert found.converged
    assert peer.loglike(numbers) == pytest.approx(-251.679, abs=1e-3)
    assert found.loglik == pytest.approx(peer.loglike(numbers) - 201 * np.log(unit))
    assert (np.diff(found.history) > 0).all()
    assert found.history[-1] == pytest.approx(found.loglik)


@pytest.mark.parametrize(("loading", "noise", "unit"), [(0, 1, 1), (-50, 1e-4, 1e-6)])
def test_a_dynamic_factor_is_found_from_a_saddle_and_in_other_units(loading, noise, unit):
    rng = np.random.default_rng(0)
    y = lfilter([1], [1, -0.8], rng.normal(size=100))[:, None] * [1, 0.5, -2]
    y += rng.normal(size=y.shape) * [1, 0.5, 2]
    truth = [1, 0.5, -2, 1, 0.25, 4, 0.8]
    theirs = sm.tsa.DynamicFactor(y, k_factors=1, factor_order=1).fit(truth, disp=False)
    start = kf.StateSpace(
        design=np.full((3, 1), loading),
        obs_cov=[noise, 1, 1 / noise],
        transition=0,
        state_cov=1,
        initial_cov="stationary",
    )
    found = kf.fit(start, y * unit, free=["design", "obs_cov", "transition"])
    assert found.converged
    assert found.loglik + y.size * np.log(unit) == pytest.approx(theirs.llf, abs=1e-5)
    errors = np.array(list(found.standard_errors.values())) / np.repeat(
        [unit**2, unit, 1], [3, 3, 1]
    )
    assert_allclose(errors, theirs.bse[[3, 4, 5, 0, 1, 2, 6]], rtol=2e-3)


def test_two_starts_on_different_peaks_of_variances_end_on_the_higher():
    """A trend may follow a quick wave, or leave it to the noise."""
    rng = np.random.default_rng(0)
    y = 2 * np.sin(np.arange(150) / 2) + rng.normal(0, 0.7, 150)
    peaks = [
        kf.fit(kf.Trend(variance=shocks) + kf.Noise(variance=1), y).loglik
        for shocks in ([1, 0], [0, 1])
    ]
    assert abs(peaks[0] - peaks[1]) > 1
    for shocks in [1, 1e-9], [1e-9, 1]:
        found = kf.fit(kf.Trend(variance=shocks) + kf.Noise(variance=1), y)
        assert found.loglik > max(peaks) - 1e-4


def test_a_fixed_wave_is_found_among_many_narrow_peaks():
    y = np.sin(2 * np.pi * np.arange(200) / 6.77) + np.random.default_rng(0).normal(size=200)
    found = kf.fit(kf.Cycle(50, damping=1, variance=0) + kf.Noise(variance=1), y)
    assert found.model[0].period == pytest.approx(6.77, abs=0.05)


@pytest.mark.parametrize(
    ("to_variances", "start"),
    [(np.square, [0, 1]), (np.exp, [-40, 3]), (np.asarray, [1e9, 1e-3])],
    ids=["from a saddle", "from a plateau", "beside a wall"],
)
def test_a_function_finds_the_nile(to_variances, start):
    def model(point):
        level, noise = to_variances(point)
        return kf.Level(variance=level) + kf.Noise(variance=noise)

    found = kf.fit(model, NILE, start=start)
    assert found.converged
    assert_allclose(to_variances(found.parameters), [1469.1, 15099], rtol=1e-3)


def test_a_function_gains_nothing_by_a_model_with_no_noise():
    """Such a model takes each reading as known, and its log-likelihood is 0."""

    def walk(point):
        return kf.StateSpace(design=1, obs_cov=0, transition=1, state_cov=max(point[0], 0))

    found = kf.fit(walk, NILE, start=[1e9])
    assert found.parameters[0] == pytest.approx(np.mean(np.diff(NILE) ** 2), rel=1e-4)
    with pytest.raises(ValueError, match="Start with some noise"):
        kf.fit(walk, NILE, start=[0])


def test_em_does_not_stop_where_a_tiny_variance_makes_it_creep():
    start = kf.StateSpace(design=1, obs_cov=1e-8, transition=1, state_cov=1e9)
    found = kf.fit(start, NILE, method="em")
    assert found.converged
    assert_allclose(list(found.estimates.values()), [15099, 1469.1], rtol=1e-3)


def test_a_robust_fit_gains_nothing_by_calling_every_reading_an_outlier():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(size=400)) + rng.normal(0, 2, 400)
    clean = kf.fit(LEVEL, y).estimates
    y[30::40] += 100
    assert kf.fit(LEVEL, y, robust=True).estimates == pytest.approx(clean, rel=0.15)


@pytest.mark.parametrize("slope", [1, 0.1])
def test_a_likelihood_with_no_peak_is_not_converged(slope):
    line = slope * np.arange(30)
    assert not kf.fit(kf.Trend(variance=0) + kf.Noise(variance=1), line).converged


def test_em_on_a_series_given_twice_is_not_converged():
    eye = np.eye(2)
    start = kf.StateSpace(design=eye, obs_cov=eye + 0.1, transition=eye, state_cov=eye + 0.1)
    assert not kf.fit(start, np.c_[NILE, NILE], method="em").converged


def test_a_search_that_is_cut_short_is_not_converged():
    assert not kf.fit(kf.ARMA([0], [0], differences=1), NILE, iterations=2).converged


def test_a_fit_is_the_same_each_time_and_a_restart_gains_nothing():
    first, second = (kf.fit(kf.ARMA(ma=[0], differences=2), NILE) for _ in range(2))
    assert first.model == second.model
    assert kf.fit(first.model, NILE).loglik == pytest.approx(first.loglik, abs=1e-5)
