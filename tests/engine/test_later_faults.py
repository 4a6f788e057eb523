"""Nothing in a stream's past hides a later fault, and each incident says how it ended."""

import numpy as np
import pytest

from support import sensors
from support.engine import engine_of, opened, run

DAY = 288  # readings
SD = 0.05


def freezer(days=20, seed=0):
    count = days * DAY
    return sensors.T + 300.0 * np.arange(count), np.random.default_rng(seed).normal(-19, SD, count)


def alerts_of(t, y, settings=""):
    return run(engine_of(settings), t, y)[1]


def glitches(y):
    y[[900, 1700, 2600]] = 85


def glitches_that_differ(y):
    y[200:3000:140] = np.linspace(50, 900, 20)


def a_glitch_in_the_warm_up(y):
    y[35] = 3e4


def junk_at_first(y):
    y[0] = 1e12


def codes(y):
    y[1000:1600] = -127


def an_absurd_value_for_days(y):
    y[2000 : 2000 + 2 * DAY] = 5000


def an_absurd_wobble_for_days(y):
    y[2000 : 2000 + 3 * DAY] += 6e4


def an_absurd_hour(y):
    y[3000:3012] += 1e6


def a_move_for_good(y):
    y[2000:] += 40


def a_small_move_for_good(y):
    y[2000:] += 12 * SD


def a_warm_start(y):
    y[:40] += 40 * np.exp(-np.arange(40) / 5)


def a_day_stuck(y):
    y[2000 : 2000 + DAY] = y[2000]


PASTS = (
    *(glitches, glitches_that_differ, a_glitch_in_the_warm_up, junk_at_first, codes),
    *(an_absurd_value_for_days, an_absurd_wobble_for_days, an_absurd_hour),
    *(a_move_for_good, a_small_move_for_good, a_warm_start, a_day_stuck),
)


@pytest.mark.parametrize("past", PASTS)
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(("readings_to_30_sd", "told_within"), [(1, 5), (300, 300)])
def test_a_step_or_a_drift_is_told_whatever_came_before(past, side, readings_to_30_sd, told_within):
    t, y = freezer()
    past(y)
    y[4000:] += side * 30 * SD * np.minimum(np.arange(1, len(y) - 3999) / readings_to_30_sd, 1)
    assert [a for a in opened(alerts_of(t, y)) if t[4000] <= a.time <= t[4000 + told_within]]


@pytest.mark.parametrize("second", [20 * SD, -60 * SD, 1e3])
def test_a_second_step_replaces_the_open_alert_with_a_new_one(second):
    t, y = freezer()
    y[4000:] += 20 * SD
    y[4050:] += second
    first, _, ended, again, *_ = (a for a in alerts_of(t, y) if a.time >= t[4000])
    assert (ended.id, ended.ending, ended.time) == (first.id, "replaced", t[4050])
    assert (again.state, again.time) == ("firing", t[4050])
    assert again.id != first.id


def test_a_step_soon_after_a_spike_is_told_as_a_shift():
    t, y = freezer()
    y[4000] += 100
    y[4010:] += 20 * SD
    assert [a.time for a in alerts_of(t, y) if (a.kind, a.state) == ("shift", "firing")] == [
        t[4013]
    ]


@pytest.mark.parametrize("seconds", [3600, 86400])
def test_the_way_back_from_a_spike_is_neither_the_spike_nor_a_shift(seconds):
    y = freezer()[1][:600]
    y[500] += 15 * SD
    t = sensors.T + seconds * np.arange(600.0)
    (fired, _) = (alert for alert in alerts_of(t, y) if alert.time >= t[500])
    assert (fired.kind, fired.value) == ("spike", y[500])


def test_a_smaller_fault_is_told_a_day_after_a_large_one():
    t, y = freezer()
    y[4000:4100] += 20
    y[4500:4600] += 20 * SD
    assert t[4500] in [a.time for a in opened(alerts_of(t, y))]


@pytest.mark.parametrize("size", [8 * SD, 30 * SD, 1e4])
@pytest.mark.parametrize(
    ("readings", "ending", "words"),
    [
        (1, "recovered", "back to normal"),
        (100, "recovered", "back to normal"),
        (1700, "adopted", "new normal"),
    ],
)
def test_an_incident_ends_within_two_days_and_says_how(size, readings, ending, words):
    t, y = freezer()
    y[4000 : 4000 + readings] += size
    end = next(a for a in alerts_of(t, y) if a.state == "resolved" and a.time > t[4000])
    assert (end.ending, words in end.message) == (ending, True)
    assert end.time < t[4000 + 2 * DAY]
    assert end.value == pytest.approx(-19 + size * (ending == "adopted"), abs=4 * SD)


def test_a_value_that_stays_stuck_is_adopted_after_a_week():
    t, y = freezer(30)
    y[4000:] = y[4000]
    fired, ended = (a for a in alerts_of(t, y) if a.time > t[4000])
    assert (fired.kind, ended.ending, round((ended.time - fired.time) / 86400)) == (
        "stuck",
        "adopted",
        7,
    )


def test_days_stuck_at_an_absurd_value_leave_no_echo():
    t, y = freezer()
    y[3000 : 3000 + 2 * DAY] = 65535
    assert len(opened([a for a in alerts_of(t, y, 'model = "Level()"') if a.time >= t[3000]])) == 1


def test_a_gross_change_that_keeps_coming_becomes_a_habit():
    t, y = freezer(100)
    y += 10 * (np.arange(len(y)) // DAY % 7 >= 5)
    assert not [a for a in alerts_of(t, y) if a.time > t[30 * DAY] and a.state == "firing"]


def test_one_stamp_from_next_year_neither_blinds_a_stream_nor_raises_an_alert():
    t, y = freezer()
    t[2000] += 3e7
    y[4000:] += 8 * SD
    assert [a.time // 3000 for a in opened(alerts_of(t, y))] == [t[4000] // 3000]


def test_one_stamp_from_next_year_does_not_end_an_incident():
    t, y = freezer()
    y[4000:4100] += 30 * SD
    t[4050] += 3e7
    assert [a.ending for a in alerts_of(t, y) if a.time >= t[4000] and a.ending] == ["recovered"]


@pytest.mark.parametrize("at", [20, 21, 30, 50])
@pytest.mark.parametrize(("readings", "kind"), [(1, "spike"), (100, "shift")])
def test_a_gross_spike_or_step_is_told_from_the_twentieth_reading(at, readings, kind):
    t, y = (each[: at + 10] for each in freezer())
    y[at : at + readings] += 25 * SD
    assert [a.kind for a in opened(alerts_of(t, y))] == [kind]


def test_a_spike_within_the_daily_range_is_told_in_the_first_week():
    t, y = freezer(4)
    y += 5 * np.sin(2 * np.pi * np.arange(len(y)) / DAY)
    y[3 * DAY] += 2
    assert [(a.kind, a.time) for a in opened(alerts_of(t, y))] == [("spike", t[3 * DAY])]


def test_a_named_model_is_judged_by_what_it_predicts():
    """The stream keeps well within its range, but loses the cycle that its model knows."""
    t, y = freezer(6)
    y += np.sin(2 * np.pi * np.arange(len(y)) / 48) * np.interp(t, t[[1500, 1600]], [1, 0.5])
    model = 'Level(discount=0.999) + Seasonal("4h", harmonics=1, discount=0.9999)'
    (alert,) = opened(alerts_of(t, y, f"model = '{model}'"))
    assert t[1500] < alert.time < t[1600]
    assert "where its model expects" in alert.message
