"""What every such model shares: Filter, Bank, saving, the engine and its alerts."""

import subprocess
import sys

import msgspec
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import streamkf as kf
from streamkf.engine import saving
from streamkf.engine.records import Alert, Reading
from streamkf.engine.rules import Rule
from streamkf.settings.loading import load_settings
from support import functions
from support.engine import ListEngine

WALK = dict(drift=0, design=1, state_cov=0.1, obs_cov=1, initial_mean=0, initial_cov=10)
MODELS = [
    kf.Poisson(kf.Trend() + kf.Seasonal(12)),
    kf.Poisson(kf.Level(variance=0.01)),
    kf.NegativeBinomial(),
    kf.Binomial(trials=30),
    kf.Gamma(),
    kf.PoissonGamma(half_life=30),
    kf.ExponentialGamma(),
    functions.extended(),
    functions.extended(kf.Unscented),
    kf.Continuous(**WALK),
    functions.particles(count=100),
    kf.Volatility(count=100),
    kf.Wishart(1),
]
each_model = pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
Y = np.random.default_rng(1).poisson(2, 60) + 1.0
Y[7], Y[40] = np.nan, 25
TIMES = np.cumsum(np.random.default_rng(2).uniform(0.5, 2, 60))


@each_model
def test_every_way_in_gives_the_same_bits(model):
    whole, running, bank = kf.filter(model, Y, TIMES), kf.Filter(repr(model)), kf.Bank(model)
    for i, (y, t) in enumerate(zip(Y, TIMES, strict=True)):
        running.forecast([1, 5])
        running = kf.Filter.from_bytes(running.to_bytes())
        one, both = running.update(y, t), bank.update([1, 0], [y, 2], t)
        assert_array_equal([one.mean, one.upper], [whole.mean[i], whole.upper[i]])
        assert_array_equal([one.mean, one.status], [both.mean[0], both.status[0]])
    assert np.isfinite(whole.mean[3:]).all()
    assert (whole.status[7], whole.status[-1]) == ("missing", "ok")
    assert (running.update(y, t).status, running.update(3, 0).status) == ("duplicate", "late")
    assert running.forecast(5).status == "forecast"


def broken(state):
    return state * np.nan if state[0] > 50 else state


@pytest.mark.parametrize(
    ("observation", "said"),
    [
        (functions.fussy, "fussy raised ZeroDivisionError"),
        (broken, "NaN"),
        (lambda s: [1, 2] if s[0] > 50 else s, "returned the shape"),
    ],
)
def test_a_failing_function_is_reported_and_changes_nothing(observation, said):
    bank = kf.Bank(functions.extended(observation=observation, observation_jacobian=functions.one))
    bank.update([0, 1], [100, 1])
    before = bank._core.rows.dump(0, 1)
    with pytest.warns(RuntimeWarning, match=said):
        assert bank.update([0, 1], [1, 1]).status.tolist() == ["invalid", "warmup"]
    assert bank._core.rows.dump(0, 1) == before


def test_text_reaches_no_code_but_the_users():
    text = repr(functions.extended())
    for name in ("builtins:eval", "os:system", "antigravity:x", "support.functions:kf"):
        with pytest.raises(ValueError, match=r"no module of yours|defines no function"):
            kf.Filter(text.replace("support.functions:same", name))
    with pytest.raises(ValueError, match="with def"):
        kf.Filter(functions.extended(observation=lambda s: s)).to_bytes()


def test_none_of_it_is_loaded_until_it_is_used():
    code = "import sys, streamkf.cli, streamkf.daemon.service; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert "streamkf.engine.engine" in loaded
    for name in "scipy stepped sampling generalised nonlinear particles numpy.random".split():
        assert name not in loaded


