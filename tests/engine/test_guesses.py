"""Error codes, counters and angles in named streams, and the settings that override each guess."""

import math

import numpy as np
import pytest

import streamkf as kf
from streamkf.errors import ConfigError
from support import sensors
from support.engine import engine_of, run


def story(alerts):
    return [(alert.kind, alert.state) for alert in alerts]


def test_a_run_of_codes_is_shown_and_told_as_one_fault():
    t, y = sensors.room()
    y[1000:1010] = -127
    engine = engine_of()
    estimates, alerts = run(engine, t, y)
    assert {(e.value, e.status, round(e.mean)) for e in estimates[1000:1010]} == {
        (-127, "outlier", 20)
    }
    assert story(alerts) == [("spike", "firing"), ("fault", "firing"), ("fault", "resolved")]
    assert len({alert.id for alert in alerts}) == 1
    assert alerts[1].message.startswith("s has sent 3 error codes in a row, the last -127; its")
    assert engine.streams["s"].guesses.in_words() == ["has sent the error code -127"]


def test_codes_that_keep_coming_are_one_fault_and_lone_ones_are_told_once():
    t, y = sensors.room()
    y[[300, 600, 900]] = y[1500::7] = 85
    assert story(run(engine_of(), t, y)[1]) == [
        ("spike", "firing"),
        ("spike", "resolved"),
        ("fault", "firing"),
    ]


@pytest.mark.parametrize("value", [85, 999, 60.0])
def test_what_looks_like_a_code_is_never_hidden_from_a_limit(value):
    t, y = sensors.room()
    y[1000:] = value
    alerts = run(engine_of("max = 30"), t, y)[1]
    assert [alert.time for alert in alerts if alert.kind == "limit"] == [t[1002]]


@pytest.mark.parametrize("model", ["Auto()", "Level()", "Wishart(1)"])
@pytest.mark.parametrize("setting", ["ignore = [1, 21]", "valid = [-inf, 20.9]"])
def test_ignored_values_reach_no_filter_limit_or_derived_stream(setting, model):
    t, y = sensors.room(200, level=0)
    blank, y[100:105] = y.copy(), 21
    blank[100:105] = np.nan
    settings = (
        f'{setting}\nmax = 20.9\nmodel = "{model}"\n[[derived]]\nname = "d"\nfuse = ["s", "b"]'
    )
    (ours, alerts), (theirs, _) = (run(engine_of(settings), t, each) for each in (y, blank))
    assert [e.mean for e in ours[20:]] == [e.mean for e in theirs[20:]]
    assert [e.status for e in ours if e.value == 21] == ["outlier"] * 5
    assert [alert.kind for alert in alerts if alert.kind in ("fault", "limit")] == ["fault"] * 2


def test_a_long_run_of_codes_is_resolved_as_soon_as_a_short_one():
    t, y = sensors.room()
    y[1000:1500] = -127
    assert run(engine_of(), t, y)[1][-1].time == t[1519]


def test_only_a_load_is_said_to_switch():
    engine, (t, power) = engine_of(), sensors.fridge()
    run(engine, t, power, "fridge")
    run(engine, t, sensors.room(len(t))[1] + power / 50, "room")
    assert engine.streams["fridge"].guesses.in_words() == [
        "switches between levels",
        "has a floor of 0",
    ]
    assert not engine.streams["room"].guesses.switches


def test_the_guess_of_codes_can_be_turned_off():
    t, y = sensors.room()
    y[1000:] = -127
    assert run(engine_of('dont_guess = ["codes"]'), t, y)[0][1002].mean == pytest.approx(-127)


def wind(start=0, turn=360, count=600):
    y = np.random.default_rng(0).normal(start, turn / 36, count)
    return sensors.T + 30 * np.arange(count), (y - start) % turn + start


@pytest.mark.parametrize(
    ("name", "unit", "start", "turn", "since"),
    [
        ("wind_dir", "", 0, 360, 20),
        ("x", "°", 0, 360, 20),
        ("imu/Yaw", "", -180, 360, 20),
        ("x", "rad", 0, math.tau, 20),
        ("x", "", 0, 360, 200),
    ],
)
def test_an_angle_is_recognised_and_keeps_its_readings_and_its_range(
    name, unit, start, turn, since
):
    t, y = wind(start, turn)
    y[300] = start + turn
    y[400:404] = -999
    engine = engine_of()
    estimates, _ = run(engine, t, y, name, unit)
    means = np.array([e.mean for e in estimates[since:]])
    assert [e.value for e in estimates] == y.tolist()
    assert start <= means.min() <= means.max() <= start + turn
    assert np.abs((means - start + turn / 2) % turn - turn / 2).max() < turn / 12
    assert engine.streams[name].guesses.turn == turn


@pytest.mark.parametrize("setting", ['dont_guess = ["angle"]', 'model = "Level()"'])
def test_no_angle_is_guessed_against_the_settings_or_for_a_named_model(setting):
    t, y = wind()
    plain = kf.filter("Level()" if "Level" in setting else None, y, t, robust=True)
    assert [e.mean for e in run(engine_of(setting), t, y, "wind_dir")[0]] == plain.mean.tolist()


@pytest.mark.parametrize("name", ["power", "fan_direction"])
def test_a_load_or_a_flag_is_no_angle(name):
    t, y = sensors.fridge()
    engine = engine_of()
    run(engine, t, 2 + 4 * y if name == "power" else np.sign(y) * 2 - 1, name)
    assert not engine.streams[name].guesses.turn


@pytest.mark.parametrize(
    ("name", "unit", "setting", "counts"),
    [
        ("plug/EnergyTotal", "", "", True),
        ("x", "kWh", "", True),
        ("ENERGY/Power", "W", "", False),
        ("x", "", "", False),
        ("x", "kWh", "counter = false", False),
    ],
)
def test_a_name_or_a_unit_makes_a_few_rises_enough_for_a_counter(name, unit, setting, counts):
    t, y = (each[:25] for each in sensors.meter())
    engine = engine_of(setting)
    last = run(engine, t, y, name, unit)[0][-1]
    assert engine.streams[name].guesses.counts == counts == (last.mean == y[-1])
    assert (last.stream, last.value, last.unit) == (name, y[-1], unit)


def test_a_counters_name_on_a_stream_that_falls_counts_for_nothing():
    engine = engine_of()
    run(engine, *sensors.office(), "energy", "kWh")
    assert not engine.streams["energy"].guesses.counts


@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ("valid = [5, 1]", "lowest and the highest"),
        ("valid = [5]", "lowest and the highest"),
        ('dont_guess = ["code"]', "codes"),
        ("time_to_limit = true", "as in min = 0"),
        ('forecast = ["soon"]', "forecast"),
        ('forecast = "1h"\nmodel = "AR(1)"', "look ahead by itself"),
    ],
)
def test_a_wrong_setting_is_explained(setting, advice):
    with pytest.raises(ConfigError, match=advice):
        engine_of(setting)
