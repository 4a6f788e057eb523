"""One rule for time: dates, lengths of time and bare numbers, in every call that takes them."""

import copy
import datetime as dt
import time

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.structural import UnobservedComponents

import streamkf as kf

HOURS = pd.date_range("2026-03-01", periods=24 * 20 + 1, freq="h")
CYCLE = kf.Level() + kf.Seasonal(24, harmonics=1)
FIXED = kf.Trend(variance=[0.1, 0.01]) + kf.Seasonal(24, 2, variance=0.01) + kf.Noise(variance=1)
LINE = kf.Trend(discount=1)


def wave(index):
    hours = (index - index[0]) / pd.Timedelta("1h")
    noise = np.random.default_rng(0).normal(0, 0.02, len(index))
    return pd.Series(20 + 5 * np.sin(2 * np.pi * hours / 24) + noise, index, name="temperature")


def ramp(index):
    """It rises by 1 a row, and ends at 0."""
    return pd.Series(np.arange(1.0 - len(index), 1) + 1e-6 * (np.arange(len(index)) % 2), index)


def thinned(y, share=0.3):
    kept = np.random.default_rng(1).random(len(y)) > share
    kept[[0, -1]], kept[1:4] = True, False
    return y[kept]


S = wave(HOURS)
SIX = HOURS[-1] + pd.Timedelta("6h")
IN_SIX_HOURS = [
    *("6h", dt.timedelta(hours=6), np.timedelta64(6, "h"), pd.Timedelta("6h")),
    *(SIX, SIX.to_pydatetime(), SIX.to_datetime64(), SIX.to_period("h"), SIX.isoformat()),
]


@pytest.fixture
def far_from_greenwich(monkeypatch):
    monkeypatch.setenv("TZ", "XXX-9")
    time.tzset()
    yield
    monkeypatch.undo()
    time.tzset()


@pytest.mark.parametrize("model", [None, CYCLE, FIXED, kf.Level() + kf.Seasonal("1d")], ids=str)
@pytest.mark.parametrize("y", [S, thinned(S), S.to_period("h")], ids=["whole", "thin", "periods"])
def test_six_hours_are_six_hours_however_they_are_spelt(model, y, far_from_greenwich):
    final = kf.filter(model, y).final
    found = [final.forecast(ahead).mean for ahead in IN_SIX_HOURS]
    assert found == [found[0]] * len(found)
    assert found[0] == pytest.approx(25, abs=0.25)
    assert_array_equal(final.forecast(["1h", "6h"]).mean[1], found[0])
    assert_array_equal(final.forecast(pd.DatetimeIndex([SIX])).mean, found[:1])


@pytest.mark.parametrize(
    ("model", "t", "bare"),
    [(None, None, 6), (CYCLE, None, 6), (kf.Seasonal("1d"), None, 21600), (None, HOURS, 21600)],
)
def test_a_bare_horizon_counts_steps_unless_there_is_t_or_a_model_in_time(model, t, bare):
    final = kf.filter(model, S, t).final
    assert final.forecast(bare).mean == final.forecast("6h").mean


def test_the_default_model_runs_on_the_dates_of_the_index():
    y = thinned(S)
    assert_array_equal(kf.filter(None, y).mean, kf.filter(None, y.to_numpy(), y.index).mean)


INDEXES = {
    "hours": HOURS[:100],
    "months": pd.date_range("2001-01-01", periods=100, freq="MS"),
    "month ends": pd.date_range("2001-01-31", periods=100, freq="ME"),
    "quarters": pd.period_range("1959Q1", periods=100, freq="Q"),
    "years": pd.date_range("1871-01-01", periods=100, freq="YS"),
    "30 days": pd.date_range("2001-01-01", periods=100, freq="30D"),
    "weeks": pd.date_range("2026-01-04", periods=100, freq="W"),
    "summer time": pd.date_range("2026-02-01", periods=100, freq="D", tz="Europe/Oslo"),
    "working days": pd.bdate_range("2026-01-05", periods=100),
}


