"""One event is one alert, and a healthy stream has next to none."""

import re

import numpy as np
import pytest

import quality
import scenarios
from streamkf.engine.records import Alert, Reading
from streamkf.engine.rules import Rule, parse_false_alarms
from support.engine import ListEngine


def alerts(values, seconds=60, rules=()):
    readings = [Reading("tank", float(v), seconds * i) for i, v in enumerate(values)]
    return [r for r in ListEngine(rules, pytest.fail).receive(readings) if isinstance(r, Alert)]


def incidents(values, seconds=60, rules=()):
    """Each one's last kind, and the reading at which it was first told."""
    found = {}
    for alert in alerts(values, seconds, rules):
        found[alert.id] = alert.kind, found.get(alert.id, (0, alert.time // seconds))[1]
    return list(found.values())


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def with_event(event, lasting=0.0, seed=0, at=300):
    return noise(at + 100, seed) + np.r_[np.zeros(at), event, np.full(100 - len(event), lasting)]


@pytest.mark.parametrize("kind", scenarios.HEALTHY)
def test_healthy_streams_are_quiet(kind):
    assert quality.alerts_a_month(kind, range(200, 212)) <= scenarios.HEALTHY[kind][0]


def test_faults_are_found_in_time_and_named():
    results = [quality.detection(kind, range(200, 240)) for kind in scenarios.FAULTS]
    found, named, _, records = np.transpose(results)
    assert found.min() >= 0.95
    assert named.min() >= 0.9
    assert records.mean() <= 2


def test_estimates_are_near_the_oracles():
    cases = [(order, ratio) for order, ratios in quality.RATIOS.items() for ratio in ratios[::2]]
    errors = [quality.error_over_oracle(*case, range(200, 202)) for case in cases]
    assert np.mean(errors) <= 1.06
    assert max(errors) <= 1.15


@pytest.mark.parametrize("unit", [1e-12, 1, -1e12])
@pytest.mark.parametrize(
    ("event", "lasting", "kind", "wait"),
    [
        ([10], 0, "spike", 1),
        ([-30, -30], 0, "spike", 2),
        ([1e200], 0, "spike", 1),
        ([], 8, "shift", 2),
        ([], -1e6, "shift", 2),
        ([10, 40], 160, "shift", 2),
    ],
)
def test_an_event_is_one_alert_in_any_unit(event, lasting, kind, wait, unit):
    """It is told at once, but on a young stream only when its kind is known."""
    grown, young = (unit * (50 + with_event(event, lasting, at=at)) for at in (1000, 300))
    assert incidents(grown) == [(kind, 1000)]
    fired = [(a.kind, a.time // 60) for a in alerts(young) if a.state == "firing"]
    assert fired == [(kind, 300 + wait)]


def test_a_small_step_is_nearly_always_one_alert():
    outcomes = [[kind for kind, _ in incidents(with_event([], 5, seed))] for seed in range(100)]
    assert outcomes.count(["shift"]) >= 93


def test_an_alert_says_what_happened_is_renamed_and_resolves_under_one_id():
    first, renamed, resolved = alerts(3.17 + 0.05 * (noise(1400) + 17 * (np.arange(1400) >= 1000)))
    habit = r"; it is usually between 3.0\d and 3.2\d"
    assert re.fullmatch(rf"tank jumped from 3.1\d to 4.0\d{habit}", first.message)
    words = rf"tank rose from 3.1\d to about [34].\d\d in the last 3 minutes{habit}"
    assert re.fullmatch(words, renamed.message)
    assert re.fullmatch(
        r"tank has settled at about [34].\d\d, which is its new normal", resolved.message
    )
    assert [a.severity for a in (first, renamed, resolved)] == ["info", "warning", "warning"]
    assert (renamed.since, renamed.seconds, resolved.ending) == (first.time, 180, "adopted")
    figures = renamed.reference, renamed.value, renamed.usual_low, renamed.usual_high
    assert figures == pytest.approx((3.17, 4.02, 3.05, 3.29), abs=0.1)
    assert [(a.id, a.kind, a.state) for a in (first, renamed, resolved)] == [
        (first.id, "spike", "firing"),
        (first.id, "shift", "firing"),
        (first.id, "shift", "resolved"),
    ]


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        (
            "drift",
            r"has drifted (up|down) from \d\d.\d to about \d\d.\d in the last \d\d minutes; "
            r"it is usually between 4\d.\d and 5\d.\d",
        ),
        (
            "noise",
            r"has become noisy in the last 32 minutes: it now varies by [23].\d, "
            r"where it used to vary by 1.\d",
        ),
        (
            "stuck",
            r"has been stuck at \d\d.\d+ for \d minutes; "
            r"a value usually lasts up to about 60 seconds",
        ),
    ],
)
def test_each_kind_is_told_in_the_sensors_units(kind, words):
    assert re.search(words, quality.run(*scenarios.faulty(kind, 1))[1][-1].message)


def test_a_stream_without_stamps_is_told_in_readings():
    readings = [Reading("s", value) for value in np.r_[noise(300), np.full(9, 0.3)].tolist()]
    (alert,) = (r for r in ListEngine([], pytest.fail).receive(readings) if isinstance(r, Alert))
    assert re.match(r"s has been stuck at 0.3 for \d readings", alert.message)
    assert alert.since is alert.seconds is None


@pytest.mark.parametrize("seed", range(6))
def test_no_figure_of_an_alert_lies_outside_the_readings(seed):
    """These are bounded, and move so that a filter's trend or a margin would overshoot."""
    rng, count = np.random.default_rng(seed), 6000
    daily = 50 + 70 * np.sin(2 * np.pi * np.arange(count) / 144) + rng.normal(0, 1, count)
    faults = np.repeat(rng.choice([0, 0, 0, 0, 0, 0, 200, -200, 30], count // 100), 100)
    found = alerts(np.clip(daily + faults * (np.arange(count) > 1500), 0, 100), 600)
    figures = [f for a in found for f in (a.value, a.reference, a.usual_low, a.usual_high)]
    figures = [figure for figure in figures if figure is not None]
    assert len(figures) > 4
    assert 0 <= min(figures) <= max(figures) <= 100


def test_a_stuck_sensor_resolves_only_once_it_moves():
    fired, resolved = alerts(np.r_[noise(300), np.full(500, 0.3), noise(100, 1)])
    assert (fired.kind, resolved.time // 60) == ("stuck", 819)


def test_a_new_incident_has_a_new_id_and_the_same_readings_the_same_ids():
    values = np.r_[with_event([20]), with_event([60, 0, 0, 60], seed=1)]
    ids = [alert.id for alert in alerts(values)]
    assert ids[0] == ids[1] != ids[2] == ids[3]
    assert ids == [alert.id for alert in alerts(values)]


def test_one_absurd_reading_does_not_hide_a_later_fault():
    values = np.r_[with_event([1e30]), noise(3000, 1), with_event([], 500, seed=2)]
    assert incidents(values) == [("spike", 301), ("shift", 3700)]


def test_a_step_on_a_steep_ramp_is_found_and_the_ramp_is_not():
    assert incidents(100 * np.arange(400) + with_event([], 15)) == [("shift", 302)]


@pytest.mark.parametrize(
    ("level", "other"), [(21.4, 21.5), (0, 1), (0, 0.1), (0.5, 0), (3, 4), (1013.2, 1013.1)]
)
@pytest.mark.parametrize("length", [1, 50])
def test_one_count_on_a_constant_stream_is_no_alert(level, other, length):
    assert incidents([level] * 200 + [other] * length + [level] * 50) == []


@pytest.mark.parametrize("level", [0, 20])
def test_a_constant_stream_that_really_moves_alerts(level):
    assert incidents([level] * 200 + [level + 10] * 50) == [("shift", 202)]


def test_a_stream_that_sends_only_changes_is_quiet():
    rng = np.random.default_rng(0)
    t = np.arange(30 * 1440) * 60.0
    y = np.round(20 + np.sin(t * 2 * np.pi / 86400) + np.cumsum(rng.normal(0, 0.005, len(t))), 1)
    sent = np.r_[True, np.diff(y) != 0]
    estimates, fired = quality.run(t[sent], y[sent])
    assert len(fired) <= 3
    assert 0.005 < np.median([e.sd for e in estimates[20:]]) < 0.2


def test_nothing_alerts_in_warm_up():
    assert incidents(np.r_[noise(10), 1000 + noise(50)]) == []
    assert incidents(np.r_[noise(14), 1000, noise(40)]) == []


def test_the_message_of_an_absurd_reading_has_that_reading():
    assert alerts(with_event([1e300], at=1000))[0].value == 1e300


@pytest.mark.parametrize("seconds", [0.1, 3600])
def test_a_month_is_a_month_at_any_rate(seconds):
    months = 100_000 * seconds / scenarios.MONTH
    assert len(incidents(noise(100_000), seconds)) <= months


def test_false_alarms_sets_how_much_it_takes():
    often = [Rule(seconds_between_false_alarms=parse_false_alarms("1/hour"))]
    assert (
        len(incidents(noise(8766), 300)) <= 1 < 10 <= len(incidents(noise(8766), 300, often)) <= 730
    )
