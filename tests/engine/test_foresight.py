"""Forecasts and times to a limit in a stream's records, and a limit's `ahead`."""

import math

import msgspec
import numpy as np
import pytest

import streamkf as kf
from streamkf.engine import saving
from streamkf.engine.records import Forecast
from streamkf_adapters.sinks.encodings import as_line
from support import sensors
from support.engine import engine_of, run

TANK = 'forecast = ["1h", "6h"]\nmin = 0\ntime_to_limit = true'


@pytest.mark.parametrize("model", ["Auto()", "Trend()"])
def test_a_record_has_the_librarys_forecasts_and_the_time_until_the_tank_is_empty(model):
    t, y = sensors.tank()
    engine = engine_of(f'{TANK}\nmodel = "{model}"')
    last = run(engine, t, y)[0][-1]
    f = kf.filter(model, y, t, robust=True).final.forecast("6h")
    assert last.forecasts["6h"] == Forecast(f.forecast, f.lower, f.upper)
    left = last.time_to_limit
    assert left.earliest < 701 * 60 < left.latest
    assert left.seconds == pytest.approx(701 * 60, rel=0.05)
    assert b",forecast_1h_lower=" in as_line(last)

    loaded = engine_of(f'{TANK}\nmodel = "{model}"')
    saving.load(loaded, "s", saving.save(engine, "s"))
    assert loaded.streams["s"].estimate == engine.streams["s"].estimate == last


def test_a_limit_that_is_reached_or_not_in_sight_says_so():
    engine = engine_of(TANK)
    assert run(engine, *sensors.tank(1100))[0][-1].time_to_limit.seconds == 0
    calm = run(engine, *sensors.room(), "room")[0][-1]
    assert calm.time_to_limit.seconds == math.inf
    assert msgspec.json.decode(msgspec.json.encode(calm))["time_to_limit"]["seconds"] is None


def test_a_record_has_its_noise_and_no_forecasts_unless_they_are_asked_for():
    last = run(engine_of(), *sensors.tank())[0][-1]
    record = msgspec.json.decode(msgspec.json.encode(last))
    assert record["noise"] == pytest.approx(0.3, rel=0.2)
    assert record.keys().isdisjoint({"forecasts", "time_to_limit"})


def test_forecasts_keep_within_the_valid_range():
    last = run(engine_of('forecast = "1d"\nvalid = [0, 101]'), *sensors.tank())[0][-1]
    assert last.forecasts["1d"].mean == last.forecasts["1d"].lower == 0


def test_an_angle_is_forecast_within_its_turn():
    t, y = sensors.tank()
    last = run(engine_of('forecast = "6h"\nturn = 360'), t, (y - 50) % 360)[0][-1].forecasts["6h"]
    assert last.lower < last.mean == pytest.approx(344, abs=2)


def test_ahead_knows_that_a_morning_rise_will_turn_and_that_a_new_ramp_will_not():
    t = sensors.T + np.arange(0, 8 * sensors.DAY, 60)
    y = (
        20
        + 5 * np.sin(2 * np.pi * t / sensors.DAY)
        + np.random.default_rng(0).normal(0, 0.05, len(t))
    )
    ramp = 7 * 1440 + 900
    y[ramp:] += 0.2 * np.arange(len(t) - ramp)
    alerts = run(engine_of('max = 27\nahead = "6h"'), t, y)[1]
    warned, passed = (a for a in alerts if a.kind == "limit" and a.time > t[2 * 1440])
    assert "will pass its limit of 27" in warned.message
    assert t[ramp] < warned.time < passed.time - 20 * 60
