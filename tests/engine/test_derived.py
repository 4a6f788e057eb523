"""Fusion, regression on other streams, and the lagged smoother, from a settings file."""

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamkf as kf
from streamkf.engine.records import Alert, Estimate, Reading
from streamkf.errors import ConfigError
from streamkf.settings.loading import load_settings
from support.engine import ListEngine

FUSE = '[[derived]]\nname = "room"\nfuse = ["a", "b", "c"]\n'
REGRESS = '[[derived]]\nname = "fit"\nregress = "power"\non = ["flow", "head"]\n'


@pytest.fixture
def run(tmp_path):
    def run(text, readings, batch=None, reject=pytest.fail):
        (tmp_path / "s.toml").write_text(text)
        settings = load_settings(tmp_path / "s.toml")
        engine, size = ListEngine(settings.rules, reject, settings.derived), batch or 10**9
        starts = range(0, len(readings), size)
        return [record for i in starts for record in engine.receive(readings[i : i + size])]

    return run


def columns(records, stream, *fields):
    mine = [r for r in records if isinstance(r, Estimate) and r.stream == stream]
    return np.array([[getattr(r, field) for field in fields] for r in mine]).T


def firing(records, stream):
    """The last firing record of each incident."""
    alerts = [
        r for r in records if isinstance(r, Alert) and (r.stream, r.state) == (stream, "firing")
    ]
    return list({alert.id: alert for alert in alerts}.values())


def sensors(seed=0, ends=(6000, 6000, 6000), step=0):
    """Each has its own rate, noise and offset. The offsets average zero."""
    rng = np.random.default_rng(seed)
    truth = 20 + np.cumsum(rng.normal(0, 0.01, 6000)) + step * (np.arange(6000) >= 5000)
    kinds = zip("abc", (7, 1, 3), (0.05, 1.0, 0.2), (0.7, -2.0, 1.3), ends, strict=True)
    readings = [
        Reading(name, float(truth[t]) + offset + rng.normal(0, noise), 10.0 * t)
        for name, every, noise, offset, end in kinds
        for t in range(0, end, every)
    ]
    return truth, sorted(readings, key=lambda reading: reading.time)


@pytest.mark.parametrize("seed", range(3))
def test_fusion_learns_each_noise_and_offset_and_beats_every_sensor(run, seed):
    truth, readings = sensors(seed)
    records = run(FUSE, readings)
    time, mean, sd = columns(records, "room", "time", "mean", "sd")[:, 3000:]
    error = mean - truth[(time / 10).astype(int)]
    own_time, own = columns(records, "a", "time", "mean")
    held = own[np.searchsorted(own_time, time, "right") - 1] - truth[(time / 10).astype(int)]
    assert error.std() < 1.05 * held.std()
    assert abs(error.mean()) < 0.04
    assert 0.88 < np.mean(np.abs(error) < 1.96 * sd) < 0.999
    assert not firing(records, "room")


