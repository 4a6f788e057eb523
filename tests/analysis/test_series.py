"""What holds for every model over a whole series."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats

import streamkf as kf
from streamkf.filters.core import FilterCore, Observations
from streamkf.kernel._native import Depth, instruction_sets
from support import models, oracle
from support.models import KINDS, messy_readings, table

every_kind = pytest.mark.parametrize("model", KINDS.values(), ids=KINDS)
robust_or_not = pytest.mark.parametrize("robust", [False, True])
seeds = st.integers(0, 2**32)
NILE = kf.StateSpace(design=1, obs_cov=15099, transition=1, state_cov=1469.1)


def sorted_mess(seed, count=150):
    y, t = messy_readings(np.random.default_rng(seed), count)
    return y, np.maximum.accumulate(t)


@every_kind
@robust_or_not
@settings(max_examples=8)
@given(seed=seeds)
def test_the_whole_series_has_the_bits_of_reading_by_reading(model, robust, seed):
    y, t = sorted_mess(seed)
    whole, f = kf.filter(model, y, t, robust=robust), kf.Filter(model, robust=robust)
    each = [f.update(*reading) for reading in zip(y, t, strict=True)]
    assert_array_equal(table(whole), np.transpose([table(e) for e in each]))
    assert list(whole.status) == [e.status for e in each]
    assert whole.final.to_bytes() == f.to_bytes()
    assert whole.loglik == kf.loglik(model, y, t, robust=robust)
    smoothed = kf.smooth(model, y, t, robust=robust)
    assert_array_equal(smoothed.filtered_mean, whole.filtered_mean)
    assert np.isfinite([smoothed.mean, smoothed.sd]).all()
    assert_allclose(smoothed.smoothed_mean[-1], whole.filtered_mean[-1])


@given(seed=seeds)
def test_covariances_stay_positive_semidefinite_at_any_scale(seed):
    rng = np.random.default_rng(seed)
    matrices, y = oracle.awkward_case(rng)
    for name in ("obs_cov", "state_cov", "initial_cov"):
        matrices[name] = matrices[name] * 10 ** rng.uniform(-15, 15)
    r = kf.smooth(kf.StateSpace(**matrices | {"diffuse": False}), y)
    for cov in (*r.filtered_cov, *r.smoothed_cov):
        scale = np.sqrt(np.diag(cov)) + 1e-150
        assert_array_equal(cov, cov.T)
        assert np.linalg.eigvalsh(cov / np.outer(scale, scale))[0] > -1e-14


@pytest.mark.parametrize("kind", [kind for kind, m in KINDS.items() if not m._has_variances()])
@pytest.mark.parametrize("unit", [1e-12, -1e12])
def test_units_only_scale_the_smoothed_signal(kind, unit):
    y, t = sorted_mess(3)
    plain, scaled = (kf.smooth(KINDS[kind], y * u, t) for u in (1, unit))
    assert_allclose(scaled.mean / unit, plain.mean, rtol=1e-7)
    assert_allclose(scaled.sd / abs(unit), plain.sd, rtol=1e-7)


@pytest.mark.parametrize("states", range(1, 10))
def test_a_discount_model_is_smoothed_as_the_textbook_does(states):
    rng = np.random.default_rng(states)
    parts, y = models.parts(rng, states), rng.normal(size=40)
    y[[7, 8, 30]] = np.nan
    inputs = sum(len(part.mean) for part in parts if part.kind == "regression")
    model = models.model_of(parts)
    r = kf.smooth(model, y, x=rng.normal(size=(40, inputs)) if inputs else None)
    transition = linalg.block_diag(*[part.transition(1.0) for part in parts])
    blocks = linalg.block_diag(*[np.ones_like(p.cov) * (1 / p.discount - 1) for p in parts])
    noise, beta = r.noise**2, models.NOISE_DISCOUNT
    mean, cov, precision = r.filtered_mean[-1], r.filtered_cov[-1] / noise[-1], 1 / noise[-1]
    for t in reversed(range(39)):
        own = r.filtered_cov[t] / noise[t]
        prior = transition @ own @ transition.T * (1 + blocks)
        gain = own @ transition.T @ np.linalg.inv(prior)
        mean = r.filtered_mean[t] + gain @ (mean - transition @ r.filtered_mean[t])
        cov, precision = (
            own + gain @ (cov - prior) @ gain.T,
            (1 - beta) / noise[t] + beta * precision,
        )
        assert_allclose(r.smoothed_mean[t], mean, atol=1e-9)
        assert_allclose(r.smoothed_cov[t], cov / precision, atol=1e-9)
    densities = stats.t.logpdf(y, r.dof, r.forecast, r.forecast_sd)
    assert r.loglik == pytest.approx(np.nansum(densities), rel=1e-12)


@pytest.mark.parametrize(
    ("order", "ratio"), [(1, 1e-3), (1, 0.1), (1, 3), (2, 1e-6), (2, 1e-3), (2, 0.1)]
)
def test_the_default_model_smooths_nearly_as_well_as_the_true_one(order, ratio):
    rng = np.random.default_rng(0)
    truth = rng.normal(0, ratio**0.5, 4000)
    for _ in range(order):
        truth = np.cumsum(truth)
    y = truth + rng.normal(size=4000)
    known = kf.Level(variance=ratio) if order == 1 else kf.Trend(variance=[0, ratio])
    r, best = kf.smooth(None, y), kf.smooth(known + kf.Noise(variance=1), y)
    assert np.std(r.mean - truth) < 1.2 * np.std(best.mean - truth)
    assert np.std(r.mean - truth) < np.std(kf.filter(None, y).mean - truth)
    assert np.mean(np.abs(r.mean - truth) < 1.96 * r.sd) > 0.88


def test_a_wild_spell_does_not_bend_the_calm_before_it():
    t = np.arange(1500)
    truth = np.where(t < 1000, 0, 30 * (1 - np.cos((t - 1000) / 15)))
    r = kf.smooth(None, truth + np.random.default_rng(0).normal(size=1500))
    assert np.abs(r.mean[:985]).max() < 0.6
    assert np.std(r.mean[1000:] - truth[1000:]) < 0.7


def test_series_side_by_side_learn_their_covariance():
    rng, cov = np.random.default_rng(0), np.array([[1, 0.8, 0], [0.8, 4, -1], [0, -1, 2]])
    y = rng.multivariate_normal([5, 0, -3], cov, 400)
    prior = kf.Level(discount=0.95, initial_mean=0, initial_cov=20)
    r = kf.filter(prior + kf.Noise(variance=2, dof=3, discount=1), y)
    mean, spread, scatter, loglik = np.zeros(3), 10 * 0.95, 2 * 3 * np.eye(3), 0
    for n, row in enumerate(y, start=3):
        total, error = spread / 0.95 + 1, row - mean
        loglik += stats.multivariate_t(mean, total * scatter / n, n).logpdf(row)
        mean, spread = mean + (total - 1) / total * error, (total - 1) / total
        scatter += np.outer(error, error) / total
    assert_allclose(r.noise_cov[-1], scatter / 403, rtol=1e-9)
    assert_allclose(r.filtered_mean[-1, :, 0], mean, rtol=1e-9)
    assert r.loglik == pytest.approx(loglik, rel=1e-9)
    no_prior = kf.smooth(kf.Level(discount=0.99) + kf.Noise(discount=1), y)
    assert_allclose(no_prior.noise_cov[-1], np.cov(y.T), atol=0.05)
    assert_array_equal(no_prior.mean[:, 1], kf.smooth(no_prior.model, y[:, 1]).mean)


def test_diagnostics_tell_a_right_model_from_a_wrong_one():
    rng = np.random.default_rng(0)
    y = np.cumsum(rng.normal(size=5000)) + rng.normal(0, 2, 5000)
    r = kf.filter(kf.Level(variance=1) + kf.Noise(variance=4), y)
    right, errors = r.diagnostics, (y - r.forecast)[1:]
    assert (right.mse, right.mad) == pytest.approx((np.mean(errors**2), np.mean(np.abs(errors))))
    assert (right.count, right.msse) == (4999, pytest.approx(1, abs=0.06))
    assert right.coverage == pytest.approx(0.95, abs=0.01)
    assert np.abs(right.autocorrelation[1:]).max() < 0.05
    wrong = kf.filter(kf.Level(variance=0.01) + kf.Noise(variance=4), y).diagnostics
    assert wrong.msse > 2
    assert wrong.autocorrelation[1] > 0.5


def test_pandas_gets_its_index_back_and_gives_times_only_to_a_model_in_time():
    index = pd.date_range("2026-03-01", periods=100, freq="h", tz="Europe/Oslo")
    y = pd.Series(np.sin(np.arange(100) * np.pi / 12), index, "Float64", name="t")
    y.iloc[5] = pd.NA
    in_time, in_steps = (kf.smooth(kf.Level() + kf.Seasonal(p), y) for p in ("1d", 24))
    for labelled in (in_time.mean, in_time.upper, in_time.smoothed_mean, in_time.diagnostics.cusum):
        assert labelled.index.equals(index)
    assert (in_time.mean.name, in_time.status.iloc[5]) == ("t", "missing")
    assert_allclose(in_time.mean, in_steps.mean, atol=1e-7)
    frame = pd.DataFrame({"a": [1.0, 2, 3], "b": [2.0, None, 4]}, index=list("xyz"))
    model = kf.StateSpace(design=[1, 1], obs_cov=[1, 1], transition=1, state_cov=1)
    assert kf.filter(model, frame).forecast.loc["y", "b"] == 1.5


def test_results_do_not_change_with_the_callers_arrays_or_the_final_filter():
    y = np.random.default_rng(0).normal(size=50)
    expected, r = kf.smooth(NILE, y.copy()), kf.smooth(NILE, y)
    y[:] = 0
    r.final.update(1e6)
    assert_array_equal(r.residuals, expected.residuals)
    assert_array_equal(r.state_disturbance, expected.state_disturbance)


def varying(**changes):
    given = {"design": np.ones((5, 1, 1)), "obs_cov": 1, "transition": 1, "state_cov": 1}
    return kf.StateSpace(**given | changes)


TWINS = {"design": [1, 1], "obs_cov": 1, "transition": np.eye(2), "state_cov": np.eye(2)}
FIXED = kf.Regression(2, variance=0) + kf.Noise(variance=1)
Y = np.arange(30.0) % 7


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: kf.filter(NILE, np.ones((5, 2))), r"y has shape \(5, 2\). Expected \(5,\)"),
        (lambda: kf.filter(NILE, []), "y has shape"),
        (lambda: kf.filter(NILE, Y, Y), r"t\[7\] is missing, or before"),
        (lambda: kf.filter(NILE, Y, [1, 2]), "t has shape"),
        (lambda: kf.filter(NILE, [None] * 3), "can't identify the diffuse state 0"),
        (lambda: kf.loglik(kf.StateSpace(**TWINS), Y), "can't identify the diffuse states 0, 1"),
        (lambda: kf.smooth(FIXED, Y, x=np.outer(Y, [0.1, 0.3])), "can't identify"),
        (lambda: kf.smooth(FIXED, Y, x=Y), "x has shape"),
        (lambda: kf.filter(varying(), Y), "Expected at most 5"),
        (lambda: kf.filter(varying(), Y[:5]).final.forecast(), "matrices end after 5"),
        (
            lambda: varying(obs_cov=np.ones((3, 1, 1))),
            "obs_cov has matrices for 3 steps. Expected 5",
        ),
        (lambda: varying(design=np.ones((5, 1, 2))), r"design has shape .* \(steps, 1, 1\)"),
        (lambda: varying(state_cov=np.reshape([1, 1, -1, 1], (4, 1, 1))), r"state_cov\[2\] is not"),
        (
            lambda: kf.StateSpace(**TWINS, initial_cov=[[1, 2], [2, 1]]),
            "initial_cov is not positive",
        ),
        (
            lambda: kf.StateSpace(**TWINS, initial_cov=[[1, 1], [0, 1]]),
            "initial_cov is not symmetric",
        ),
        (lambda: kf.StateSpace(**TWINS, initial_cov="stationary"), "no stationary start"),
        (lambda: kf.ARMA([1.0]), "not stationary"),
        (lambda: kf.Level() + kf.ARMA([0.5]), "Give every part a variance"),
        (lambda: kf.Filter(kf.Level(variance=1)), "Add Noise"),
        (lambda: kf.smooth(kf.Regression(window=5), Y, x=Y), "no smoother"),
        (lambda: kf.smooth(None, Y).sample(), "mixture"),
        (lambda: kf.smooth(kf.Level(), Y).score, "needs a StateSpace"),
        (lambda: kf.smooth(NILE, Y).fixed_point(30), "reading is 30"),
    ],
)
def test_a_mistake_is_named_with_what_was_expected(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("states", [1, 2, 3, 7, 8, 9, 17])
def test_every_instruction_set_smooths_to_the_same_bits(states):
    rng = np.random.default_rng(states)
    given = models.matrices(rng, states, 11)
    model, y = kf.StateSpace(**given, diffuse=rng.random(states) < 0.3), rng.normal(size=(9, 11))
    found = []
    for name in instruction_sets():
        tape = FilterCore(model, False, name).trace(0, Observations(y), Depth.SHOCKS).tape
        moments, *shocks = tape.moments_and_shocks()
        found.append(np.concatenate([array.ravel() for array in (*moments, *shocks)]))
    assert np.isfinite(found).all()
    assert_array_equal(found, [found[-1]] * len(found))


def test_the_likelihood_alone_stores_nothing():
    y = np.zeros(10**6)
    tracemalloc.start()
    kf.loglik(NILE, y)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50_000


@pytest.mark.parametrize("model", [None, kf.Trend()])
def test_with_no_readings_nothing_is_made_up(model):
    r = kf.smooth(model, [None] * 3)
    assert np.isnan([r.mean, r.sd, *r.smoothed_mean.T, *r.filtered_mean.T]).all()


@pytest.mark.parametrize("model", [FIXED, kf.Regression(2), kf.AR(1) + kf.Regression(2)], ids=repr)
def test_a_missing_input_leaves_that_signal_unknown(model):
    x = np.random.default_rng(0).normal(size=(30, 2))
    x[10, 1] = np.nan
    r = kf.smooth(model, Y, x=x)
    assert np.isnan(r.mean[10])
    assert np.isfinite(r.smoothed_mean).all()
    assert_array_equal(np.isnan(r.mean), np.isnan(kf.filter(model, Y, x=x).mean))