def without_frequency(index):
    return index if isinstance(index, pd.PeriodIndex) else pd.DatetimeIndex(index, freq=None)


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_an_index_with_no_gap_gives_the_bits_of_an_array_and_its_dates_go_on(index):
    y = ramp(without_frequency(index[:60]))
    dated, bare = kf.smooth(FIXED, y), kf.smooth(FIXED, y.to_numpy())
    assert dated.loglik == bare.loglik
    assert_array_equal(dated.state_disturbance, bare.state_disturbance)
    expected = bare.final.forecast(np.arange(1, 41)).mean
    assert_array_equal(dated.final.forecast(np.arange(1, 41)).mean, expected)
    assert_array_equal(dated.final.forecast(index[60:]).mean, expected)
    for ahead in 40, index[-1]:
        frame = dated.forecast_frame(ahead)
        assert frame.index.equals(index[60:])
        assert_array_equal(frame["mean"], expected)


@pytest.mark.parametrize("name", [name for name in INDEXES if name != "working days"])
@pytest.mark.parametrize("share", [0.1, 0.6])
def test_dropped_rows_are_missing_readings_as_in_statsmodels(name, share):
    whole = pd.Series(np.random.default_rng(2).normal(size=100).cumsum(), INDEXES[name])
    y = thinned(whole, share)
    model = kf.Trend(variance=[0.5, 0.01]) + kf.Noise(variance=1)
    theirs = UnobservedComponents(y.reindex(whole.index).to_numpy(), "lltrend", use_exact_diffuse=1)
    expected, found = theirs.smooth([1, 0.5, 0.01]), kf.smooth(model, y)
    assert found.mean.index.equals(y.index)
    assert_allclose(found.mean, expected.level.smoothed[whole.index.isin(y.index)], rtol=1e-9)
    assert_allclose(found.forecast_frame(5)["forecast"], expected.forecast(5), rtol=1e-9)
    assert found.loglik == pytest.approx(expected.llf, abs=1e-9)
    if name in ("hours", "months", "summer time"):
        assert_allclose(kf.smooth(model, y, y.index).mean, found.mean, rtol=1e-9)


def test_a_jittered_clock_keeps_its_steps():
    jitter = pd.to_timedelta(np.random.default_rng(3).uniform(-60, 60, len(S)), "s")
    assert_array_equal(kf.filter(CYCLE, S.set_axis(HOURS + jitter)).mean, kf.filter(CYCLE, S).mean)


def test_trading_days_are_one_step_each_but_for_a_weekly_cycle():
    days = pd.bdate_range("2026-01-05", periods=200).delete([30, 77, 141])
    y = pd.Series(np.array([3.0, 1, 0, -1, -3])[days.day_of_week], days) + ramp(days) * 1e-6
    assert_array_equal(kf.filter(LINE, y).mean, kf.filter(LINE, y.to_numpy()).mean)
    for period, harmonics in (5, 2), (7, 2):
        final = kf.filter(kf.Level() + kf.Seasonal(period, harmonics), y).final
        assert final.forecast(days[-1] + pd.offsets.Week(weekday=0)).mean == pytest.approx(3, 0.01)
    with pytest.raises(ValueError, match=r"skips weekends.*forecast\(5\).*date"):
        kf.filter(LINE, y).final.forecast("5d")


def test_opening_hours_follow_the_period_that_is_given():
    y = S[(HOURS.hour >= 8) & (HOURS.hour < 20)]
    in_rows = kf.Level() + kf.Seasonal(12)
    assert_array_equal(kf.filter(in_rows, y).mean, kf.filter(in_rows, y.to_numpy()).mean)
    assert kf.filter(CYCLE, y).final.forecast("11h").mean == pytest.approx(25, abs=0.05)


UNEVEN = HOURS[0] + pd.to_timedelta(np.random.default_rng(4).exponential(1, 200).cumsum(), "h")


def test_uneven_dates_are_followed_by_a_model_that_can():
    y = pd.Series((UNEVEN - UNEVEN[-1]) / pd.Timedelta("1h"), UNEVEN) + ramp(UNEVEN) * 1e-9
    for model in LINE, kf.Spline():
        assert kf.filter(model, y).final.forecast("10h").mean == pytest.approx(10, 1e-5)


