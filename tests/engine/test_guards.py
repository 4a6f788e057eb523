"""Limits, silence, counters, angles and the Bayes-factor monitor, from a settings file."""

import re

import numpy as np
import pytest

import streamkf as kf
from streamkf.engine.records import Alert, Estimate, Reading
from streamkf.errors import ConfigError
from streamkf.settings.loading import load_settings
from support.engine import ListEngine
from support.skips import shared


@pytest.fixture
def engine(tmp_path):
    def make(keys=""):
        (tmp_path / "s.toml").write_text(f'[[stream]]\nmatch = "#"\n{keys}\n')
        return ListEngine(load_settings(tmp_path / "s.toml").rules, pytest.fail)

    return make


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def run(engine, values, kind=None):
    records = engine.receive([Reading("a", float(v), 60.0 * i) for i, v in enumerate(values)])
    alerts = [r for r in records if isinstance(r, Alert) and kind in (None, r.kind)]
    return [r for r in records if isinstance(r, Estimate)], alerts


def states(alerts):
    return [(alert.state, alert.time // 60) for alert in alerts]


def test_a_limit_guards_from_the_first_reading(engine):
    _, (fired, resolved) = run(engine("max = 8"), [12.0, 12.2] + [5.0, 5.1] * 20, "limit")
    assert (fired.time, fired.message) == (0, "a is at 12, above its limit of 8")
    assert (resolved.id, resolved.state) == (fired.id, "resolved")


@pytest.mark.parametrize("model", ["Auto()", "Level(discount=1)"])
def test_a_glitch_is_no_breach_but_a_lasting_one_is_never_hidden(engine, model):
    values = -18 + 0.1 * noise(300)
    values[100], values[200:] = 85, np.resize([-5, -90], 100)
    _, alerts = run(engine(f'min = -30\nmax = -15\nmodel = "{model}"'), values, "limit")
    assert states(alerts) == [("firing", 202)]


def test_a_limit_is_foreseen_and_is_one_alert_when_it_comes(engine):
    values = 50 - 0.1 * np.maximum(np.arange(600) - 100, 0) + 0.2 * noise(600)
    _, (warning, breach) = run(engine('min = 10\nahead = "1h"'), values, "limit")
    assert re.fullmatch(
        r"a is at 1[56].* and falling, .* limit of 10 in about 5\d minutes", warning.message
    )
    assert (warning.time // 60, breach.time // 60) == pytest.approx((443, 500), abs=6)
    assert warning.id == breach.id


@pytest.mark.parametrize("more", ["", 'ahead = "1h"', 'model = "Level(discount=0.99)"'])
def test_a_limit_that_must_hold_for_a_time_lets_a_shorter_breach_pass(engine, more):
    values = -18 + 0.1 * noise(600)
    values[100:108] = values[200:209] = values[400:460] = -5
    _, (fired, resolved) = run(engine(f'max = -15\nfor = "15m"\n{more}'), values, "limit")
    assert (fired.time, fired.since, fired.severity) == (415 * 60, 400 * 60, "critical")
    assert fired.message.endswith("above its limit of -15, and has been for 15 minutes")
    assert (resolved.id, resolved.time > 460 * 60) == (fired.id, True)


def test_a_stream_that_hovers_at_its_limit_is_not_an_alert_each_time(engine):
    assert len(run(engine("max = 10"), 10 + noise(2000), "limit")[1]) <= 8


def live(engine, messages, until, down=lambda now: ()):
    """`messages` gives each second's streams and values. Returns what fired, and when."""
    records = []
    for now in range(until):
        if readings := [Reading(name, value, now, True) for name, value in messages(now)]:
            records += engine.receive(readings, now, "broker")
        records += engine.records_due(now, down(now)).get("broker", [])
    return [(r.stream, r.state, r.time) for r in records if getattr(r, "kind", "") == "silence"]


def test_silence_follows_each_streams_rhythm_and_waits_at_least_a_minute(engine):
    def messages(now):
        on = now <= 6000 or now >= 9000
        return [(name, 1.0) for name, gap in (("quick", 2), ("slow", 300)) if on and now % gap == 0]

    assert live(engine(), messages, 9100) == [
        ("quick", "firing", 6060),
        ("slow", "firing", 7050),
        ("quick", "resolved", 9000),
        ("slow", "resolved", 9000),
    ]


def test_an_empty_batch_is_no_sign_of_life(engine):
    running = engine('silence = "5s"')
    running.receive([Reading("a", 1.0)], 0, "broker")
    assert running.receive([], 4, "broker") == []
    assert [alert.kind for alert in running.records_due(5)["broker"]] == ["silence"]


def test_an_irregular_stream_is_not_silent(engine):
    sent = set(np.cumsum(np.random.default_rng(0).exponential(60, 1000)).astype(int).tolist())
    assert live(engine(), lambda now: [("a", 1.0)] * (now in sent), 50_000) == []


def test_a_stream_of_nothing_but_unavailable_is_silent(engine):
    assert live(engine(), lambda now: [("a", np.nan)] * (now % 5 == 0), 300) == [
        ("a", "firing", pytest.approx(60, abs=5))
    ]


def test_a_dead_broker_is_one_alert_and_a_stream_that_stays_away_is_told_after(engine):
    def messages(now):
        return [(f"s{i}", 1.0) for i in range(50 * (now < 100) or 49 * (now >= 500))]

    found = live(engine(), messages, 700, lambda now: ["broker"] * (100 <= now < 500))
    assert found == [("broker", "firing", 160), ("broker", "resolved", 500), ("s49", "firing", 559)]


@pytest.mark.parametrize(("setting", "expected"), [("5s", [("a", "firing", 5)]), ("never", [])])
def test_silence_can_be_set(engine, setting, expected):
    assert (
        live(engine(f'silence = "{setting}"'), lambda now: [("a", 1.0)] * (now == 0), 200)
        == expected
    )


def test_a_counter_is_filtered_as_its_rate_and_a_reset_is_no_spike(engine):
    totals = np.cumsum(120 + noise(400))
    totals[300:] -= totals[299] + 50
    estimates, alerts = run(engine("counter = true"), totals)
    assert [i for i, e in enumerate(estimates) if e.status == "missing"] == [0, 300]
    assert [e.mean for e in estimates[290:]] == pytest.approx([2] * 110, abs=0.01)
    assert not alerts
    records = engine("counter = true").receive(
        [Reading("a", *r) for r in [(1, 0), (3, 1), (3, 1), (2, 0.5), (9, 3)]]
    )
    assert [(r.status, r.value) for r in records[2::2]] == [("duplicate", 2), ("warmup", 3)]


def test_an_angle_goes_the_short_way_round(engine):
    truth = np.where(np.arange(600) < 400, 0.0, 270)
    values = (truth + 5 * noise(600)) % 360
    values[200] = 179
    estimates, alerts = run(engine("turn = 360"), values)
    means = np.array([e.mean for e in estimates])
    assert ((means >= 0) & (means < 360)).all()
    assert (
        np.abs((means - truth + 180) % 360 - 180)[np.r_[30:400, 403:600]].max() < 10
    )  # 2 sd of noise
    assert [e.value for e in estimates] == pytest.approx(values)
    assert [a.time // 60 for a in alerts if a.state == "firing"][:1] == [201]


def cp6(**options):
    sales = np.loadtxt(shared("reference/cp6.csv"), delimiter=",", skiprows=1, usecols=-1)
    prior = {"initial_mean": [500, 0], "initial_cov": np.array([[2500, 1250], [1250, 1250]])}
    model = kf.Trend(discount=0.8, **prior) + kf.Noise(variance=1, dof=1, discount=1)
    monitor = kf.BayesMonitor(model, **options)
    return sales, [monitor.update(y) for y in sales]


def test_the_bayes_monitor_finds_the_outlier_and_both_changes_in_cp6():
    (sales, watched), (_, helped) = cp6(discount=None), cp6()
    assert (watched[11].signal, watched[24].signal) == ("outlier", "outlier")
    signals = {month: verdict.signal for month, verdict in enumerate(helped, start=1)}
    assert [signals[month] for month in (12, 13, 25, 26, 37, 38)] == [
        *("outlier", None),
        *("outlier", "outliers") * 2,
    ]
    after = np.r_[12:24, 26:36, 38:60]
    without, with_help = (
        np.mean((sales - [v.estimate.forecast for v in run])[after] ** 2)
        for run in (watched, helped)
    )
    assert with_help < without


@pytest.mark.parametrize(
    ("error", "factor"), [(1.65, 0.81), (2.33, 0.15), (-2.4, 0.12), (2.58, 0.06)]
)
def test_bayes_factors_are_those_of_the_books_table(error, factor):
    known = kf.StateSpace(design=1, obs_cov=1, transition=0, state_cov=0, initial_cov=0)
    assert kf.BayesMonitor(known).update(error).factor == pytest.approx(factor, abs=0.006)


def test_the_bayes_monitor_can_be_chosen_in_the_settings(engine):
    values = noise(600) + 8 * (np.arange(600) >= 400)
    values[200] = 10
    estimates, alerts = run(engine('monitor = "bayes"\nmodel = "Level(discount=0.95)"'), values)
    fired = [(a.kind, a.time // 60) for a in alerts if a.state == "firing" and a.kind != "drift"]
    assert fired == [("spike", 200), ("spike", 400), ("shift", 401)]
    assert estimates[200].status == "outlier"
    assert estimates[410].mean == pytest.approx(8, abs=2)
    assert alerts[-1].state == "resolved"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("min = 3\nmax = 2", "min below the max"),
        ('ahead = "1h"', "Give a min or a max"),
        ("counter = true\nturn = 360", "a counter or an angle"),
        ("turn = 0", "turn is 0"),
        ('silence = "soon"', "no length of time"),
        ("threshold = 0.1", "set false_alarms"),
    ],
)
def test_a_wrong_key_is_refused(engine, keys, words):
    with pytest.raises(ConfigError, match=words):
        engine(keys)
