"""The setting `states`, which publishes a model's states as streams."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import streamkf as kf
from streamkf.engine import saving
from streamkf.errors import ConfigError
from streamkf.plugins import Estimate, Reading
from streamkf.settings.loading import load_settings
from support.engine import ListEngine, engine_of
from support.skips import ROOT

RNG = np.random.default_rng(0)
T = 1.7e9 + 60.0 * np.arange(200)
Y = 0.01 * (T - T[0]) + RNG.normal(size=200)
TREND = 'model = "Trend()"\nrobust = false\nstates = ["slope", "level"]'


def readings(name, y, unit=""):
    return [Reading(name, *pair, unit=unit) for pair in zip(y.tolist(), T.tolist(), strict=False)]


def of(records, name, field):
    return [getattr(r, field) for r in records if isinstance(r, Estimate) and r.stream == name]


def engine_from(tmp_path, text, reject=pytest.fail, **more):
    (path := tmp_path / "s.toml").write_text(text)
    settings = load_settings(path)
    return ListEngine(settings.rules, reject, settings.derived, **more)


def test_each_estimate_is_followed_by_the_states_that_the_library_gives():
    y = np.where(np.arange(200) == 50, np.nan, Y)
    records, expected = (
        engine_of(TREND).receive(readings("tank", y, "L")),
        kf.filter(kf.Trend(), y, T),
    )
    assert [r.stream for r in records[:4]] == ["tank", "tank/slope", "tank/level", "tank"]
    for state, unit in ("level", "L"), ("slope", "L/s"):
        known = np.where(np.isnan(expected.states_sd[state]), np.nan, expected.states[state])
        assert_array_equal(of(records, f"tank/{state}", "mean"), known)
        assert_array_equal(of(records, f"tank/{state}", "sd"), expected.states_sd[state])
        assert set(of(records, f"tank/{state}", "unit")) == {unit}
    assert of(records, "tank/slope", "status") == of(records, "tank", "status")
    assert records[-2].lower < 0.01 < records[-2].upper < 0.0102


def test_they_depend_on_no_batching_and_come_back_with_a_saved_stream():
    given = [r for pair in zip(readings("a", Y), readings("b", -Y), strict=True) for r in pair]
    expected = engine_of(TREND).receive(given)
    first, second = engine_of(TREND), engine_of(TREND)
    found = [record for reading in given[:101] for record in first.receive([reading])]
    assert saving.names(first) == ["a", "b"]
    for name in saving.names(first):
        assert saving.load(second, name, saving.save(first, name))
    assert repr(second.streams["a/slope"].estimate) == repr(first.streams["a/slope"].estimate)
    assert repr(found + second.receive(given[101:])) == repr(expected)
    second.forget("a")
    assert list(second.streams) == ["b", "b/slope", "b/level"]


@pytest.mark.parametrize("defer", [False, True])
def test_the_thermistor_gives_degrees(tmp_path, defer):
    engine = engine_from(
        tmp_path,
        f'''modules = ["{ROOT}/examples/modules/thermistor.py"]
        [[stream]]
        match = "ohms"
        model = """Extended(transition="thermistor:hold", observation="thermistor:ohms",
          state_cov=1e-6, obs_cov=400, initial_mean=20, initial_cov=100)"""
        states = [{{ state = "state_0", name = "temperature", unit = "°C" }}]''',
        defer=defer,
    )
    ohms = 10_000 + 20 * RNG.normal(size=100)  # It has 10 kΩ at 25 °C.
    records = engine.receive(readings("ohms", ohms, "Ω")) + engine.waiting_records()
    assert len(of(records, "ohms/temperature", "mean")) == 100
    last = engine.streams["ohms/temperature"].estimate
    assert (last.unit, last.mean) == ("°C", pytest.approx(25, abs=0.05))
    assert 0.005 < last.sd < 0.05
    assert_allclose([last.mean - last.lower, last.upper - last.mean], 1.959964 * last.sd, rtol=1e-6)


def test_a_regression_publishes_its_coefficients_by_the_names_of_its_inputs(tmp_path):
    engine = engine_from(
        tmp_path,
        """[[derived]]
        name = "house"
        regress = "gas"
        on = ["out/cold"]
        model = "Level(discount=1) + Regression(1, discount=1)"
        robust = false
        states = ["level", "out/cold"]""",
    )
    cold = RNG.normal(10, 3, 200)
    gas = 5 + 2 * cold + RNG.normal(size=200)
    pairs = zip(readings("out/cold", cold), readings("gas", gas), strict=True)
    records = engine.receive(reading for pair in pairs for reading in pair)
    count = len(of(records, "house", "mean"))
    found = [of(records, f"house/{name}", "mean")[-1] for name in ("out/cold", "level")]
    assert count >= 199
    assert_allclose(found, np.polyfit(cold[-count:], gas[-count:], 1), rtol=1e-6)


def test_a_sensor_keeps_a_name_that_a_state_would_take(tmp_path):
    errors = []
    engine = engine_from(tmp_path, f'[[stream]]\nmatch = "a"\n{TREND}', errors.append)
    records = engine.receive(readings("a/slope", Y[:3]) + readings("a", Y[:3]))
    assert of(records, "a/slope", "value") == Y[:3].tolist()
    assert len(of(records, "a/level", "mean")) == 3
    assert "Rename one" in str(errors[0])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ('states = ["level"]', "Auto.. has none. Name a model"),
        ('model = "Trend()"\nstates = ["slop"]', "Did you mean slope"),
        ('model = "Trend()"\nstates = ["slope", "slope"]', "a name of its own"),
        ('model = "Trend()"\nstates = [{ state = "slope", name = "#" }]', "no . or #"),
        ('model = "Trend()"\nstates = [{ state = "slope", units = "m" }]', "units"),
    ],
)
def test_a_wrong_entry_names_its_fix(keys, words):
    with pytest.raises(ConfigError, match=words):
        engine_of(keys)
