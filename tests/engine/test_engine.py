"""Named streams, and the rules that shape them."""

import itertools
import math
import sys

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamkf as kf
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.records import Estimate, Reading
from streamkf.engine.rules import Bounds, Rule, compile_pattern
from streamkf.settings.loading import load_settings
from support import factory
from support.engine import ListEngine
from support.models import messy_readings


@given(seed=st.integers(0, 2**32), size=st.integers(1, 200))
def test_records_do_not_depend_on_the_batches(seed, size):
    rng = np.random.default_rng(seed)
    columns = [np.transpose(messy_readings(rng, 80)).tolist() for _ in range(5)]
    readings = [
        Reading(f"{i % 2}/{i}", *column[k]) for k in range(80) for i, column in enumerate(columns)
    ]
    rules = [Rule(compile_pattern("1/#"), kf.Trend())]
    whole, parts = ListEngine(rules, pytest.fail), ListEngine(rules, pytest.fail)
    records = [r for i in range(0, 400, size) for r in parts.receive(readings[i : i + size])]
    assert msgspec.json.encode(records) == msgspec.json.encode(whole.receive(readings))


def test_the_engine_gives_what_the_library_does():
    y, t = messy_readings(np.random.default_rng(0), 300)
    engine, f = ListEngine([], pytest.fail), kf.Filter()
    records = engine.receive(map(Reading, ["s"] * 300, y.tolist(), t.tolist()))
    expected = [f.update(*reading) for reading in zip(y, t, strict=True)]
    got = [record for record in records if isinstance(record, Estimate)]
    assert [(e.status, repr(e.mean)) for e in got] == [(e.status, repr(e.mean)) for e in expected]
    assert set(engine.statuses) == {"warmup", "ok", "outlier", "missing", "late", "duplicate"}
    assert engine.streams["s"].readings == sum(e.status in "warmup ok outlier" for e in got)


def test_readings_that_arrive_together_are_neither_late_nor_duplicates():
    readings = [Reading("s", 1.0, time, arrived=True) for time in (100.0, 100.0, 99.0)]
    assert {record.status for record in ListEngine([], pytest.fail).receive(readings)} == {"warmup"}


def test_an_empty_field_is_missing_but_starts_no_stream():
    empty = Reading("s", math.nan, if_known=True)
    records = ListEngine([], pytest.fail).receive([empty, Reading("s", 1.0), empty])
    assert [record.status for record in records] == ["warmup", "missing"]


def test_a_refused_reading_harms_no_other():
    refused = []
    engine = ListEngine([Rule(compile_pattern("daily"), kf.Seasonal("1d"))], refused.append)
    engine.most_streams = 2
    names = ["a", "", "x" * 1001, "\ud800", "daily", "b", "c", "a"]
    records = engine.receive([Reading("a", 1.0, 1e300), *(Reading(name, 1.0) for name in names)])
    assert [record.stream for record in records] == ["a", "b", "a"]
    reasons = "bad_time bad_name bad_name bad_name no_time too_many_streams"
    assert [error.reason for error in refused] == reasons.split()


@pytest.mark.parametrize(
    ("pattern", "matches", "others"),
    [
        ("#", ["a", "a/b", "a\nb"], []),
        ("a/#", ["a", "a/b/c"], ["ab", "b/a"]),
        ("a/+/t.c", ["a/b/t.c", "a//t.c"], ["a/b/c/t.c", "a/b/tac", "a/b/t.c/d"]),
    ],
)
def test_patterns_match_as_mqtt_filters_do(pattern, matches, others):
    assert list(filter(compile_pattern(pattern).fullmatch, matches + others)) == matches


def test_ordinary_readings_make_no_objects_on_their_way_to_the_results():
    """Then a batch ten times the size runs the same functions, and leaves as many objects."""
    engine, costs = Engine([Rule(bounds=Bounds(-9, 9))], pytest.fail), []
    times = itertools.count(0.0, 60.0)
    for size in 100, 100, 1000:
        given = [Reading(name, 1.0, next(times), unit="V") for _ in range(size) for name in "ab"]
        readings, calls = Readings.of(given), []
        sys.setprofile(lambda frame, event, _, calls=calls: event == "call" and calls.append(None))
        results = engine.receive(readings, 0.0, "source")
        sys.setprofile(None)
        blocks = sys.getallocatedblocks()
        del results
        costs.append((len(calls), blocks - sys.getallocatedblocks()))
    assert costs[2][0] == costs[1][0]
    assert costs[2][1] < 20


def test_no_record_of_any_kind_of_stream_depends_on_the_batches(tmp_path):
    (tmp_path / "s.toml").write_text(factory.SETTINGS)
    settings, found = load_settings(tmp_path / "s.toml"), set()
    readings = [reading for step in range(600, 720) for reading in factory.readings(step)]
    for size in 1, 7, len(readings):
        engine = ListEngine(settings.rules, pytest.fail, settings.derived)
        batches = (readings[start : start + size] for start in range(0, len(readings), size))
        found.add(msgspec.json.encode([r for batch in batches for r in engine.receive(batch)]))
    assert len(found) == 1
