"""Streams of one site find their peers, and the one that parts from them is told."""

import random

import msgspec
import numpy as np
import pytest

from streamkf.engine import saving
from streamkf.engine.stream import Site
from streamkf.errors import ConfigError
from streamkf.plugins import Alert, Reading
from support import sensors
from support.engine import engine_of, opened
from support.sensors import PARTS_AT, roofs


def alerts_of(readings, engine=None, size=10**9):
    engine = engine or engine_of()
    batches = (readings[start : start + size] for start in range(0, len(readings), size))
    return [r for batch in batches for r in engine.receive(batch) if isinstance(r, Alert)]


def later(alerts):
    return opened([alert for alert in alerts if alert.time >= PARTS_AT])


@pytest.mark.parametrize("count", [3, 4, 8])
@pytest.mark.parametrize("share", [0, 0.5])
def test_a_weak_inverter_is_told_with_its_peers_and_no_other_is_blamed(count, share):
    alerts = [a for a in alerts_of(roofs(count, share)) if a.time >= PARTS_AT]
    assert {alert.stream for alert in alerts} == {"roof/0/power"}
    alert = next(alert for alert in alerts if alert.kind == "peers")
    assert alert.time < PARTS_AT + 86400
    assert len(alert.peers) == min(count - 1, 3)
    assert all(name in alert.message for name in alert.peers)
    assert "W less than expected" in alert.message
    assert 0 <= alert.value < alert.reference


def test_of_two_streams_the_one_that_leaves_its_own_range_is_blamed():
    assert {alert.stream for alert in later(alerts_of(roofs(2, 3)))} == {"roof/0/power"}


def test_a_slow_drift_within_the_weather_is_told():
    rng, t = np.random.default_rng(0), sensors.T + 1800.0 * np.arange(48 * 28)
    weather = np.cumsum(rng.normal(0, 0.2, len(t))) + 3 * np.sin(t * 2 * np.pi / 86400)
    rooms = weather + rng.normal(0, 0.1, (4, len(t)))
    rooms[2] += np.maximum(t - PARTS_AT, 0) / 86400 * 0.3
    readings = [Reading(f"r{k}", rooms[k, i], t[i]) for i in range(len(t)) for k in range(4)]
    assert {alert.stream for alert in alerts_of(readings) if alert.kind == "peers"} == {"r2"}


def test_peers_change_no_estimate_and_can_be_turned_off():
    readings, with_peers, alone = roofs(4, 0.5), engine_of(), engine_of('site = "none"')
    ours, theirs = with_peers.receive(readings), alone.receive(readings)
    estimates = [[r for r in each if not isinstance(r, Alert)] for each in (ours, theirs)]
    assert len(set(map(msgspec.json.encode, estimates))) == 1
    assert not [r for r in theirs if isinstance(r, Alert) and r.kind == "peers"]
    assert "goes with roof/" in with_peers.streams["roof/1/power"].guesses.in_words()[-1]
    assert not alone.streams["roof/1/power"].guesses.peers


@pytest.mark.parametrize(("setting", "peers"), [("", 1), ('site = "roofs"', 3)])
def test_a_site_is_a_source_unless_the_settings_name_it(setting, peers):
    engine = engine_of(setting)
    for reading in roofs(4, 1, days=3):
        engine.receive([reading], reading.time, "a" if reading.stream < "roof/2" else "b")
    assert [len(stream.guesses.peers) for stream in engine.streams.values()] == [peers] * 4


def test_an_empty_site_is_explained():
    with pytest.raises(ConfigError, match='or "none"'):
        engine_of('site = ""')


@pytest.mark.parametrize("trouble", ["silent", "late", "wrong clock", "reset"])
def test_a_peer_in_trouble_is_left_out_and_holds_nobody_up(trouble):
    engine, readings = engine_of(), roofs(5, 0.5)
    before, after = (
        [r for r in readings if (r.time >= PARTS_AT - 86400) == is_late] for is_late in (0, 1)
    )
    engine.receive(before)
    own, others = (
        [r for r in after if (r.stream == "roof/1/power") == is_own] for is_own in (1, 0)
    )
    if trouble == "wrong clock":
        for reading in own:
            reading.time += 40 * 86400
    if trouble == "reset":
        engine.forget("roof/1/power")
    after = {"silent": others, "late": others + own}.get(trouble, after)
    told = [a for a in alerts_of(after, engine) if a.kind == "peers"]
    assert {alert.stream for alert in told} == {"roof/0/power"}
    assert trouble == "reset" or "roof/1/power" not in told[0].peers


def fleet(names, hours=3):
    return [
        Reading(name, hour + k % 7, 3600.0 * hour)
        for hour in range(hours)
        for k, name in enumerate(names)
    ]


@pytest.mark.parametrize(
    ("names", "together"),
    [
        ([f"plant/{p}/{d}/{f}" for p in range(30) for d in range(8) for f in "ab"], "plant/7/"),
        (
            [f"zigbee/d{d}/{f}" for d in range(50) for f in ("temperature", "battery", "lqi")],
            "/temp",
        ),
        ([f"house{h}/temp_{room}" for room in "abcde" for h in range(100)], "house7/"),
        ([f"sensors/{number}" for number in range(1000)], "sensors/999"),
    ],
)
def test_a_large_source_is_split_so_that_streams_of_a_kind_stay_together(names, together):
    engine = engine_of()
    engine.receive(fleet(names, hours=5))
    sites = {stream.site for stream in engine.streams.values()}
    assert sum(len(site.names) for site in sites) == len(names)
    assert max(len(site.names) for site in sites) <= Site.MOST
    assert len(sites) < len(names) / 10
    assert len({s.site for name, s in engine.streams.items() if together in name}) == 1


def test_results_depend_neither_on_batches_nor_on_a_restart():
    """The site is split on the way, by streams that come late."""
    late = [f"meter/{number}/x" for number in range(70)]
    readings = roofs(4, 0.5) + [
        Reading(r.stream, r.value, r.time + sensors.T + 3 * 86400) for r in fleet(late, hours=5)
    ]
    readings.sort(key=lambda reading: reading.time)
    whole = alerts_of(readings)
    assert any(alert.kind == "peers" for alert in whole)
    assert alerts_of(readings, size=37) == whole

    engine, found = engine_of(), []
    for start in range(0, len(readings), 500):
        found += alerts_of(readings[start : start + 500], engine)
        saved = [(name, saving.save(engine, name)) for name in saving.names(engine)]
        random.Random(start).shuffle(saved)
        engine = engine_of()
        assert all(saving.load(engine, *each) for each in saved)
    assert found == whole
