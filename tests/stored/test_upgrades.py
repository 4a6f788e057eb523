"""A grown daemon, cluster and backlog of each format go on. make.py wrote each folder."""

import asyncio
import contextlib
import gzip
import json
import math
import random
import shutil
import sqlite3
import subprocess
import sys
import threading
from collections import Counter, defaultdict
from pathlib import Path

import msgspec
import pytest

from stored.layouts import layouts
from streamkf.daemon.runner import Runner
from streamkf.daemon.state.database import Changes, Database
from streamkf.daemon.wiring import cancel
from streamkf.engine import saving
from streamkf.engine.readings import Readings
from streamkf.errors import ConfigError
from streamkf.models import auto
from streamkf.settings.loading import load_settings
from streamkf.storage import format
from support import factory
from support.engine import ListEngine
from support.kafka import Hosted
from support.processes import of_type, until
from support.records import assert_near

HERE = Path(__file__).parent
GROWN, CURRENT = HERE / "format-1-grown", HERE / f"format-{format.FORMAT}"
# The detector of format 1 ended these incidents within the hour, and today's waits for longer.
TOLD_LATER = {"shift", "noise", "tank", "named/requests"}
NEWLY_TOLD = {"a", "wind"}  # Each steps by over 25 sd, to which a bad stamp had blinded format 1.
each_format = pytest.mark.parametrize(
    "folder",
    [GROWN, *(HERE / f"format-{number}" for number in range(2, format.FORMAT + 1))],
    ids=lambda folder: folder.name,
)


def unpacked(path):
    return msgspec.msgpack.decode(gzip.decompress(path.read_bytes()))


def expected_of(folder):
    return json.loads((folder / "expected.json").read_text())


def assert_goes_on(records, recorded, folder):
    """A named model goes on as before, and an older default model within its error bars."""
    ours, theirs = defaultdict(list), defaultdict(list)
    for found, given in (ours, records), (theirs, recorded):
        for estimate in of_type(given, "estimate"):
            found[estimate["stream"]].append(estimate)
    assert ours.keys() == theirs.keys()
    for name in theirs:
        for new, old in zip(ours[name], theirs[name], strict=True):
            assert new["status"] != "warmup"
            if name.startswith("named/") or folder == CURRENT:
                assert_near(new, old)
            else:
                assert abs(new["mean"] - old["mean"]) <= 2 * old["sd"], old
    new, old = (
        Counter((a["stream"], a["id"], a["kind"], a["state"]) for a in of_type(given, "alert"))
        for given in (records, recorded)
    )
    assert {stream for stream, *_ in old - new} <= (TOLD_LATER if folder == GROWN else set())
    assert {stream for stream, *_ in new - old} <= (NEWLY_TOLD if folder == GROWN else set())


def test_no_layout_changes_unless_the_format_does():
    """If this fails, see "A stored field" in docs/architecture.md."""
    assert layouts() == json.loads((CURRENT / "layouts.json").read_text())


@each_format
async def test_a_state_folder_goes_on(folder, broker, daemon, tmp_path):
    expected, (lines, later) = expected_of(folder), unpacked(folder / "later.msgpack.gz")
    state = shutil.copytree(folder / "state", tmp_path / "state")
    out = await broker.subscribe("streamkf/alert/#")
    flags = "--config", folder / "settings.toml", "--state", state, "--to", "-", "--to", broker.url
    running = await daemon("-", *flags, stdin=subprocess.PIPE)
    # A Python model works off the journal's readings on a thread, after the start.
    await running.until_readings(sum(each["readings"] for each in expected["streams"].values()))
    streams = await running.streams()
    assert streams.keys() == expected["streams"].keys()
    for name, stream in expected["streams"].items():
        assert streams[name]["readings"] == stream["readings"] > 2000
        assert_near(streams[name]["estimate"], stream["estimate"])
    for kind, count in expected["firing"].items():
        assert await running.metric("alerts_firing", kind=kind) == count > 0
    await until(lambda: len(out.messages) == expected["unsent"] > 0)
    assert (await running.get("/healthz"))[0] == 200
    # Of the journal no alert is told again, and only the Python model's estimates, as its docs say.
    last = {"type": "estimate"} | streams["named/returns"]["estimate"]
    await until(lambda: last in running.records)

    assert {(r["type"], r["stream"]) for r in running.records} == {("estimate", "named/returns")}

    muted = [{"stream": "muted/shift", "value": 1e3, "time": factory.T + 2e5 + i} for i in range(9)]
    await running.send(lines.decode() + "".join(f"{json.dumps(line)}\n" for line in muted))
    running.process.stdin.close()
    assert await running.wait() == 0
    records = [r for r in running.records if r.get("value") != 1e3]
    assert_goes_on(records, later, folder)
    assert not [a for a in of_type(records, "alert") if a["stream"] == "muted/shift"]
    kept = [file.name for file in state.glob("state.format-*")]
    assert kept == ([] if folder == CURRENT else [f"state.{folder.name[:8]}.sqlite"])


