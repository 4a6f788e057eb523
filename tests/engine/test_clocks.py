"""Stamps that are late, repeated, out of order, or from a clock that is wrong."""

import msgspec
import numpy as np
import pytest

import streamkf as kf
from streamkf.engine.records import Alert, Estimate, Reading
from streamkf.engine.rules import Derived, Rule
from support.engine import ListEngine

T, YEAR = 1766300000.0, 365 * 86400.0
TIMES = T + 10.0 * np.arange(600)
TRUTH = 20 + 0.002 * (TIMES - T)
VALUES = TRUTH + np.random.default_rng(0).normal(0, 0.1, 600)
RULES = [Rule(), Rule(model=kf.Trend(half_life="10m") + kf.Seasonal("1h", harmonics=1))]


def run(times, values=VALUES, rule=RULES[0], arrived=False, live=False):
    """With `live`, they arrive ten seconds apart, and else all at once."""
    engine = ListEngine([rule], pytest.fail)
    readings = [
        Reading("s", float(v), float(t), arrived) for v, t in zip(values, times, strict=True)
    ]
    if not live:
        return engine.receive(readings) + engine.held_records()
    return [r for i, each in enumerate(readings) for r in engine.receive([each], 10.0 * i)]


def estimates(records, stream="s"):
    return [r for r in records if isinstance(r, Estimate) and r.stream == stream]


def unused(records):
    return [i for i, e in enumerate(estimates(records)) if e.status in ("late", "duplicate")]


def assert_unspoilt(records, start):
    assert not [record for record in records if isinstance(record, Alert)]
    after = estimates(records)[start:]
    assert np.abs([e.mean for e in after] - TRUTH[start:]).max() < 0.2
    assert np.median([e.rate for e in after]) == pytest.approx(0.002, rel=0.2)
    assert max(e.upper - e.lower for e in after) < 0.8


@pytest.mark.parametrize("stamp", [0.0, T + YEAR, T + 4 * 3600, 4e9])
@pytest.mark.parametrize(
    "rule", [*RULES, Rule(counter=True), Rule(lag=4), Rule(bayes_threshold=1e-4)]
)
def test_after_one_wild_stamp_the_stream_is_as_if_it_had_never_come(stamp, rule):
    spoilt = run(np.where(np.arange(600) == 300, stamp, TIMES), rule=rule)
    clean = run(np.delete(TIMES, 300), np.delete(VALUES, 300), rule)
    assert estimates(spoilt)[300].time == stamp
    encode = msgspec.json.encode
    assert encode(estimates(spoilt)[301:]) == encode(estimates(clean)[300:])
    lagged, expected = estimates(spoilt, "s/smoothed"), estimates(clean, "s/smoothed")
    assert encode(lagged[-250:]) == encode(expected[-250:])


@pytest.mark.parametrize("stamp", [0.0, T + YEAR])
def test_a_wild_first_stamp_is_soon_put_behind(stamp):
    records = run(np.where(np.arange(600) == 0, stamp, TIMES))
    assert unused(records) == ([1, 2, 3, 4] if stamp else [])
    assert_unspoilt(records, 100)


def test_a_wild_stamp_spoils_no_derived_stream():
    explained = Rule(model=kf.Level() + kf.Regression(1), inputs=1)
    derived = [Derived("fused", ("a", "b"), Rule()), Derived("explained", ("a", "b"), explained)]
    readings = [Reading(n, v, t) for v, t in zip(VALUES, TIMES, strict=True) for n in "ab"]
    readings[600].time += YEAR
    records = ListEngine([], pytest.fail, derived).receive(readings)
    for name in ("fused", "explained"):
        assert {e.status for e in estimates(records, name)[100:]} <= {"ok", "outlier"}
        assert estimates(records, name)[-1].mean == pytest.approx(TRUTH[-1], abs=0.3)