@each_model
def test_a_backlog_and_a_restart_change_no_record(model):
    times = TIMES + 1e9 * (np.arange(60) == 30)  # One wild stamp is taken back.
    readings = [Reading("a", float(y), float(t)) for y, t in zip(Y, times, strict=True)]
    expected = ListEngine([Rule(model=model)], pytest.fail).receive(readings)
    first, second = (ListEngine([Rule(model=model)], pytest.fail, defer=True) for _ in range(2))
    found = first.receive(readings[:10]) + first.waiting_records() + first.receive(readings[10:45])
    for group in first.backlogs.waiting:
        first.backlogs.job(group)  # It is lost in mid-run.
    assert saving.load(second, "a", saving.save(first, "a"))
    found += second.receive(readings[45:]) + second.waiting_records()
    assert msgspec.json.encode(found) == msgspec.json.encode(expected)


def firing(model, y, seconds=60.0):
    engine = ListEngine([Rule(model=model)], pytest.fail)
    records = engine.receive(Reading("a", float(v), i * seconds) for i, v in enumerate(y))
    return [r for r in records if isinstance(r, Alert) and r.state == "firing"]


@pytest.mark.parametrize(
    ("model", "draw"),
    [
        *[(kf.Poisson(), lambda rng, n, m=m: rng.poisson(m, n)) for m in (0.01, 1, 500)],
        (kf.Poisson(), lambda rng, n: rng.negative_binomial(2, 0.2, n)),
        (kf.Binomial(trials=200), lambda rng, n: rng.binomial(200, 0.01, n)),
        (kf.ExponentialGamma(), lambda rng, n: rng.exponential(3, n)),
    ],
)
def test_two_healthy_months_keep_the_false_alarm_rate(model, draw):
    # At one a month, six or more have a chance under 2%.
    assert len(firing(model, draw(np.random.default_rng(3), 2 * 43200))) < 6


@pytest.mark.parametrize("seconds", [1, 60])
@pytest.mark.parametrize("model", [kf.Poisson(kf.Level(discount=0.97)), kf.PoissonGamma()])
def test_a_tripled_rate_is_one_shift(model, seconds):
    for seed in range(20):
        y = np.random.default_rng(seed).poisson(np.repeat([1, 3], 300))
        alerts = firing(model, y, seconds)
        assert len({alert.id for alert in alerts}) == 1
        assert 300 <= alerts[0].time / seconds < 360
        assert (alerts[-1].kind, " rose from " in alerts[-1].message) == ("shift", True)


def test_a_particle_filter_alerts_on_its_own_forecast():
    y = np.random.default_rng(4).normal(size=400)
    y[300] = 15
    (alert,) = firing(functions.particles(), y)
    assert (alert.kind, alert.time) == ("spike", 300 * 60)


@pytest.mark.parametrize("defer", [False, True])
def test_vectors_and_trials_come_from_other_streams(tmp_path, defer):
    (path := tmp_path / "s.toml").write_text("""
        [[derived]]
        name = "mix"
        together = ["bad", "all"]
        model = "Multinomial(categories=2)"
        [[derived]]
        name = "risk"
        together = ["bad", "all"]
        model = "Wishart(2)"
        [[derived]]
        name = "ratio"
        regress = "bad"
        on = ["all"]
        model = "Binomial()"
        """)
    settings, rng = load_settings(path), np.random.default_rng(5)
    engine = ListEngine(settings.rules, pytest.fail, settings.derived, defer=defer)
    total = rng.poisson(100, 50)
    y = np.column_stack([rng.binomial(total, 0.05), total]).astype(float)
    for i, (bad, total) in enumerate(y.tolist()):
        engine.receive([Reading("all", total, i), Reading("bad", bad, i)])
    engine.waiting_records()
    means = {name: stream.estimate.mean for name, stream in engine.streams.items()}
    assert means["ratio"] == kf.filter(kf.Binomial(), y[:, 0], x=y[:, 1]).mean[-1]
    for name, model in ("mix", kf.Multinomial(categories=2)), ("risk", kf.Wishart(2)):
        assert [means[f"{name}/bad"], means[f"{name}/all"]] == kf.filter(model, y).mean[-1].tolist()
    again = ListEngine(settings.rules, pytest.fail, settings.derived)
    assert all(saving.load(again, name, saving.save(engine, name)) for name in saving.names(engine))