@each_format
def test_a_clusters_changelog_and_shipments_go_on(folder):
    store, messages, later = unpacked(folder / "cluster.msgpack.gz")
    settings, records = load_settings(folder / "settings.toml"), []
    for part in messages[:6], messages[6:]:  # In between, the store has items of both formats.
        hosted = Hosted(settings, store)
        for message in part:
            hosted.shard.take(*message)
        hosted.commit()
        store, records = hosted.store, records + hosted.records
    assert_goes_on(*(list(map(json.loads, each)) for each in (records, later)), folder)
    assert msgspec.msgpack.decode(store[b"h"])["version"] == format.FORMAT


@each_format
def test_readings_that_waited_for_their_model_go_on(folder):
    name, saved, later = unpacked(folder / "backlog.msgpack.gz")
    engine = ListEngine(load_settings(folder / "settings.toml").rules, pytest.fail, defer=True)
    assert saving.load(engine, name, saved)
    records = json.loads(msgspec.json.encode(engine.waiting_records()))
    for record, old in zip(records, later, strict=True):
        assert_near(record, json.loads(old))


def upgraded_engine():
    store, messages, _ = unpacked(GROWN / "cluster.msgpack.gz")
    hosted = Hosted(load_settings(GROWN / "settings.toml"), store)
    for message in messages:
        hosted.shard.take(*message)
    hosted.commit()
    return hosted.shard.engine


def test_each_open_alert_of_format_1_ends_under_its_own_id_and_no_burst_follows():
    engine, rng = upgraded_engine(), random.Random(0)
    levels = {"shift": 4.5, "drift": 0.44, "noise": 0, "spike": 0, "stuck": 0, "daily": 20}
    were_open = {each for name in levels for each in engine.streams[name].incidents.ids()}
    readings = [
        factory.Reading(
            name,
            rng.gauss(level + (name == "daily") * math.sin(2 * math.pi * step / 1440), 0.1),
            factory.T + 60 * step,
        )
        for step in range(factory.LAST + 20, factory.LAST + 14_000)
        for name, level in levels.items()
    ]
    alerts = [alert for _, alert in engine.receive(Readings.of(readings)).alerts]
    assert len(were_open) >= 4
    assert {(alert.id, alert.state) for alert in alerts} == {
        (each, "resolved") for each in were_open
    }


@pytest.mark.parametrize(
    ("name", "step"), [("daily", 8), ("muted/shift", 8), ("named/requests", 99)]
)
def test_a_gross_fault_is_told_straight_after_the_upgrade(name, step):
    """The first of these has sent glitches of 85 more, which blinded the detector of format 1."""
    store, *_ = unpacked(GROWN / "cluster.msgpack.gz")
    engine = ListEngine(load_settings(GROWN / "settings.toml").rules, pytest.fail)
    assert saving.load(engine, name, store[b"s" + name.encode()])
    last = engine.streams[name].estimate
    records = engine.receive([factory.Reading(name, last.mean + step, last.time + 60)])
    assert (records[-1].kind, records[-1].state) == ("spike", "firing")


def test_an_old_stream_of_format_1_is_judged_as_cautiously_as_one_of_a_week():
    """Neither brings a history, so age must not narrow the margins."""
    store, *_ = unpacked(GROWN / "cluster.msgpack.gz")

    def detector_at(days):
        item = msgspec.msgpack.decode(store[b"sdaily"])
        timeline = item[1][7]
        timeline[1] = timeline[0] - days * 86400  # Its first time, from its last.
        engine = ListEngine(load_settings(GROWN / "settings.toml").rules, pytest.fail)
        assert saving.load(engine, "daily", msgspec.msgpack.encode(item))
        last = engine.streams["daily"].estimate
        engine.receive([factory.Reading("daily", last.mean, last.time + 60)])
        return engine.streams["daily"].section("change_monitor")

    assert detector_at(365) == detector_at(7) != detector_at(2)


def opened(state):
    return Runner(load_settings(GROWN / "settings.toml", state=str(state)))


def summary(runner):
    """What an upgrade must keep."""
    router = runner.pipeline.router
    runner.engine.work_off()
    counts = {name: stream.readings for name, stream in runner.engine.streams.items()}
    incidents = {name: stream.incidents for name, stream in runner.engine.streams.items()}
    unsent = sorted(runner.checkpointer.deliveries._unsent.values(), key=lambda each: each[0])
    return counts, incidents, router.open_alerts, list(router.timetable.mutes), unsent


def summary_of(state):
    runner = opened(state)
    with contextlib.closing(runner.journal.database) as database:
        assert not database.damage
        return summary(runner)