@pytest.mark.parametrize("index", [UNEVEN, HOURS[::-1]], ids=["uneven", "backwards"])
def test_dates_that_give_no_steps_are_an_error_with_a_cycle_and_else_a_warning(index):
    with pytest.raises(ValueError, match=r'to_numpy.*Seasonal\("1d"\)'):
        kf.filter(CYCLE, wave(index))
    model = kf.Level(variance=1) + kf.Noise(variance=1)
    with pytest.warns(UserWarning, match="Each row is taken as one step") as caught:
        assert kf.loglik(model, wave(index)) == kf.loglik(model, wave(index).to_numpy())
    assert caught[0].filename == __file__


MINUTES = pd.date_range("2026-03-01", periods=100, freq="min")


@pytest.mark.parametrize(
    ("model", "t", "spellings"),
    [
        (CYCLE, HOURS, 'period="24h".*period="24s"'),
        (CYCLE, thinned(S).index, 'period="24h".*period="24s"'),
        (CYCLE, 3600 * np.arange(100), 'period="24h".*period="24s"'),
        (kf.Seasonal(1440), MINUTES, 'period="24h".*period="1440s"'),
        (kf.Poisson(kf.Seasonal(24)), HOURS, 'period="24h".*period="24s"'),
        (kf.Level(half_life=12), HOURS, 'half_life="12h".*half_life="12s"'),
        (kf.PoissonGamma(half_life=12), HOURS, 'half_life="12h".*half_life="12s"'),
    ],
)
def test_a_number_that_seems_to_count_readings_shows_both_spellings(model, t, spellings):
    y = np.arange(len(t)) % 5
    for call in kf.filter, kf.loglik, kf.fit:
        with pytest.raises(ValueError, match=spellings):
            call(model, y, t)


def test_so_it_does_reading_by_reading():
    f, bank = kf.Filter(CYCLE), kf.Bank(CYCLE)
    with pytest.raises(ValueError, match='period="24h"'):
        [f.update(value, date) for date, value in S.items()]
    with pytest.raises(ValueError, match='period="24h"'):
        [bank.update([0], [value], date) for date, value in S.items()]


@pytest.mark.parametrize(
    ("period", "t"), [(86400, HOURS), (3600, MINUTES), (600, MINUTES), (24, np.arange(100))]
)
def test_a_period_in_seconds_stays_one(period, t):
    y, f = S.to_numpy()[: len(t)], kf.Filter(kf.Seasonal(period, 2))
    expected = kf.filter(kf.Seasonal(f"{period}s", 2), y, t).mean
    assert_array_equal(kf.filter(f.model, y, t).mean, expected)
    assert_array_equal([f.update(*each).mean for each in zip(y, t, strict=True)], expected)


@pytest.mark.parametrize("ahead", IN_SIX_HOURS, ids=repr)
def test_a_filter_with_no_times_refuses_a_date_or_a_length_of_time(ahead):
    bank = kf.Bank(LINE)
    bank.update([0, 0], [1, 2])
    for call in kf.filter(None, S.to_numpy()).final.forecast, lambda a: bank.forecast([0], a):
        with pytest.raises(ValueError, match=r'forecast\(6\).*forecast\("6h"\)'):
            call(ahead)


@pytest.mark.parametrize(
    ("t", "ahead", "words"),
    [
        (3600 * np.arange(len(S)), SIX, "no date near it"),
        (HOURS, HOURS[5], "before the last reading"),
        (HOURS.tz_localize("Asia/Tokyo"), SIX, "no zone"),
        (HOURS, ["6h", SIX], "dates and lengths of time"),
    ],
)
def test_a_date_in_doubt_is_refused(t, ahead, words):
    with pytest.raises(ValueError, match=words):
        kf.filter(LINE, S.to_numpy(), t).final.forecast(ahead)


ZONED = HOURS.tz_localize("UTC").tz_convert("America/New_York")
TIMES = {
    "datetimes": list(HOURS.to_pydatetime()),
    "zoned datetimes": list(ZONED.to_pydatetime()),
    "Timestamps": list(HOURS),
    "datetime64s": list(HOURS.to_numpy()),
    "periods": HOURS.to_period("h"),
    "zoned index": ZONED,
    "zoned Series": pd.Series(ZONED),
    "lengths of time": HOURS - HOURS[0],
}