def test_fusion_carries_on_without_a_jump_when_its_best_sensors_die(run):
    truth, readings = sensors(ends=(3000, 6000, 4000), step=8)
    records = run(FUSE, readings)
    time, mean, sd = columns(records, "room", "time", "mean", "sd")
    error = mean - truth[(time / 10).astype(int)]
    assert abs(error[(time > 31_000) & (time < 40_000)].mean()) < 0.08
    assert abs(error[time > 52_000].mean()) < 0.15
    assert sd[-1] > 2 * sd[time < 30_000][-1]
    assert [(alert.kind, alert.time // 100) for alert in firing(records, "room")] == [
        ("shift", 500)
    ]


def test_a_sensor_that_joins_late_or_lags_a_little_is_taken(run):
    truth, readings = sensors()
    readings = [r for r in readings if r.stream != "c" or r.time > 20_000]
    for reading in readings:
        reading.time -= 5 * (reading.stream == "c")
    records = run(FUSE, readings)
    assert "late" not in columns(records, "room", "status")[0]
    assert columns(records, "room", "mean")[0, -1] == pytest.approx(truth[-1], abs=0.12)
    assert not firing(records, "room")


def pump(order, timed=True):
    """From row 1500 it needs 3 more for the same work, which its own wide swings hide."""
    rng = np.random.default_rng(0)
    flow, head = rng.uniform(10, 50, 2000), rng.uniform(100, 120, 2000)
    power = 5 + 2 * flow + 0.5 * head + rng.normal(0, 0.2, 2000) + 3 * (np.arange(2000) >= 1500)
    values = {"flow": flow, "head": head, "power": power}
    return [
        Reading(name, values[name][t].item(), 60.0 * t if timed else None)
        for t in range(2000)
        for name in order.split()
    ]


@pytest.mark.parametrize("order", ["flow head power", "power flow head", "flow power head"])
@pytest.mark.parametrize("timed", [True, False])
def test_regression_pairs_a_row_in_any_order_and_alerts_when_the_relation_breaks(run, order, timed):
    records = run(REGRESS, pump(order, timed))
    value, forecast = columns(records, "fit", "value", "forecast")
    assert len(value) == 2000
    assert np.std((value - forecast)[100:1500]) < 0.22
    assert np.std((value - forecast)[1520:]) < 0.22
    (alert,) = firing(records, "fit")
    assert (alert.kind, alert.usual_low) == ("shift", None)
    assert np.abs(value[1500:1510] - alert.value).min() < 1e-9
    assert np.abs(forecast[1500:1510] - alert.reference).min() < 0.5
    assert not firing(records, "power")


def test_regression_holds_an_input_that_comes_seldom(run):
    readings = [r for r in pump("head flow power") if r.stream != "head" or r.time == 0]
    time = columns(run(REGRESS, readings), "fit", "time")[0]
    assert_allclose(time, 60 * np.arange(2000))


@pytest.mark.parametrize("model", ["Auto()", "Trend()", "Spline(1e6)"])
def test_a_lag_gives_the_fixed_lag_smoother_on_a_stream_of_its_own(run, model):
    rng = np.random.default_rng(0)
    t, y = np.cumsum(rng.uniform(5, 15, 200)), np.cumsum(rng.normal(size=200))
    y[50], y[90] = np.nan, 500
    readings = [Reading("a", *pair) for pair in zip(y.tolist(), t.tolist(), strict=True)]
    records = run(f'[[stream]]\nmatch = "a"\nlag = 6\nmodel = "{model}"', readings)
    r = kf.smooth(model, y, t, robust=True, lag=6)
    got = columns(records, "a/smoothed", "time", "value", "mean", "sd", "rate")
    assert_allclose(got, np.array([t, y, r.mean, r.sd, r.rate])[:, :-6], rtol=1e-12)


def test_batches_change_nothing_and_derived_streams_build_on_each_other(run):
    text = FUSE + 'lag = 2\n[[derived]]\nname = "fit"\nregress = "b"\non = ["room"]\n'
    readings = sensors()[1][:600]
    whole, in_threes = (msgspec.json.encode(run(text, readings, batch)) for batch in (None, 3))
    assert whole == in_threes
    assert b'"room/smoothed"' in whole
    assert b'"fit"' in whole


def test_a_reading_may_not_take_a_derived_name(run):
    refused = []
    assert not run(FUSE, [Reading("room", 1.0)], reject=refused.append)
    assert [error.reason for error in refused] == ["bad_name"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[[derived]]\nname = "x"\nfuse = ["a"]', "two streams or more"),
        ('[[derived]]\nname = "x"\nregress = "a"', "on = "),
        ('[[derived]]\nname = "x"\nfuse = ["a", "x"]', "named twice"),
        ('[[derived]]\nname = "x"\nfuse = ["a", "b/+"]', "wildcard"),
        ('[[derived]]\nname = "x"\nfuse = ["a", "room"]\n' + FUSE, "Move it above"),
        ('[[derived]]\nname = "x"\nfuze = []', "Did you mean fuse"),
        (FUSE + FUSE, "a name of its own"),
        (REGRESS + 'model = "Regression(3)"', "3 Regression inputs, and the stream is given 2"),
        ('[[stream]]\nmatch = "a"\nlag = -1', "lag is -1"),
    ],
)
def test_a_wrong_table_is_refused(run, text, words):
    with pytest.raises(ConfigError, match=words):
        run(text, [])