def rows_of(file):
    """They are read from a copy, since SQLite would fold the log into the file."""
    scratch = file.parent.with_name("scratch")
    shutil.rmtree(scratch, ignore_errors=True)
    with contextlib.closing(
        sqlite3.connect(shutil.copytree(file.parent, scratch) / file.name)
    ) as db:
        queries = "PRAGMA user_version", "SELECT * FROM items", "SELECT * FROM journal"
        return [db.execute(query).fetchall() for query in queries]


async def test_a_kill_at_any_point_of_an_upgrade_loses_nothing(tmp_path):
    """The folder is copied at each line of the writer that has changed it, as a kill leaves it."""
    state, left = shutil.copytree(GROWN / "state", tmp_path / "state"), {}
    before, old_rows = summary_of(state), rows_of(state / "state.sqlite")

    def trace(frame, *_):
        if Path(frame.f_code.co_filename).name not in ("database.py", "folder.py"):
            return None
        files = tuple((file.name, file.read_bytes()) for file in sorted(state.iterdir()))
        if files not in left:
            left[files] = shutil.copytree(state, tmp_path / f"kill-{len(left)}")
        return trace

    threading.settrace(trace)
    try:
        runner = opened(state)
        committing = asyncio.create_task(runner.journal.run())
        await runner.journal.committed()
        await runner.checkpointer.finish_checkpoint()
        await cancel([committing])
        await runner.journal.close()
    finally:
        threading.settrace(sys.gettrace())

    (drafted, *_) = (copy for copy in left.values() if any(copy.glob("draft.sqlite")))
    halfway = shutil.copytree(drafted, tmp_path / "halfway")
    (halfway / "draft.sqlite").write_bytes((GROWN / "state/state.sqlite").read_bytes()[:20_000])
    assert len(left) > 5
    for copy in *left.values(), halfway:
        assert summary_of(copy) == before
        kept = copy / "state.format-1.sqlite"
        assert rows_of(kept if kept.exists() else copy / "state.sqlite") == old_rows
        with contextlib.closing(Database(copy)) as database:
            database.write(Changes())
        assert (summary_of(copy), rows_of(kept)) == (before, old_rows)
    _, items, _ = rows_of(state / "state.sqlite")
    assert {data[:2] for *_, data in items} == {format.encode(None)[:2]}


def test_a_folder_opens_whole_when_the_default_model_has_more_members(tmp_path, monkeypatch):
    state = shutil.copytree(GROWN / "state", tmp_path / "state")
    counts = {name: each["readings"] for name, each in expected_of(GROWN)["streams"].items()}
    monkeypatch.setattr(auto, "LEVEL_RATIOS", (*auto.LEVEL_RATIOS, 500.0, 1e-6))
    assert summary_of(state)[0] == counts


def saved_stream(**changes):
    engine = ListEngine([], pytest.fail)
    engine.receive(factory.Reading("s", 1 + 9.0 * (i > 40), 60.0 * i) for i in range(50))
    assert "change" in engine.streams["s"].incidents.open
    return format.encode(format.decode(format.STREAM, saving.save(engine, "s"), dict) | changes)


@pytest.mark.parametrize("section", [[0, None], [1, [12345, b""]]], ids=["version", "layout"])
def test_a_section_that_cannot_be_carried_over_starts_afresh_alone(section, caplog):
    engine = ListEngine([], pytest.fail)
    assert saving.load(engine, "s", saved_stream(change_monitor=section))
    assert (engine.streams["s"].readings, engine.streams["s"].incidents.open) == (50, {})
    assert "change_monitor of 's'" in caplog.text


@pytest.mark.parametrize("folder", [GROWN, CURRENT], ids=lambda folder: folder.name)
@pytest.mark.parametrize(
    "make",
    [
        lambda: b"\xc1\x63 whatever the future holds",
        lambda: msgspec.msgpack.encode([99, None, None]),
        lambda: saved_stream(timeline=[99, None]),
        lambda: saved_stream(unheard_of=[1, None]),
    ],
)
def test_a_newer_item_is_refused_and_its_folder_left_alone(tmp_path, folder, make, monkeypatch):
    state = shutil.copytree(folder / "state", tmp_path / "state")
    with monkeypatch.context() as patch, contextlib.closing(Database(state)) as database:
        patch.setattr(database, "_format", format.FORMAT)  # So that this write upgrades nothing.
        database.write(Changes(items={(format.STREAM, "s"): (1, make())}))
    before = {file.name: file.read_bytes() for file in state.iterdir()}
    with pytest.raises(ConfigError, match=r"has the format \d+.*Upgrade streamkf"):
        opened(state)
    assert {file.name: file.read_bytes() for file in state.iterdir()} == before
    with pytest.raises(ConfigError, match="Upgrade streamkf"):
        Hosted(load_settings(), {b"ss": make()})