def test_a_real_gap_and_an_old_backlog_are_taken_at_their_own_times():
    times = TIMES - 10 * YEAR + YEAR * (np.arange(600) >= 300)
    f = kf.Filter()
    expected = [f.update(*reading).mean for reading in zip(VALUES, times, strict=True)]
    assert [e.mean for e in estimates(run(times))] == expected


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("slip", [TIMES[300], YEAR, 86400])
def test_a_clock_that_is_reset_for_good_costs_four_readings(slip, rule):
    times = TIMES - slip * (np.arange(600) >= 300)
    records = run(times, rule=rule)
    assert unused(records) == [300, 301, 302, 303]
    assert [e.time for e in estimates(records)] == times.tolist()
    assert_unspoilt(records, 304)


@pytest.mark.parametrize("rule", RULES)
def test_a_reset_clock_that_is_put_right_leaves_no_gap(rule):
    records = run(TIMES - T * ((np.arange(600) >= 200) & (np.arange(600) < 400)), rule=rule)
    assert unused(records) == [200, 201, 202, 203]
    assert_unspoilt(records, 204)


def test_a_small_step_back_is_told_from_a_resend_by_its_pace():
    times = TIMES - 1000 * (np.arange(600) >= 300)
    records = run(times, live=True)
    assert unused(records) == list(range(300, 306))
    assert_unspoilt(records, 306)
    again = np.r_[0:600, 0:600, 200:600]
    assert unused(run(TIMES[again], VALUES[again])) == list(range(600, 1600))


@pytest.mark.parametrize("stamp", [0.0, TIMES[299]])
def test_a_clock_that_stands_still_gives_way_to_the_time_of_arrival(stamp):
    records = run(np.where(np.arange(600) >= 300, stamp, TIMES), live=True)
    assert max(unused(records), default=0) < 331
    assert_unspoilt(estimates(records), 450)


def test_one_reading_that_is_repeated_for_hours_stays_a_duplicate():
    same = np.minimum(np.arange(600), 100)
    assert unused(run(TIMES[same], VALUES[same], live=True)) == list(range(101, 600))


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("jump", [-T, -3600, -15])
def test_the_hosts_clock_may_be_behind_after_a_restart(jump, rule):
    records = run(TIMES + jump * (np.arange(600) >= 300), rule=rule, arrived=True, live=True)
    assert unused(records) == []
    assert_unspoilt(records, 300)


def test_a_counter_goes_on_when_the_hosts_clock_is_behind():
    times = TIMES - 3600 * (np.arange(600) >= 300)
    records = run(times, 2 * (TIMES - T), Rule(counter=True), arrived=True, live=True)
    assert {e.value for e in estimates(records)[1:]} == {2}


def test_a_reading_timed_by_arrival_does_not_make_the_stamped_ones_late():
    readings = [Reading("s", v, t) for v, t in zip(VALUES, TIMES, strict=True)]
    readings[300] = Reading("s", VALUES[300], T + 600 * 10 + 60, arrived=True)
    assert unused(ListEngine([], pytest.fail).receive(readings)) == []


def test_a_window_puts_readings_back_in_order():
    order = np.argsort(TIMES + np.random.default_rng(1).uniform(0, 50, 600))
    assert len(unused(run(TIMES[order], VALUES[order]))) > 100
    windowed = run(TIMES[order], VALUES[order], Rule(reorder_seconds=50))
    assert msgspec.json.encode(windowed) == msgspec.json.encode(run(TIMES))


def test_a_window_lets_go_when_nothing_follows_and_a_wild_stamp_does_not_jam_it():
    engine = ListEngine([Rule(reorder_seconds=5)], pytest.fail)
    assert engine.receive([Reading("s", 2.0, T + 1), Reading("s", 1.0, T)], 100.0, "in") == []
    assert not engine.records_due(104.0)
    assert [e.value for e in engine.records_due(105.0)["in"]] == [1, 2]
    order = np.arange(600).reshape(-1, 2)[:, ::-1].ravel()
    times = np.where(order == 301, T + YEAR, TIMES[order])
    assert unused(run(times, VALUES[order], Rule(reorder_seconds=15))) == []


def test_a_backlog_in_a_burst_does_not_make_a_slow_stream_silent():
    engine, now = ListEngine([], pytest.fail), 0.0
    for gap in [600.0] * 20 + [0.004] * 2000:
        engine.receive([Reading("s", 1.0)], now := now + gap, "in")
    assert not engine.records_due(now + 1200)
