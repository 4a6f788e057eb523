"""A device that changes its unit."""

import msgspec
import numpy as np
import pytest

from streamkf.engine import saving
from streamkf.engine.units import SAME, conversion
from streamkf.plugins import Alert, Reading
from support import sensors
from support.engine import engine_of


@pytest.mark.parametrize(
    ("value", "source", "target", "expected"),
    [
        (69.8, "°F", "°C", 21),
        (32, "F", "degC", 0),
        (-196.6, "°F", "°C", -127),
        (300, "K", "°C", 26.85),
        (1.5, "kW", "W", 1500),
        (2, "MW", "mW", 2e9),
        (1500, "Wh", "KWH", 1.5),
        (1013, "mbar", "kPa", 101.3),
        (36, "km/h", "m/s", 10),
        (2, "m³", "L", 2000),
        (1e-20, "V", "mV", 1e-17),
    ],
)
def test_a_conversion_is_exact_to_the_readings_digits(value, source, target, expected):
    assert conversion(source, target).of(value) == expected


def test_spellings_are_the_same_and_other_quantities_have_no_way():
    assert conversion("° C", "Cel") is conversion("hPa", "mbar") is conversion("x", "X") is SAME
    assert conversion("W", "Wh") is conversion("mw", "W") is conversion("x", "y") is None


def readings(units):
    t, y = sensors.room(len(units))
    y = np.where(np.array(units) == "°F", y * 1.8 + 32, y).round(6)
    return [
        Reading("s", *pair, unit=u) for *pair, u in zip(y.tolist(), t.tolist(), units, strict=True)
    ]


def test_readings_in_a_new_unit_are_converted_to_the_streams_own():
    given = readings(["°C"] * 100 + ["°F"] * 50 + ["°C", "°F"] * 25)
    given[120].unit = ""  # It is in the last unit that was stated, also after a restart.
    first, second = engine_of("max = 30"), engine_of("max = 30")
    records = first.receive(given[:120])
    assert saving.load(second, "s", saving.save(first, "s"))
    records += second.receive(given[120:])
    plain = engine_of("max = 30").receive(readings(["°C"] * 200))
    assert msgspec.json.encode(records) == msgspec.json.encode(plain)


@pytest.mark.parametrize("more", ["", 'reorder = "5m"', "lag = 2", "counter = true"])
def test_a_unit_of_another_quantity_starts_the_stream_afresh_in_any_batches(more):
    given, found = readings([""] * 5 + ["V"] * 60 + ["%"] * 60 + ["‰"] * 5), set()
    for size in 1, 7, len(given):
        engine = engine_of(f"max = -1\n{more}")
        batches = (given[start : start + size] for start in range(0, len(given), size))
        records = [r for batch in batches for r in engine.receive(batch)] + engine.held_records()
        found.add(msgspec.json.encode(records))
    assert len(found) == 1
    alerts = [r for r in records if isinstance(r, Alert) and r.kind == "limit"]
    assert [alert.state for alert in alerts] == ["firing", "resolved", "firing"]
    assert alerts[1].message == "s starts afresh, in the unit %"
    own = [r for r in records if not isinstance(r, Alert) and r.stream == "s"]
    assert len(own) == len(given)
    assert [e.unit[0] for e in own[63:68]] == ["V", "V", "%", "%", "%"]
    assert [e.status for e in own[64:68:3]] == ["ok", "warmup"]


def test_a_fusion_converts_its_sensors_to_the_first_ones_unit():
    engine = engine_of('[[derived]]\nname = "d"\nfuse = ["s", "b"]')
    others = [msgspec.structs.replace(r, stream="b") for r in readings(["°F"] * 100)]
    pairs = zip(readings(["°C"] * 100), others, strict=True)
    last = engine.receive(reading for pair in pairs for reading in pair)[-1]
    assert (last.stream, last.unit, last.mean) == ("d", "°C", pytest.approx(20, abs=0.1))
