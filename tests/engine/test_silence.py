"""What silence learns of a stream: its rhythm, its sleep, and which messages are signs of life."""

import numpy as np
import pytest

from streamkf.engine import saving
from streamkf.engine.records import Alert, Reading
from support.engine import engine_of

MINUTE, HOUR, DAY = 60, 3600, 86400
MIDNIGHT = 1_767_225_600


def play(engine, messages, until, start=0, tick=5 * MINUTE):
    """Each message is a time and its readings. Returns when silence fired, in hours."""
    engine.silence.epoch = engine.silence.epoch or MIDNIGHT
    ticks = [(now, None) for now in range(start, until + 1, tick)]
    records = []
    for now, readings in sorted([*messages, *ticks], key=lambda each: each[0]):
        if readings:
            records += engine.receive(readings, now, "in")
        else:
            records += engine.records_due(now).get("in", [])
    alerts = [r for r in records if isinstance(r, Alert) and r.kind == "silence"]
    return [(a.time - MIDNIGHT) / HOUR for a in alerts if a.state == "firing"]


def at(times):
    return [(now, [Reading("s", 1.0, MIDNIGHT + now, True)]) for now in times]


def awake(spans, gap=5 * MINUTE):
    """Each span is from one hour until another, counted from the first midnight."""
    return at(t for start, stop in spans for t in range(int(start * HOUR), int(stop * HOUR), gap))


def days(count, wakes=7, sleeps=17):
    return [(24 * day + wakes, 24 * day + sleeps) for day in range(count)]


@pytest.mark.parametrize(("copies", "apart"), [(3, 0.03), (3, 2), (200, 0.001)])
def test_a_report_that_is_sent_several_times_is_one_report(copies, apart):
    times = [600 * report + apart * copy for report in range(20) for copy in range(copies)]
    assert play(engine_of(), at(times), 5 * HOUR) == [pytest.approx(3.75, abs=0.1)]


def test_a_quick_stream_has_a_rhythm_after_some_seconds():
    assert play(engine_of(), at(np.arange(0, 6, 0.1).tolist()), 100, tick=10) == [70 / HOUR]


