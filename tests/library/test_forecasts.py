"""The default model's forecasts, hours and days ahead."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamkf as kf
from support import sensors
from support.sensors import DAY, HOUR
from support.skips import shared
from support.twin_outlook import Outlook


def backtest(t, y, origins, steps, timed=True):
    """For each horizon in steps: the error over the last value's, and the coverage."""
    bank, ids, start, found = kf.Bank(), np.zeros(len(y), int), 0, []
    for origin in origins:
        part, start = slice(start, origin + 1), origin + 1
        bank.update(ids[part], y[part], t[part] if timed else None)
        f = bank.forecast(ids[: len(steps)], np.multiply(steps, t[1] - t[0] if timed else 1))
        truth = y[origin + np.array(steps)]
        inside = (f.lower <= truth) & (truth <= f.upper)
        found.append([abs(f.forecast - truth), abs(y[origin] - truth), inside])
    ours, theirs, coverage = np.mean(found, axis=0)
    return ours / theirs, coverage


@pytest.mark.parametrize(("days", "step"), [(6.3, 900), (16.6, 1300)])
def test_the_kernel_agrees_with_its_twin(days, step):
    t, y = sensors.office(days, step=step)
    y += np.cumsum(np.random.default_rng(1).normal(0, 0.3, len(y)))
    twin, hours = Outlook((t - t[0]) / HOUR, y), np.array([1, 2.5, 12, 24, 41, 100, 168])
    f = kf.filter(None, y, t, robust=False).final.forecast(HOUR * hours)
    # The kernel keeps its samples as floats.
    assert_allclose(
        np.transpose([f.forecast, f.lower, f.upper]), list(map(twin.forecast, hours)), atol=1e-3
    )


def test_it_knows_the_day_and_the_week_and_its_intervals_cover():
    t, y = sensors.office(70)
    steps = [4, 24, 96, 3 * 96, 10 * 96]
    ratios, coverage = backtest(t, y, range(20 * 96, 59 * 96, 7), steps)
    assert (ratios < [0.7, 0.2, 0.5, 0.3, 0.3]).all(), ratios
    assert coverage.min() > 0.93, coverage


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("kind", ["walk", "fridge", "office"])
def test_when_young_or_untimed_it_is_about_as_good_as_the_last_value(kind, timed):
    found = []
    for seed in range(20):
        t, y = sensors.fridge(6000, seed) if kind == "fridge" else sensors.office(4.2, seed, 60)
        if kind == "walk":
            y = np.cumsum(np.random.default_rng(seed).normal(size=len(t)))
        found.append(backtest(t, y, range(100, 4320, 61), [10, 60, 360, 1440], timed))
    ratios, coverage = np.mean(found, axis=0)
    assert ratios.max() < 1.1, ratios
    assert coverage.min() > 0.8, coverage


@pytest.mark.parametrize("sensor", [sensors.office, sensors.solar, sensors.fridge, sensors.room])
def test_it_never_runs_away_nor_does_the_estimate_without_readings(sensor):
    t, y = sensor()
    f, low, high = kf.Filter(), y.min() - np.ptp(y), y.max() + np.ptp(y)
    for i, reading in enumerate(zip(y.tolist(), t.tolist(), strict=True)):
        f.update(*reading)
        if i > len(y) / 2 and i % 23 == 0:
            ahead = f.forecast(HOUR * np.array([0.3, 2, 24, 200, 1e4])).mean
            gap = kf.Filter.from_bytes(f.to_bytes()).update(None, t[i] + DAY).mean
            assert low < min(*ahead, gap) <= max(*ahead, gap) < high


@pytest.mark.parametrize("timed", [False, True])
def test_a_steady_trend_goes_on_but_not_for_ever(timed):
    t, y = sensors.tank()
    final = kf.filter(None, y, t if timed else None).final
    f = final.forecast(np.array([60, 600, 1e5, 1e6]) * (60 if timed else 1))
    assert_allclose(f.mean[:2], [64.1, 10.1], atol=2)
    assert_allclose(f.rate * (60 if timed else 1), [-0.1, -0.1, 0, 0], atol=0.005)
    assert f.lower[1] < 10.1 < f.upper[1]
    assert -50 < f.mean[2] == f.mean[3]


def test_a_slow_battery_is_forecast_months_ahead():
    t = np.arange(0, 60 * DAY, 1800)
    y = np.round(100 - t / DAY / 2 + 0.7 * np.sin(2 * np.pi * t / DAY))
    assert kf.filter(None, y, t).final.forecast(100 * DAY).mean == pytest.approx(20, abs=3)


@pytest.mark.parametrize(("unit", "zero"), [(1e-60, 0), (1e60, 0), (-3, 0), (1, 1e10)])
def test_units_and_offsets_change_nothing(unit, zero):
    t, y = sensors.office(10)
    hours = HOUR * np.array([0.5, 3, 24, 100])
    plain, moved = (
        kf.filter(None, v, t, robust=False).final.forecast(hours) for v in (y, zero + unit * y)
    )
    assert_allclose((moved.mean - zero) / unit, plain.mean, atol=1e-3)
    assert_allclose(moved.forecast_sd / abs(unit), plain.forecast_sd, atol=1e-3)


def test_a_gap_after_the_first_reading_does_no_harm():
    t, y = sensors.office()
    t[0] -= 10 * HOUR
    late = kf.filter(None, y[: 21 * 96], t[: 21 * 96]).final.forecast(13 * HOUR)
    assert late.mean == pytest.approx(70, abs=5)


def test_an_upgraded_filter_keeps_its_daily_cycle_until_it_has_samples():
    t = sensors.T + np.arange(0, 20 * DAY, 900)
    truth = 20 + 5 * np.sin(2 * np.pi * t / DAY)
    y = truth + np.random.default_rng(0).normal(size=len(t))
    f = kf.filter(None, y[:-100], t[:-100]).final
    rows, layout = f._core.rows, f._core.layout
    row, initial = np.frombuffer(rows.dump(0, 1)).copy(), np.frombuffer(rows.initial)
    for name, place in layout.places.items():
        row[place] = initial[place] if name.startswith("habits.") else row[place]
    rows.restore(0, row.tobytes())
    f.update(y[-100], t[-100])
    assert np.abs(f.forecast(t[-99:] - t[-100]).mean - truth[-99:]).max() < 1.5


def test_on_real_sensors_it_meets_its_targets():
    folder = shared("real")
    scorer = runpy.run_path(str(Path(folder, "forecast.py")))

    def forecaster(t, y, origins):
        bank, ids, rows = kf.Bank(), np.zeros(len(y), int), []
        for start, stop in zip([0, *(origins + 1)], origins + 1, strict=False):
            bank.update(ids[start:stop], y[start:stop], t[start:stop])
            f = bank.forecast(ids[:3], scorer["HORIZONS"])
            rows.append(np.column_stack([f.forecast, f.lower, f.upper]))
        return np.array(rows)

    found = scorer["score"](folder / "data", forecaster).values()
    for each, error, interval in zip(found, (0.79, 0.47, 0.86), (0.75, 0.55, 0.75), strict=True):
        assert each["error_over_last_value"] <= error
        assert each["interval_over_baseline"] <= interval
        assert 0.93 <= each["coverage"] <= 0.97
