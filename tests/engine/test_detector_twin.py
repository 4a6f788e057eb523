"""The compiled detector and its peers agree with plain twins."""

import numpy as np
import pytest

import scenarios
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.engine.rules import Rule, parse_false_alarms
from support import sensors, twin_detector

KINDS = {"profile": "drift", **dict.fromkeys(("more", "long", "never", "stopped"), "cycle")}
HEALTHY = {
    **{kind: lambda kind=kind: scenarios.healthy(kind, 5, days=20) for kind in scenarios.HEALTHY},
    "room": lambda: sensors.room(6000),
    "fridge": lambda: sensors.fridge(8000),
    "pump": lambda: sensors.pump(1000),
    "solar": lambda: sensors.solar(40),
    "meter": lambda: sensors.meter(50),
    "office": lambda: sensors.office(200, step=3600),
}


def with_faults(y, rng):
    """Some of each kind, of all sizes and lengths."""
    y, size = y.astype(float), np.std(np.diff(y))
    for start in rng.integers(30, len(y), 8):
        part = y[start : start + int(10 ** rng.uniform(0, 2.8))]
        change = size * 10 ** rng.uniform(0, 2) * rng.choice([-1, 1])
        faults = change, change * np.linspace(0, 1, len(part)), change * rng.normal(size=len(part))
        part[:] = [*(part + fault for fault in faults), part[0]][rng.integers(4)]
    return y


def field(stream, name, kind=np.float64):
    layout, _ = stream.group.sections["change_monitor"]
    return layout.split(stream.section("change_monitor"))[name].view(kind)


@pytest.mark.parametrize("false_alarms", ["1/month", "1/day"])
@pytest.mark.parametrize("kind", HEALTHY)
def test_the_detector_finds_what_its_twin_does(kind, false_alarms):
    t, y = HEALTHY[kind]()
    y = with_faults(y, np.random.default_rng(len(kind + false_alarms)))
    seconds = parse_false_alarms(false_alarms)
    engine = Engine(
        [Rule(seconds_between_false_alarms=seconds, unguessed={"codes", "angle"})], print
    )
    results = engine.receive(Readings.of([Reading("s", *pair) for pair in zip(y, t, strict=True)]))
    found = [
        (place, alert.kind if alert.state == "firing" else "end")
        for place, alert in results.alerts
        if alert.ending != "replaced"
    ]

    twin, names = twin_detector.Detector(seconds), results.rows.dtype.names
    troubles = (twin.observe(dict(zip(names, row, strict=True))) for row in results.rows.tolist())
    assert found == [(place, KINDS.get(each, each)) for place, each in enumerate(troubles) if each]
    assert found

    stream, features = engine.streams["s"], [*twin_detector.FEATURES, twin_detector.ERROR]
    origin = field(stream, "tracker.origin")[0]
    bars = field(stream, "bars.now.bar", np.float32)[: len(features)].astype(float)
    bars[:6] += origin * np.array([1, -1] * 3)
    expected = [twin.bars.bar[feature] for feature in features]
    np.testing.assert_allclose(bars, expected, rtol=1e-4, atol=1e-5 * np.ptp(y))


def test_the_distance_from_peers_is_that_of_three_ridge_regressions():
    """Each is on two of the three best-correlated streams. The smallest error counts."""
    rng, hours = np.random.default_rng(0), 1000
    levels = rng.normal(size=(hours, 1)) * rng.uniform(1, 9, 6) + rng.normal(size=(hours, 6))
    levels[-9:, 0] += 15
    engine = Engine([], print)
    # Each level is sent for a whole hour, and the median of three shows it from the second reading.
    engine.receive(
        Readings.of(
            [
                Reading(f"s{k}", levels[min((step + 1) // 4, hours - 1), k], 900.0 * step)
                for step in range(4 * hours + 1)
                for k in range(6)
            ]
        )
    )
    correlation, covariance = np.corrcoef(levels.T), np.cov(levels.T)
    peers = np.argsort(-np.abs(correlation[0]))[1:4]
    away = np.average(levels, 0, (5 / 6) ** np.arange(hours)[::-1]) - levels.mean(0)
    errors = []
    for pair in peers[[0, 1]], peers[[0, 2]], peers[[1, 2]]:
        among = covariance[np.ix_(pair, pair)] * (1 + 0.1 * np.eye(2))
        errors.append(away[0] - away[pair] @ np.linalg.solve(among, covariance[0, pair]))
    assert engine.streams["s0"].guesses.peers == tuple(f"s{k}" for k in peers)
    assert field(engine.streams["s0"], "peers.error")[0] == pytest.approx(min(errors), rel=0.01)