@pytest.mark.parametrize("gap", [MINUTE, 10 * MINUTE, 30 * MINUTE])
@pytest.mark.parametrize(("wakes", "sleeps"), [(7, 17), (6, 22), (8, 16), (20, 30), (2, 24)])
def test_a_daily_sleep_is_told_twice_and_a_stop_by_day_at_once(wakes, sleeps, gap):
    stop = 24 * 6 + wakes + 3
    spans = [*days(6, wakes, sleeps), (stop - 3, stop)]
    *nights, last = play(engine_of(), awake(spans, gap), 8 * DAY)
    assert [(hour - sleeps + 1) // 24 for hour in nights] == [0, 1]
    assert stop <= last < stop + (3 * gap + 5 * MINUTE) / HOUR


def test_a_sleep_follows_the_season_the_weather_and_summer_time():
    clouds = np.random.default_rng(0).uniform(0, 0.4, (60, 2))
    spans = [
        (24 * day + 8 - day / 15 + late - (day > 30), 24 * day + 16 + day / 15 - early - (day > 30))
        for day, (late, early) in enumerate(clouds)
    ]
    assert len(play(engine_of(), awake(spans, 10 * MINUTE), 60 * DAY)) == 2


def test_a_sleeper_that_does_not_wake_is_told_in_the_morning():
    assert play(engine_of(), awake(days(5)), 6 * DAY)[2:] == [pytest.approx(128.6, abs=0.1)]


def test_a_sleep_outlasts_an_outage_by_day_and_a_weekend():
    spans = [*days(3), (79, 82), (85, 89), *days(9)[6:]]
    told = play(engine_of(), awake(spans, MINUTE), 9 * DAY)
    assert told[2:] == pytest.approx([82.1, 104.6], abs=0.1)


@pytest.mark.parametrize("outages", [[(41, 55)], [(41, 55), (113, 127)], [(20, 26), (35, 41)]])
def test_outages_that_do_not_recur_daily_are_no_sleep(outages):
    edges = [0, *(hour for outage in outages for hour in outage), outages[-1][0] + 24]
    spans = zip(edges[::2], edges[1::2], strict=True)
    told = play(engine_of(), awake(spans, MINUTE), 7 * DAY)
    assert told == pytest.approx(edges[1::2], abs=0.1)


def test_a_sleep_that_has_ceased_is_forgotten():
    spans = [*days(3), (79, 24 * 10 + 23)]
    assert play(engine_of(), awake(spans), 12 * DAY)[2:] == [pytest.approx(263.2, abs=0.1)]


def test_a_stream_that_has_become_slow_is_learnt():
    times = [*range(0, HOUR, MINUTE), *range(HOUR, 9 * DAY, 3 * HOUR)]
    assert max(play(engine_of(), at(times), 9 * DAY)) < 24


def test_a_silence_that_is_set_holds_at_night_too():
    assert len(play(engine_of('silence = "1h"'), awake(days(5)), 5 * DAY)) == 5


@pytest.mark.parametrize(("stopped", "started"), [(12, 22), (22, 33), (18, 42), (20, 23)])
def test_a_sleep_keeps_its_time_of_day_over_a_restart(stopped, started):
    stop, start = 3 * DAY + stopped * HOUR, 3 * DAY + started * HOUR
    messages, old, new = awake(days(6), MINUTE), engine_of(), engine_of()
    assert len(play(old, [each for each in messages if each[0] < stop], stop)) == 2
    saving.load(new, "s", saving.save(old, "s"))
    new.silence.epoch, new.silence.listening_since = MIDNIGHT + start - stop, stop
    later = [(now - start + stop, readings) for now, readings in messages if now > start]
    assert play(new, later, 6 * DAY - start + stop, stop) == []


def stamped(stamps_and_values):
    """A message every five minutes. Its battery never changes."""
    return [
        (300 * i, [Reading("s", value, MIDNIGHT + stamp), Reading("battery", 9, MIDNIGHT + stamp)])
        for i, (stamp, value) in enumerate(stamps_and_values)
    ]


LIVE = [(300 * i, 20 + i % 3) for i in range(36)]


@pytest.mark.parametrize("repeats", [[LIVE[-1]] * 36, [LIVE[9]] * 36, LIVE[::-1]])
def test_old_stamps_are_no_sign_of_life(repeats):
    assert play(engine_of(), stamped(LIVE + repeats), 6 * HOUR) == [3.25, 3.25]


def test_a_log_that_is_uploaded_again_is_no_sign_of_life():
    log = [Reading("s", value, MIDNIGHT + stamp) for stamp, value in LIVE]
    uploads = [(300 * i, log[: i + 1][-8:]) for i in range(72)]
    assert play(engine_of(), uploads, 6 * HOUR) == [3.25]


def test_repeats_neither_hurry_a_slow_stream_nor_end_its_silence():
    engine = engine_of()
    reports = [(now, min(now // 1800, 9) * 1800) for now in range(0, 9 * HOUR, 20)]
    messages = [(now, [Reading("s", 1.0, MIDNIGHT + stamp)]) for now, stamp in reports]
    assert play(engine, messages, 9 * HOUR) == [pytest.approx(6.6, abs=0.1)]
    assert "silence" in engine.streams["s"].incidents.open


@pytest.mark.parametrize(
    "clock",
    [
        lambda i: 300 * i - HOUR,
        lambda i: 300 * i - 900 * DAY,
        lambda i: 300 * (i % 12),
        lambda i: 300 * 35,
        lambda i: -900 * DAY,
        lambda i: 300 * i + (i == 40) * 900 * DAY,
    ],
    ids=["set back", "reset", "reset hourly", "stands", "reset and stands", "one wild stamp"],
)
def test_a_device_with_a_wrong_clock_is_alive(clock):
    later = [(clock(i), 20 + i % 3) for i in range(36, 72)]
    assert play(engine_of(), stamped(LIVE + later), 7 * HOUR) == [pytest.approx(6.3, abs=0.2)] * 2


def test_time_in_which_messages_may_have_been_lost_does_not_count():
    engine = engine_of()
    play(engine, at(range(100)), 100, tick=1)
    engine.silence.note_lapse("other", 500, 175)
    engine.silence.note_lapse("in", 75, 175)
    assert play(engine, [], 300, start=175, tick=1) == [(99 + 75 + 60) / HOUR]
