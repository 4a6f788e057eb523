"""One event is one alert, and a healthy stream has next to none."""

import re

import numpy as np
import pytest
from scipy.signal import lfilter

from streamkf.engine.engine import Engine
from streamkf.engine.records import Alert, Reading
from streamkf.engine.rules import Rule, parse_false_alarms


def alerts(values, seconds=60, rules=()):
    readings = [Reading("tank", float(v), seconds * i) for i, v in enumerate(values)]
    return [r for r in Engine(rules, pytest.fail).receive(readings) if isinstance(r, Alert)]


def firing(values, seconds=60, rules=()):
    """Each alert's kind, and the reading at which it was decided."""
    found = alerts(values, seconds, rules)
    return [(alert.kind, alert.time // seconds) for alert in found if alert.state == "firing"]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def with_event(event, lasting=0.0, seed=0):
    return noise(400, seed) + np.r_[np.zeros(300), event, np.full(100 - len(event), lasting)]


@pytest.mark.parametrize("unit", [1e-12, 1, -1e12])
@pytest.mark.parametrize(
    ("event", "lasting", "expected"),
    [
        ([10], 0, ("spike", 301)),
        ([-30, -30], 0, ("spike", 302)),
        ([1e200], 0, ("spike", 301)),
        ([], 8, ("shift", 302)),
        ([], -1e6, ("shift", 302)),
        ([10, 40], 160, ("shift", 302)),
    ],
)
def test_an_event_is_one_alert_in_any_unit(event, lasting, expected, unit):
    assert firing(unit * (50 + with_event(event, lasting))) == [expected]


def test_a_small_step_is_nearly_always_one_alert():
    outcomes = [[kind for kind, _ in firing(with_event([], 5, seed))] for seed in range(100)]
    assert outcomes.count(["shift"]) >= 93


def test_an_alert_says_what_happened_and_resolves_under_its_id():
    fired, resolved = alerts(3.17 + 0.05 * with_event([], 17))
    words = r"tank rose from 3.1\d to about 4.0\d; it usually stays within 0.1\d"
    assert re.fullmatch(words, fired.message)
    assert (resolved.id, resolved.state) == (fired.id, "resolved")
    assert re.fullmatch(r"tank has settled at about 4.0\d", resolved.message)


def test_a_new_incident_has_a_new_id_and_the_same_readings_the_same_ids():
    values = np.r_[with_event([20]), with_event([20, 0, 0, 20], seed=1)]
    ids = [alert.id for alert in alerts(values)]
    assert ids[0] == ids[1] != ids[2] == ids[3]
    assert ids == [alert.id for alert in alerts(values)]


def test_a_step_on_a_steep_ramp_is_found_and_the_ramp_is_not():
    assert firing(100 * np.arange(400) + with_event([], 15)) == [("shift", 302)]


@pytest.mark.parametrize(("level", "other"), [(21.4, 21.5), (0, 1), (3, 4), (1013.2, 1013.1)])
@pytest.mark.parametrize("length", [1, 50])
def test_one_count_on_a_constant_stream_is_no_alert(level, other, length):
    assert firing([level] * 200 + [other] * length + [level] * 50) == []


@pytest.mark.parametrize("level", [0, 20])
def test_a_constant_stream_that_really_moves_alerts(level):
    assert firing([level] * 200 + [level + 10] * 50) == [("shift", 202)]


def test_nothing_alerts_in_warm_up():
    assert firing(np.r_[noise(10), 1000 + noise(50)]) == []


MONTH = 8766  # Readings, 5 minutes apart.
HEALTHY = {
    "gaussian": (1, lambda rng, n: rng.normal(size=n)),
    "heavy tails": (3, lambda rng, n: rng.standard_t(4, n)),
    "rounded": (1, lambda rng, n: rng.normal(20.3, 0.2, n).round()),
    "wandering": (1, lambda rng, n: lfilter([1], [1, -0.9], rng.normal(size=n))),
    "daily": (1, lambda rng, n: 10 * np.sin(np.arange(n) * np.pi / 144) + rng.normal(size=n)),
}


@pytest.mark.parametrize("kind", HEALTHY)
def test_healthy_streams_are_quiet(kind):
    a_month, simulate = HEALTHY[kind]
    streams = [simulate(np.random.default_rng(seed), 2 * MONTH) for seed in range(6)]
    assert sum(len(firing(values, 300)) for values in streams) <= 12 * a_month


def test_false_alarms_is_a_rate_in_time():
    daily = [Rule(seconds_between_false_alarms=parse_false_alarms("1/day"))]
    assert 6 <= len(firing(noise(MONTH), 300, daily)) <= 30
    assert len(firing(noise(MONTH), 1, daily)) <= 1
