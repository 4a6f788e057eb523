"""Fridges and pumps, meters and wind vanes: streams whose nature the default model knows."""

import re

import numpy as np
import pytest

from streamkf.plugins import Alert, Reading
from support import sensors
from support.engine import engine_of, opened, run

ONSET = 12_000


def fridge(stretch=1, count=15_000):
    """It has a peak at some starts. From the onset its runs are stretched."""
    rng, y = np.random.default_rng(0), []
    while len(y) < count:
        run_readings = rng.integers(14, 20) * (stretch if len(y) > ONSET else 1)
        on = rng.normal(85, 2, run_readings).round()
        on[0] = rng.choice([on[0], rng.uniform(200, 1500)], p=[0.97, 0.03])
        y += [0] * rng.integers(25, 45) + on.tolist()
    return sensors.T + 60.0 * np.arange(count), np.array(y[:count])


def alerts_of(t, y, unit="W", name="fridge"):
    return run(engine_of(), t, y, name, unit)[1]


def test_a_fridges_cycles_and_start_up_peaks_are_no_news():
    assert alerts_of(*fridge()) == []


@pytest.mark.parametrize("standby", [0, 1.5])
def test_a_fridge_that_stops_is_told_until_it_runs_again(standby):
    t, y = fridge()
    y[ONSET : ONSET + 2000] = 0
    y += np.round(standby * (1 + np.random.default_rng(1).normal(0, 0.1, len(y))), 1)
    fired, ended = (alert for alert in alerts_of(t, y) if alert.time > t[100])
    words = (
        r"fridge has stopped running: it has been off for \d+ \w+, at about [01]\S* W; a rest is "
    )
    assert re.fullmatch(words + r"usually up to about 4\d minutes", fired.message)
    assert (fired.kind, fired.severity, ended.ending) == ("cycle", "critical", "recovered")
    assert fired.time < t[ONSET + 150] < t[ONSET + 2000] < ended.time < t[ONSET + 2500]
    assert fired.since == pytest.approx(t[ONSET], abs=45 * 60)


@pytest.mark.parametrize("stop", range(700, 1300, 60))
def test_a_fridge_that_stops_on_its_first_day_is_told_wherever_a_block_ends(stop):
    t, y = fridge(count=stop + 400)
    y[stop:] = 0
    assert list({alert.id: alert.kind for alert in alerts_of(t, y)}.values()) == ["cycle"]


def test_a_fridge_that_has_stopped_once_is_told_the_next_time_too():
    t, y = fridge(count=25_000)
    y[ONSET : ONSET + 3000] = y[22_000:22_300] = 0
    assert [a.kind for a in opened(alerts_of(t, y))] == ["cycle", "cycle"]


def test_a_fridge_that_never_rests_is_told_in_those_words():
    t, y = fridge()
    y[ONSET:] = np.random.default_rng(1).normal(85, 2, len(y) - ONSET).round()
    first, second = alerts_of(t, y)
    assert first.message.startswith("fridge runs far longer than usual: it has been on for")
    assert second.message.startswith("fridge never rests: it has been on for")
    assert (first.id, first.severity, second.severity) == (second.id, "warning", "critical")
    assert second.time < t[ONSET + 120]


def test_a_fridge_that_runs_twice_as_long_is_one_alert():
    (alert,) = opened(alerts_of(*fridge(stretch=2)))
    assert (alert.kind, "runs far longer" in alert.message) == ("cycle", True)


def test_a_lone_solar_panel_that_dies_is_one_alert_until_it_works_again():
    t, y = sensors.solar(40)
    y[4000:4460] = 0
    alerts = [alert for alert in alerts_of(t, y) if t[4000] < alert.time < t[4460]]
    assert {(alert.id, alert.state) for alert in alerts} == {(alerts[0].id, "firing")}
    assert alerts[-1].kind in ("stuck", "cycle")


def test_a_pump_that_runs_three_times_a_day_is_told_when_it_stops():
    minutes = np.arange(35_000)
    y = (minutes % 480 < 12) * np.random.default_rng(0).normal(750, 8, len(minutes))
    y[30_000:] = 0
    (alert,) = (a for a in alerts_of(sensors.T + 60 * minutes, y) if a.time > sensors.T + 5 * 86400)
    assert (alert.kind, "has stopped running" in alert.message) == ("cycle", True)


def meter(days=20):
    hours = np.arange(24 * 6 * days) / 6
    use = np.random.default_rng(0).gamma(8, 0.01, len(hours)) * (
        1.5 + np.sin(hours / 24 * 2 * np.pi)
    )
    return sensors.T + 3600 * hours, use


def test_a_counter_is_judged_by_what_it_gains_and_told_in_that():
    t, use = meter()
    assert alerts_of(t, 5000 + use.cumsum(), "kWh", "meter") == []
    use[2400:] *= 4
    alert = opened(alerts_of(t, 5000 + use.cumsum(), "kWh", "meter"))[0]
    assert t[2400] <= alert.time < t[2440]
    assert (alert.unit, "kWh an hour" in alert.message) == ("kWh/h", True)
    assert 0 <= alert.reference < alert.value < 10


def test_a_backlog_of_a_counter_without_stamps_is_no_surge():
    t, use = meter()
    t[2400:2430] = t[2430] + np.arange(-30, 0) / 1000
    pairs = zip((5000 + use.cumsum()).tolist(), t.tolist(), strict=True)
    records = engine_of().receive(Reading("meter", *pair, arrived=True) for pair in pairs)
    assert not [record for record in records if isinstance(record, Alert)]


def test_a_counters_first_reset_is_told_and_its_daily_ones_are_not():
    t, use = meter()
    today = np.concatenate([day.cumsum() for day in use.reshape(-1, 144)])
    (alert,) = opened(alerts_of(t, today, "kWh", "today"))
    assert (alert.time // 86400, alert.unit) == (t[144] // 86400, "kWh")
    assert alert.value < 1 < alert.reference


def test_a_wind_that_goes_round_raises_nothing_and_a_heading_is_told_within_its_turn():
    rng, t = np.random.default_rng(0), sensors.T + 600.0 * np.arange(6000)
    wind = (rng.normal(0.5, 15, len(t)).cumsum() + rng.normal(0, 10, len(t))) % 360
    assert not [a for a in alerts_of(t, wind, "°", "wind_dir") if a.time > t[300]]
    heading = (rng.normal(358, 1.5, len(t)) + 40 * (t >= t[5000])) % 360
    alert = next(a for a in alerts_of(t, heading, "°", "heading") if a.kind == "shift")
    assert re.match(
        r"heading rose from 35\d° to about [34]\d°.*between 35\d.* and \d.*°", alert.message
    )
