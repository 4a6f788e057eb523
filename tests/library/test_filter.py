"""Filter and Bank as a caller meets them."""

import copy
import math
import pickle
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamkf as kf
from support import models, textbook
from support.models import KINDS, run, table

every_kind = pytest.mark.parametrize("model", KINDS.values(), ids=KINDS)


def trained(model=None, count=200, seconds=10.0, **options):
    f = kf.Filter(model, **options)
    for i, noise in enumerate(np.random.default_rng(0).normal(size=count)):
        f.update(50 + 0.1 * i + noise, i * seconds)
    return f


def test_what_one_reading_cannot_tell_is_nan():
    e = kf.Filter().update(21.4)
    assert (e.mean, e.status) == (pytest.approx(21.4, rel=1e-15), "warmup")
    assert np.isnan([e.sd, e.rate, e.forecast, e.lower, e.upper]).all()


@pytest.mark.parametrize("nothing", [None, math.nan, math.inf])
def test_a_missing_reading_widens_the_error_bar_and_teaches_nothing(nothing):
    f = trained(kf.Level())
    before, after = f.forecast(0), f.update(nothing, 2000)
    assert (after.status, after.mean, after.noise) == ("missing", before.mean, before.noise)
    assert after.sd == pytest.approx(before.sd / math.sqrt(0.9))


@every_kind
def test_a_forecast_is_what_the_next_update_predicts(model):
    f = trained(model)
    saved, ahead = f.to_bytes(), f.forecast(70)
    assert f.to_bytes() == saved
    e = f.update(0.0, 1990 + 70)
    assert_allclose([ahead.forecast, ahead.lower, ahead.upper], [e.forecast, e.lower, e.upper])


@every_kind
@pytest.mark.parametrize("count", [5, 200])
def test_a_reading_is_never_more_certain_than_its_signal(model, count):
    ahead = trained(model, count).forecast([0, 10, 100, 1e4, 1e8])
    assert not (ahead.sd > ahead.forecast_sd).any()


def test_times_and_lengths_of_time_come_in_their_usual_types():
    moment = datetime(2026, 1, 1, tzinfo=UTC)
    spellings = [moment, np.datetime64("2026-01-01"), int(moment.timestamp())]
    assert len({repr(trained().update(np.float32(3), t)) for t in spellings}) == 1
    assert len({repr(trained().forecast(h)) for h in ["1h", timedelta(hours=1), 3600]}) == 1


def test_rate_is_per_second_and_forecasts_follow_it():
    f = trained(kf.Trend(discount=0.995), 1000)
    assert f.forecast(0).rate == pytest.approx(0.01, rel=0.01)
    assert f.forecast(1000).mean == pytest.approx(50 + 109.9, abs=0.5)


def test_a_discount_is_per_typical_interval_whatever_that_is():
    y = np.random.default_rng(1).normal(size=300)
    plain = run(kf.Trend(discount=0.95), y)
    for seconds in (0.001, 60, 86400):
        timed = run(kf.Trend(discount=0.95), y, seconds * np.arange(300))
        assert_allclose(timed.mean[20:], plain.mean[20:], atol=1e-7)
        assert_allclose(timed.rate[20:] * seconds, plain.rate[20:], atol=1e-7)


def test_a_half_life_is_a_discount_in_time():
    y, t = np.random.default_rng(2).normal(size=300), 60.0 * np.arange(300)
    by_time, by_step = kf.Level(half_life="10m"), kf.Level(discount=0.5**0.1)
    assert_allclose(run(by_time, y, t).mean, run(by_step, y, t).mean, atol=1e-12)


def test_a_burst_and_a_gap_leave_the_typical_interval_alone():
    f = trained(kf.Level(discount=0.9))
    for i in range(500):
        f.update(70.0 + i % 3, 1990 + 1e-3 * i)
    f.update(70.0, 1e6)
    assert f.forecast(10).sd == pytest.approx(f.forecast(0).sd / math.sqrt(0.9), rel=0.01)


@every_kind
def test_late_and_repeated_readings_are_reported_and_change_nothing(model):
    f = trained(model, robust=isinstance(model, kf.Spline) or None)  # A plain spline counts ties.
    first, saved = f.update(70.0, 2000), f.to_bytes()
    late, again = f.update(5.0, 1500), f.update(70.0, 2000)
    assert (late.status, again.status) == ("late", "duplicate")
    assert late.mean == pytest.approx(first.mean, rel=1e-12)
    assert f.to_bytes() == saved


def test_another_value_at_the_same_time_is_a_second_observation():
    f = kf.Filter(kf.Level(discount=0.5))
    f.update(1.0, 100)
    assert f.update(3.0, 100).mean == pytest.approx(2.0)


@every_kind
def test_a_gap_of_years_is_forgotten_without_overflow(model):
    f = trained(model)
    for i, noise in enumerate(np.random.default_rng(3).normal(size=150)):
        e = f.update(-300 + noise, 3e8 + 10 * i)
    assert e.mean == pytest.approx(-300, abs=2)
    assert 0 < e.sd < 2 or e.sd == e.noise == 0