@pytest.mark.parametrize("t", TIMES.values(), ids=TIMES)
def test_every_call_takes_every_kind_of_time(t, far_from_greenwich):
    model, y = kf.Trend() + kf.Seasonal("1d", 1), S.to_numpy()
    expected = kf.filter(model, y, 3600 * np.arange(len(y)))
    assert_array_equal(kf.filter(model, y, t).mean, expected.mean)
    bank, monitor = kf.Bank(model), kf.BayesMonitor(model, discount=None)
    assert_array_equal(bank.update(np.zeros(len(y), int), y, t).mean, expected.mean)
    found = [monitor.update(*each).estimate.mean for each in zip(y, t, strict=True)]
    assert_array_equal(found, expected.mean)
    assert bank.forecast([0], "6h").mean == expected.final.forecast(21600).mean


def test_a_date_with_no_zone_is_in_that_of_the_readings(far_from_greenwich):
    f = kf.Filter(LINE)
    for date, value in ramp(HOURS[-30:]).items():
        f.update(value, date.to_pydatetime())
    assert_allclose([f.forecast(ahead).mean for ahead in IN_SIX_HOURS], 6, rtol=1e-5)


def test_each_stream_of_a_bank_counts_from_its_own_last_reading():
    bank, y = kf.Bank(LINE), ramp(HOURS[-30:])
    bank.update(np.zeros(30, int), y, y.index)
    bank.update(np.ones(25, int), y[:25], y.index[:25])
    assert_allclose(bank.forecast([1, 0, 1], SIX).mean, 6, rtol=1e-5)


@pytest.mark.parametrize("model", [None, CYCLE, FIXED], ids=str)
def test_the_final_filter_goes_on_by_dates_also_once_saved(model):
    y = S.drop(HOURS[[400, 401, 402, 450]])
    expected, final = kf.filter(model, y), kf.filter(model, y[:400]).final
    later = y[400:]
    rows, seconds = HOURS.get_indexer(later.index), [date.timestamp() for date in later.index]
    for times in later.index, rows.tolist(), seconds:
        f = kf.Filter.from_bytes(final.to_bytes())
        found = [f.update(value, t).mean for t, value in zip(times, later, strict=True)]
        assert_allclose(found, expected.mean[400:], rtol=1e-12)
        assert copy.deepcopy(f).forecast(6).mean == f.forecast("6h").mean


def test_fit_counts_dropped_rows_by_every_method():
    y = thinned(S[:200])
    chosen = kf.fit(None, y).model
    assert "Seasonal(24," in repr(chosen)
    assert kf.filter(chosen, y).final.forecast(6).mean == pytest.approx(S.iloc[199 + 6], abs=0.1)
    level = kf.StateSpace(design=1, obs_cov=1, transition=1, state_cov=1)
    walk = thinned(pd.Series(np.random.default_rng(5).normal(size=(100, 2)).cumsum(), HOURS[:200]))
    walk += np.random.default_rng(6).normal(size=len(walk))
    for method in "likelihood", "em":
        found, expected = (kf.fit(level, each, method=method) for each in (walk, walk.asfreq("h")))
        assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)


def halved(state, dt):
    return 0.5**dt * state


def test_a_nonlinear_model_takes_the_steps_of_an_index_as_those_of_an_array():
    known = dict(state_cov=1, obs_cov=1, initial_mean=0, initial_cov=1)
    model, y = kf.Extended(transition=halved, observation=np.sin, **known), thinned(S[:30] - 20)
    dated, bare = kf.filter(model, y), kf.filter(model, y.asfreq("h").to_numpy())
    assert dated.loglik == pytest.approx(bare.loglik, rel=1e-9)
    assert dated.final.forecast("3h").sd == pytest.approx(bare.final.forecast(3).sd, rel=1e-9)


def test_a_fit_with_dropped_rows_has_the_standard_errors_of_one_with_missing_readings():
    rng = np.random.default_rng(7)
    walk = rng.normal(0, 0.3, 200).cumsum().cumsum() + rng.normal(size=200)
    y = thinned(pd.Series(walk, HOURS[:200]))
    model = kf.Trend(variance=[0, 1]) + kf.Noise(variance=1)
    found, expected = (kf.fit(model, each) for each in (y, y.asfreq("h")))
    assert found.standard_errors == pytest.approx(expected.standard_errors, rel=1e-3)
    assert found.bic == pytest.approx(expected.bic, abs=1e-6)
