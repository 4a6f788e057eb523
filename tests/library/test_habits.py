"""What the default model makes of switches, error codes, floors and counters."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamkf as kf
from streamkf.filters.core import FilterCore
from streamkf.kernel._native import instruction_sets
from support import sensors
from support.models import table
from support.twin_estimate import Estimator


def with_codes(t, y):
    y, rng = y.copy(), np.random.default_rng(1)
    for start in rng.integers(60, len(y) - 20, len(y) // 100):
        y[start : start + rng.choice([1, 1, 4, 14])] = rng.choice(
            [-127, 85, 65535, 1234.5, -3e4, 0]
        )
    return t, y


def daily_total():
    t, power = sensors.solar()
    return t, np.cumsum(power.reshape(8, -1), axis=1).ravel().round()


STREAMS = {f.__name__: f() for f in (sensors.room, sensors.fridge, sensors.pump, sensors.solar)}
STREAMS |= {"meter": sensors.meter(), "daily total": daily_total()}
STREAMS |= {f"{name} with codes": with_codes(*each) for name, each in STREAMS.items()}


@pytest.mark.parametrize("name", STREAMS)
def test_the_kernel_agrees_with_its_twin(name):
    (t, y), twin = STREAMS[name], Estimator()
    means, statuses = zip(*map(twin.update, y.tolist(), t.tolist()), strict=True)
    e, known = kf.filter(None, y, t), ~np.isnan(means)
    assert_array_equal(e.status[25:], statuses[25:])
    assert_array_equal(e.mean[known], np.array(means)[known])


@pytest.mark.parametrize("instruction_set", instruction_sets())
def test_streams_side_by_side_get_the_bits_of_lone_filters(instruction_set):
    t, y = (np.concatenate(each) for each in zip(*STREAMS.values(), strict=True))
    ids = np.repeat(np.arange(len(STREAMS)), [len(each) for each, _ in STREAMS.values()])
    order, core = np.argsort(t, kind="stable"), FilterCore(None, True, instruction_set)
    got = core.update(ids[order], y[order], t[order], None).outputs[..., 0]
    ahead = core.forecast(np.arange(len(STREAMS)), 7 * 3600, None).outputs[..., 0]
    for i, (own_t, own_y) in enumerate(STREAMS.values()):
        lone = kf.filter(None, own_y, own_t)
        assert_array_equal(got[:, ids[order] == i], table(lone))
        assert_array_equal(ahead[:, i], table(lone.final.forecast(7 * 3600)))


@pytest.mark.parametrize("run", [kf.filter, kf.smooth])
@pytest.mark.parametrize("sensor", [sensors.fridge, sensors.pump])
def test_a_familiar_switch_is_followed_at_once(sensor, run):
    t, y = sensor()
    e, later = run(None, y, t), slice(len(y) // 2, None)
    assert np.mean(np.abs(e.mean - y)[later] > y.max() / 4) < 0.005
    assert "outlier" not in e.status[later]


def test_lone_spikes_stay_out_however_many_come():
    t, y = sensors.room()
    y[100::50] += np.random.default_rng(0).uniform(2, 6, len(y[100::50]))
    e = kf.filter(None, y, t)
    assert set(e.status[100::50]) == {"outlier"}
    assert e.mean[20:].max() < 20.2


@pytest.mark.parametrize(
    ("level", "code", "run"),
    [(20, code, 300) for code in (85, -127, -999, 65535, 6553.5, -55.5)]
    + [(-19, -127, 2000), (20, 888, 9), (1013, 0, 300)],
)
def test_a_run_of_codes_is_neither_shown_nor_learnt(level, code, run):
    t, y = sensors.room(level=level)
    y[500 : 500 + run] = code
    e = kf.filter(None, y, t)
    assert set(e.status[500 : 500 + run]) == {"outlier"}
    assert np.abs(e.mean[20:] - level).max() < 0.2
    assert e.noise[20:].max() < 0.08
    assert e.final.forecast("6h").upper < level + 1


@pytest.mark.parametrize("code", [85, -127, 65535])
def test_a_probe_that_starts_with_codes_still_knows_them_later(code):
    t, y = sensors.room()
    y[:5] = y[900:920] = code
    assert np.abs(kf.filter(None, y, t).mean[60:] - 20).max() < 0.2


@pytest.mark.parametrize(
    ("before", "after", "late"), [(750, 0, 2), (0.5, 60, 2), (5, 60, 12), (20, 26, 2)]
)
def test_a_true_jump_to_an_exact_value_is_believed(before, after, late):
    t, y = sensors.room()
    y = before + (y - 20) * max(before / 10, 1)
    y[500:] = after
    assert_allclose(
        kf.filter(None, y, t).mean[500 + late :], after, atol=0.01 * abs(after - before)
    )


@pytest.mark.parametrize(("sign", "rest"), [(1, 0), (-1, 0), (-1, 100), (1, -3.5)])
def test_a_floor_or_a_ceiling_holds_for_estimates_intervals_and_forecasts(sign, rest):
    t, power = sensors.solar()
    y, later = rest + sign * power, slice(5 * 144, None)
    e = kf.filter(None, y, t)
    ahead = e.final.forecast(600 * np.arange(600))
    figures = e.mean, e.forecast, e.lower, e.upper, kf.smooth(None, y, t).mean
    for each in *(f[later] for f in figures), ahead.mean, ahead.lower, ahead.upper:
        assert (sign * (each - rest)).min() >= 0


def test_a_long_night_is_no_ceiling():
    t = np.arange(0, 6.1 * sensors.DAY, 30)
    sun = np.maximum(0, np.sin(2 * np.pi * (t / sensors.DAY - 0.25)))
    y = 800 * sun * np.random.default_rng(0).uniform(0.9, 1, len(t))
    assert kf.filter(None, y, sensors.T + t).final.forecast("10h").mean > 600


def test_a_floor_gives_way_to_readings_below_it():
    t, y = sensors.solar()
    y[-72:] -= 40
    assert kf.filter(None, y, t).mean[-5:].max() < -35


def test_a_counter_is_its_own_estimate_and_is_forecast_to_grow():
    t, y = sensors.meter()
    glitched = np.where(np.arange(len(y)) % 500 == 499, y * 10, y)
    e = kf.filter(None, glitched, t)
    assert_array_equal(e.mean[100:], np.where(glitched == y, y, np.roll(y, 1))[100:])
    ahead = e.final.forecast(sensors.DAY * np.array([0.01, 1, 7, 100]))
    assert ahead.lower.min() >= y[-1]
    assert_allclose(ahead.mean[1:] - y[-1], np.ptp(y) / 20 * np.array([1, 7, 100]), rtol=0.2)


def test_a_daily_total_is_reset_at_once_from_its_second_midnight():
    t, y = daily_total()
    assert_array_equal(kf.filter(None, y, t).mean[2 * 144 :], y[2 * 144 :])


def test_no_saved_number_can_make_the_habits_crash():
    f = kf.filter(None, *sensors.office(5)[::-1]).final
    rows, places = f._core.rows, f._core.layout.places
    saved = np.frombuffer(rows.dump(0, 1))
    for name in (name for name in places if name.startswith("habits.")):
        for junk in np.nan, np.inf, -np.inf, 1e300, -1e18:
            row = saved.copy()
            row[places[name]] = junk
            rows.restore(0, row.tobytes())
            f.forecast([0, 3600, 1e12])
            assert f.update(20.0, sensors.T + 5.1 * sensors.DAY).status in ("ok", "outlier")


def test_codes_that_are_a_third_of_all_readings_from_the_start_stay_out():
    t, y = sensors.room()
    y[np.arange(len(y)) % 3 == 0] = 65535
    assert np.abs(kf.filter(None, y, t).mean[1:] - 20).max() < 0.2


def test_a_filter_that_is_not_robust_guesses_nothing():
    t, y = sensors.room()
    y[500:600] = -127
    assert kf.filter(None, y, t, robust=False).mean[599] == pytest.approx(-127, abs=1)
