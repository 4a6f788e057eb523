"""A covariance that has settled is left alone, and that costs no digit and no promise of bits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

import streamkf as kf
from streamkf.filters.core import FilterCore, Observations
from streamkf.kernel._native import Depth, instruction_sets
from support import models, oracle

COUNT, GAP, HOLE = 1500, 700, 1100


def matrices(states, series, **changes):
    rng = np.random.default_rng([states, series])
    given = models.matrices(rng, states, series)
    given |= {"selection": np.eye(states), "state_cov": models.covariance(rng, states)}
    given["transition"] *= 0.8
    return given | {"diffuse": np.zeros(states, bool)} | changes


KINDS = {
    "one series": matrices(11, 1),
    "several series": matrices(18, 5),
    "diffuse": matrices(9, 2, diffuse=np.ones(9, bool)),
    "learnt noise": matrices(10, 3, dof=4),
    "correlated": matrices(3, 2, obs_cov=np.array([[1, 0.6], [0.6, 2]])),
    "collapsed": matrices(4, 12),
    "noiseless": matrices(5, 2, obs_cov=np.diag([0.0, 1])),
}
every_kind = pytest.mark.parametrize("given", KINDS.values(), ids=KINDS)


def readings(given, seed=0):
    """With a gap, and later one missing element, each long after the filter has settled."""
    y = np.random.default_rng(seed).normal(size=(COUNT, len(given["design"])))
    y[GAP : GAP + 3] = y[HOLE, 0] = np.nan
    return y


def never_settling(given, count=COUNT):
    """The same model, with a design for each step. It might change, so every step is worked out."""
    return kf.StateSpace(**given | {"design": np.tile(given["design"], (count, 1, 1))})


def correlation_error(got, expected):
    sd = np.sqrt(np.einsum("...ii->...i", expected))
    return np.abs((got - expected) / (sd[..., :, None] * sd[..., None, :])).max()


@every_kind
def test_a_settled_filter_and_smoother_agree_with_those_that_work_out_every_step(given):
    y = readings(given)
    got, expected = kf.smooth(kf.StateSpace(**given), y), kf.smooth(never_settling(given), y)
    assert got.loglik == pytest.approx(expected.loglik, rel=1e-14)
    for name in ("filtered_cov", "smoothed_cov"):
        assert correlation_error(getattr(got, name)[20:], getattr(expected, name)[20:]) < 1e-13
    fields = "filtered_mean smoothed_mean mean sd forecast forecast_sd lag_one_cov"
    for name in [*fields.split(), "state_disturbance", "state_disturbance_cov"]:
        assert_allclose(getattr(got, name), getattr(expected, name), 0, 1e-12, err_msg=name)


@every_kind
def test_the_covariances_come_to_rest_and_do_so_again_after_a_gap(given):
    r = kf.smooth(kf.StateSpace(**given | {"dof": None}), readings(given))
    for cov, start in (r.filtered_cov, GAP - 100), (r.filtered_cov, -100), (r.smoothed_cov, 330):
        assert (cov[start:][:40] == cov[start]).all()
    for disturbed in GAP, HOLE:
        assert correlation_error(r.filtered_cov[disturbed], r.filtered_cov[GAP - 1]) > 1e-3


@pytest.mark.parametrize("lag", [1, 120])
def test_a_fixed_lag_settles_to_the_same_answer(lag):
    given = KINDS["correlated"]
    y = readings(given)[400:900]
    got = kf.smooth(kf.StateSpace(**given), y, lag=lag)
    expected = kf.smooth(never_settling(given, len(y)), y, lag=lag)
    assert_allclose(got.smoothed_mean, expected.smoothed_mean, 0, 1e-13)
    assert correlation_error(got.smoothed_cov, expected.smoothed_cov) < 1e-13


def test_a_settled_smoother_agrees_with_400_digits_in_any_units():
    given = KINDS["correlated"]
    y = readings(given)[GAP - 200 : GAP + 80]
    expected = oracle.smooth(given, y)
    for states in [1, 1, 1], [1e-12] * 3, [1e12] * 3, [1e12, 1e-12, 1]:
        states, series = np.array(states, float), np.array(states[:2], float)
        r = kf.smooth(kf.StateSpace(**oracle.in_units(given, states, series)), y * series)
        assert (r.smoothed_cov[110:115] == r.smoothed_cov[110]).all(), "it has not settled"
        for kind in ("filtered", "smoothed"):
            mean, cov = getattr(r, f"{kind}_mean"), getattr(r, f"{kind}_cov")
            assert_allclose(mean / states, expected[f"{kind}_mean"], 0, 1e-14)
            assert (
                correlation_error(cov / np.outer(states, states), expected[f"{kind}_cov"]) < 1e-14
            )
        shift = np.isfinite(y).sum(axis=0) @ np.log(series)
        assert r.loglik + shift == pytest.approx(expected["loglik"], rel=1e-12)


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_a_slow_state_is_not_taken_for_settled_when_its_steps_are_small(unit):
    """Each step closes a thousandth of the distance. The other states are quick, and of size 1.

    Their series has gaps while the slow state's steps are already too small to tell from rounding.
    """
    quick, ratio, count = matrices(8, 1), 2.0**-22, 45_000
    slow = {"design": 1, "transition": 1, "obs_cov": unit**2, "state_cov": ratio * unit**2}
    given = {name: linalg.block_diag(quick[name], slow[name]) for name in slow}
    y = np.zeros((count, 2))
    y[26_000:30_000:500, 0] = np.nan
    f = kf.filter(kf.StateSpace(**given), y).final
    variance = f.state_cov[-1, -1]
    assert variance / unit**2 == pytest.approx(np.sqrt(ratio + ratio**2 / 4) - ratio / 2, 5e-13, 0)
    before = f.state_cov
    f.update([0, 0])
    assert_array_equal(f.state_cov, before)


@pytest.mark.parametrize("series", [1, 2, 3])
@pytest.mark.parametrize("states", [1, 3, 5])
def test_a_small_model_whose_steps_are_replayed_keeps_every_bit(states, series):
    """Its factor goes round a cycle, in its last digits or with the gaps that come each week."""
    given = matrices(states, series)
    y = readings(given)
    y[GAP:HOLE:7] = np.nan
    got, expected = kf.smooth(kf.StateSpace(**given), y), kf.smooth(never_settling(given), y)
    for name in ("loglik", "forecast", "forecast_sd", "filtered_mean", "filtered_cov"):
        assert_array_equal(getattr(got, name), getattr(expected, name), err_msg=name)
    assert_allclose(got.smoothed_mean, expected.smoothed_mean, 0, 1e-13)
    assert correlation_error(got.smoothed_cov, expected.smoothed_cov) < 1e-13


def test_a_variance_that_only_creeps_never_settles():
    given = matrices(9, 1)
    given["design"][0, 8] = given["transition"][8] = given["transition"][:, 8] = 0
    given["transition"][8, 8] = 1
    given["state_cov"] = linalg.block_diag(given["state_cov"][:8, :8], 2.0**-40)
    given["initial_cov"] = np.eye(9)
    variances = kf.filter(kf.StateSpace(**given), np.zeros(1000)).filtered_cov[:, 8, 8]
    assert_array_equal(variances, 1 + 2.0**-40 * np.arange(1000))


def test_inputs_that_change_after_a_long_rest_are_followed():
    x = np.where(np.arange(600) < 500, 1.0, 3.0)
    y = x + np.random.default_rng(0).normal(size=600)
    got = kf.smooth(kf.Regression(1, variance=0.5) + kf.Noise(variance=1), y, x=x)
    plain = kf.StateSpace(design=x[:, None, None], obs_cov=1, transition=1, state_cov=0.5)
    assert_allclose(got.sd, kf.smooth(plain, y).sd, rtol=1e-14)


@every_kind
def test_a_filter_that_is_saved_or_asked_to_forecast_keeps_the_bits_of_the_whole_series(given):
    model, y = kf.StateSpace(**given), readings(given)[GAP - 250 : GAP + 150]
    whole, f, found = kf.filter(model, y), kf.Filter(model), []
    for t, reading in enumerate(y):
        if t % 37 == 0:
            f = kf.Filter.from_bytes(f.to_bytes())
        if t % 11 == 0:
            f.forecast()
        found.append(models.table(f.update(reading)))
    assert_array_equal(
        np.reshape(found, (len(y), -1, y.shape[1])).swapaxes(0, 1), models.table(whole)
    )
    assert f.to_bytes() == whole.final.to_bytes()
    assert kf.loglik(model, y) == whole.loglik == kf.smooth(model, y).loglik


@every_kind
@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_streams_in_lanes_settle_each_at_its_own_time(given, instruction_set):
    """Each has its own missing element and its own leap in time. Lanes work out every step."""
    model, rng, streams, count = kf.StateSpace(**given), np.random.default_rng(1), 5, 300
    y, steps = rng.normal(size=(count, streams, len(given["design"]))), np.ones((count, streams))
    for i in range(streams):
        y[30 * i, i, 0], steps[count - 5 - 20 * i, i] = np.nan, i
    t, ids = np.cumsum(steps, axis=0), np.tile(np.arange(streams), count)
    bank = FilterCore(model, False, instruction_set)
    got = bank.update(ids, y.reshape(len(ids), -1), t.ravel(), None).outputs
    for i in range(streams):
        lone = FilterCore(model, False)
        expected = lone.update(np.zeros(count, int), y[:, i], t[:, i], None).outputs
        assert_array_equal(got[:, ids == i], expected)
        assert bank.rows.dump(i, 1) == lone.rows.dump(0, 1)


def test_a_robust_filter_holds_back_an_outlier_after_it_has_settled():
    given = KINDS["one series"]
    y = readings(given)[:600, 0]
    y[500] = 1e4
    got = kf.filter(kf.StateSpace(**given), y, robust=True)
    expected = kf.filter(never_settling(given), y, robust=True)
    assert got.status[500] == "outlier"
    assert_allclose(got.sd, expected.sd, rtol=1e-13)
    assert_allclose(got.mean, expected.mean, 0, 1e-12)


@pytest.mark.parametrize("states", [3, 4, 7, 8, 13, 17, 35])
@pytest.mark.parametrize("banded", [False, True])
def test_the_smoother_has_the_same_bits_on_every_instruction_set(states, banded):
    given = matrices(states, 1 + states % 3)
    if banded:
        given["transition"] = np.triu(np.tril(given["transition"], 2), -1)
    y = readings(given)[GAP - 10 : GAP + 10]
    found = [
        FilterCore(kf.StateSpace(**given), False, name).trace(0, Observations(y), depth).tape
        for depth in (Depth.LINKS, Depth.SHOCKS)
        for name in instruction_sets()
    ]
    links, shocks = np.split(np.array([tape.moments().cov for tape in found]), 2)
    assert (links == links[0]).all()
    assert (shocks == shocks[0]).all()
    assert correlation_error(links[0], shocks[0]) < 1e-13
