"""Which streams get `cycle` alerts: those that go straight from off to on, and no others."""

import numpy as np
import pytest

from support import sensors
from support.engine import engine_of, run

DAY = 288  # In readings, at one in five minutes.
STOP = 10 * DAY


def alerts_of(y, keys="", times=None):
    t = sensors.T + 300.0 * np.arange(len(y)) if times is None else times
    return run(engine_of(keys), t, y)[1]


def kinds_of(y, keys=""):
    return {alert.kind for alert in alerts_of(y, keys)}


def fridge(run_minutes=35):
    """Its power in each minute, which falls in the course of a run."""
    rng, y = np.random.default_rng(0), []
    while len(y) < 5 * 11 * DAY:
        minutes = np.arange(run_minutes + rng.integers(-3, 4))
        on = rng.normal(85 + 25 * np.exp(-minutes / 8), 2).round()
        y += [0] * rng.integers(35, 55) + on.tolist()
    return np.array(y[: 5 * 11 * DAY])


READ_AS = {
    "a sample": lambda y: y[::5],
    "a mean": lambda y: y.reshape(-1, 5).mean(1).round(1),
    "a sample with standby": lambda y: y[::5] + 1.5,
}


@pytest.mark.parametrize("run_minutes", [18, 35])
@pytest.mark.parametrize("reading", READ_AS)
def test_a_fridge_that_is_read_every_five_minutes_is_told_when_it_stops(reading, run_minutes):
    y = fridge(run_minutes)
    y[5 * STOP :] = 0
    *earlier, alert = alerts_of(READ_AS[reading](y))
    assert all(each.id == alert.id for each in earlier)
    assert (alert.kind, alert.severity) == ("cycle", "critical")
    assert "has stopped running" in alert.message
    assert 0 < alert.time - (sensors.T + 300 * STOP) < 3 * sensors.HOUR


def test_a_relay_that_stays_off_has_stopped():
    y = 1.0 * (fridge()[: 4 * DAY] > 0)
    y[3 * DAY :] = 0
    assert alerts_of(y, times=sensors.T + 60.0 * np.arange(len(y)))[-1].kind == "cycle"


def test_a_fridge_with_a_defrost_heater_is_told_when_it_stops():
    y = fridge()[::5]
    y[np.arange(len(y)) % 100 >= 96] = 300
    y[STOP:] = 0
    assert alerts_of(y)[-1].kind == "cycle"


def test_a_gap_that_hides_a_rest_makes_no_long_run():
    y = fridge()[::5]
    changes = np.flatnonzero(np.diff(y > 0)) + 1
    stop, start = changes[changes >= changes[(changes > STOP) & (y[changes] == 0)][0]][:2]
    seen = np.r_[:stop, start : len(y)]
    assert alerts_of(y[seen], times=sensors.T + 300.0 * seen) == []


def test_a_fridge_that_is_not_to_be_guessed_to_switch_is_only_stuck():
    y = fridge()[::5]
    y[STOP:] = 0
    assert alerts_of(y, 'dont_guess = ["switches"]')[-1].kind == "stuck"


def test_a_river_whose_probe_drops_out_now_and_then_is_no_appliance():
    days = np.arange(24 * DAY) / DAY
    y = np.random.default_rng(0).normal(10 + np.sin(2 * np.pi * days), 0.02).round(2)
    for start in (2, 3, 4):
        y[start * DAY :][:6] = 0
    y[22 * DAY :] = 0
    kinds = kinds_of(y)
    assert "stuck" in kinds
    assert "cycle" not in kinds


def test_daylight_under_passing_clouds_is_no_appliance():
    rng, days = np.random.default_rng(0), np.arange(20 * DAY) / DAY
    clouds = rng.choice([0.2, 1], len(days) // 6).repeat(6)
    y = np.round(30_000 * np.maximum(0, np.sin(2 * np.pi * days)) * clouds)
    y[16 * DAY :] = 0
    kinds = kinds_of(y)
    assert "stuck" in kinds
    assert "cycle" not in kinds


def test_a_downpour_after_days_of_drizzle_is_not_taken_for_a_motors_start():
    y = np.random.default_rng(0).choice([0, 0.1], 2 * DAY).repeat(2)
    y[-10] = 4
    assert [alert.value for alert in alerts_of(y)] == [4]