def test_an_input_that_stands_still_does_not_wind_up():
    rng, bank = np.random.default_rng(4), kf.Bank(kf.Level() + kf.Regression(2, discount=0.9))
    x = np.vstack([np.tile([1.0, 0.0], (100_000, 1)), rng.normal(size=(100, 2))])
    signal = 5 + x @ [2.0, -3.0]
    e = bank.update(np.zeros(len(x), int), signal + rng.normal(0, 0.1, len(x)), x=x)
    assert np.abs(e.mean - signal)[100:].max() < 0.5
    assert np.abs(e.forecast - signal)[-80:].max() < 0.5


def test_a_quick_trend_beside_a_slow_cycle_still_smooths():
    """Plain block discounting winds up here, until the estimate is the raw reading."""
    t = np.arange(0, 4 * 86400, 60.0)
    signal = 20 + 3 * np.sin(2 * np.pi * t / 86400)
    y = signal + np.random.default_rng(5).normal(size=len(t))
    e = run(kf.Trend(discount=0.98) + kf.Seasonal("1d", harmonics=3), y, t)
    assert np.std((e.mean - signal)[100:]) < 0.35


def test_a_model_without_a_prior_settles_on_the_textbook():
    rng = np.random.default_rng(6)
    parts = [
        textbook.Part("trend", np.zeros(2), np.eye(2), 0.95),
        textbook.Part("seasonal", np.zeros(4), np.eye(4), 0.98, 12),
    ]
    y = rng.normal(size=3000)
    expected, *_ = textbook.discount_filter(parts, 1, 1, 0.99, y)
    e = run(kf.Trend(discount=0.95) + kf.Seasonal(12, 2, discount=0.98), y)
    assert_allclose(e.upper[-100:], expected["upper"][-100:], rtol=1e-8)


def test_a_vector_reading_gives_an_estimate_for_each_series():
    matrices = models.matrices(np.random.default_rng(7), 3, 2)
    e = kf.Filter(kf.StateSpace(**matrices)).update([1.0, None])
    expected, *_ = textbook.kalman_filter(matrices, np.array([[1.0, np.nan]]))
    assert_allclose(e.mean, expected["mean"][0])
    assert list(e.status) == ["ok", "missing"]


def test_a_bank_grows_and_leaves_its_inputs_alone():
    bank, ids, y = kf.Bank(kf.Level()), np.array([7, 2, 7]), np.array([1.0, 5.0, 3.0])
    e = bank.update(ids, y, 100.0)
    assert_allclose(e.mean, [1, 5, 2])
    assert (len(bank), ids.tolist(), y.tolist()) == (8, [7, 2, 7], [1, 5, 3])
    assert_allclose(bank.forecast([2, 7]).mean, [5, 2])
    assert bank.update([], []).mean.shape == (0,)


@pytest.mark.parametrize("clone", [copy.copy, lambda f: pickle.loads(pickle.dumps(f))])
def test_a_copy_goes_on_by_itself(clone):
    first = trained()
    second = clone(first)
    assert_array_equal(table(clone(second.update(70.0, 2000))), table(first.update(70.0, 2000)))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: kf.Filter().update("21.4"), "y must be numbers"),
        (lambda: kf.Filter().update([1, 2]), "Expected one number"),
        (lambda: kf.Filter().update(1, 1.7e18), "Give times in seconds"),
        (lambda: kf.Filter().update(1, x=[1]), "no Regression"),
        (lambda: kf.Filter().forecast(-1), "ahead is negative"),
        (lambda: kf.Filter(kf.Regression(2)).update(1), "Pass x, with 2"),
        (lambda: kf.Filter(kf.Level(half_life="2h")).update(1), "needs its time"),
        (lambda: kf.Filter(kf.Trend), "Give a model"),
        (lambda: kf.Bank().update([0, 1], [1.0]), r"Expected \(2,\)"),
        (lambda: kf.Bank().update([-1], [1.0]), "Number the streams"),
        (lambda: kf.Bank().update([10**12], [1.0]), "Number the streams"),
        (lambda: kf.Bank().update(["a"], [1.0]), "flat array of the integers"),
        (lambda: kf.Bank().forecast([3]), "only 0 streams"),
    ],
)
def test_a_wrong_call_says_what_to_do(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()


def test_bytes_that_are_not_a_saved_filter_are_refused():
    saved = trained().to_bytes()
    for data, words in [
        (b"", "no saved Filter"),
        (saved[:-9], "damaged"),
        (saved[:99] + bytes([saved[99] ^ 1]) + saved[100:], "damaged"),
        (saved[:4] + b"\x63\0" + saved[6:], "format 99.*Upgrade"),
        (kf.Bank().to_bytes(), r"Bank.from_bytes"),
    ]:
        with pytest.raises(ValueError, match=words):
            kf.Filter.from_bytes(data)
