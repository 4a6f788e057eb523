"""Two real sensor logs. The glitches in their SOURCES.md are model-labelled."""

import json
from collections import defaultdict

import numpy as np
import pytest

from support.processes import json_lines, of_type, streamkf, until
from support.skips import shared

PI_GLITCHES = {"temp": [789, 1299, 2913, 3006], "humidity": [789, 2055, 2913, 3393]}


def by_stream(estimates):
    streams = defaultdict(list)
    for estimate in estimates:
        streams[estimate["stream"]].append(estimate)
    return streams


def column(estimates, field):
    return np.array([estimate[field] for estimate in estimates], float)


def coverage(estimates):
    lower, value, upper = (column(estimates[20:], name) for name in ("lower", "value", "upper"))
    return np.mean((lower <= value) & (value <= upper))


async def test_the_pi_log_through_mosquitto(broker, daemon):
    path = shared("payloads/real/pi_three_devices.jsonl")
    lines = path.read_text().splitlines()
    out = await broker.subscribe("streamkf/estimate/#")
    running = await daemon(f"{broker.url}/#")
    await broker.publish("pi", lines, "-q", "1")
    await until(lambda: out.out.count(b'"status"') == 20_000 and out.out.endswith(b"\n"))
    assert await running.metric("readings_total") == 20_000

    streams = by_stream(out.records("estimate"))
    assert len(streams) == 15
    for field, numbers in PI_GLITCHES.items():
        for number in numbers:
            message = json.loads(lines[number - 1])
            estimates = streams[f"pi/{message['device_id']}/data/{field}"]
            at = column(estimates, "time").tolist().index(message["ts"])
            assert estimates[at]["status"] == "outlier"
            assert np.ptp(column(estimates[at - 1 : at + 2], "mean")) < 0.5
    for name, estimates in streams.items():
        assert 0.92 < coverage(estimates) < 0.98, name
        if name.endswith(("temp", "humidity")):  # Rounding to 0.1 alone has an sd of 0.029.
            assert column(estimates[20:], "sd").min() > 0.02, name


def test_the_park_log_through_filter():
    result = streamkf("filter", shared("payloads/real/qeop_node.csv"), "--format", "jsonl")
    streams = by_stream(of_type(json_lines(result.stdout), "estimate"))
    assert (result.returncode, result.stderr) == (0, b"")
    assert [len(estimates) for estimates in streams.values()] == [4359] * 8
    assert streams["Temperature"][0]["time"] == 1488292888
    for name, at, margin in [
        ("Temperature", 977, 5),
        ("Temperature", 978, 5),
        ("Atmospheric Pressure", 2304, 1),
    ]:
        glitch, before = streams[name][at], streams[name][at - 2]
        assert (glitch["value"], glitch["status"]) == (0, "outlier")
        assert glitch["mean"] == pytest.approx(before["mean"], abs=margin)
    for name, estimates in streams.items():
        assert coverage(estimates) > 0.9, name
        assert column(estimates[20:], "sd").min() > 0, name
