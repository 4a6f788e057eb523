"""Targets for a daemon's state folder in each format, and for the commands that a daemon takes.

A checksum guards each stored row, so the rows are given here as if they had passed it. Wrong
numbers in a row of the right shape may cost their stream a reading, but must not stop the daemon.
"""

import contextlib
import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import msgspec

from fuzz.checks import T, settings_of
from streamkf.daemon import commands
from streamkf.daemon.obeying import carry_out
from streamkf.daemon.runner import Runner
from streamkf.daemon.state.database import Database, StoredItem
from streamkf.display.charts import LEVELS
from streamkf.engine import saving
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.learning.lesson import Lesson
from streamkf.storage import format

STORED = Path(__file__).parents[1] / "stored"
SETTINGS = {
    folder.name: settings_of((folder / "settings.toml").read_bytes())
    for folder in sorted(STORED.glob("format-*"))
}
_KINDS = [format.STREAM, format.OPEN_ALERT, format.MEMORY, format.HEADER, format.RECEIPTS]
_KINDS += [format.DELIVERY, format.INCIDENT, format.CHART]


def settings_for(fixture, names):
    """A fixture's, less the rules for other streams, which would take most of the time."""
    settings = SETTINGS[fixture]
    derived = [each for each in settings.derived if each.name in names]
    rules = [rule for rule in settings.rules[:-1] if any(map(rule.pattern.fullmatch, names))]
    return replace(settings, rules=[*rules, settings.rules[-1]], derived=derived)


def later_readings(pipeline):
    """A few for each stream, and for those from which others are derived."""
    engine = pipeline.engine
    sources = (source for each in pipeline.settings.derived for source in each.sources)
    names = dict.fromkeys([*saving.names(engine), *sources])
    times = (stream.span()[1] for stream in engine.streams.values())
    last = max((time for time in times if T < time < 2 * T), default=T)
    return [Reading(name, 1.0 + step, last + 60 * step) for step in range(1, 6) for name in names]


class _Rows:
    """What a daemon reads of its database."""

    def __init__(self, items, entries):
        self._items, self._entries = items, entries
        self.damage, self.folder = "", SimpleNamespace(file="state.sqlite")

    def items(self, kind):
        return (item for item in self._items if item.kind == kind)

    def journal(self):
        return (len(entry).to_bytes(4, "little") + entry for entry in self._entries)


def folder(data):
    """The name of a fixture, whose settings are used, then items, then entries of the journal."""
    try:
        shape = tuple[str, list[StoredItem], list[bytes]]
        name, items, entries = msgspec.msgpack.decode(data, type=shape)
        settings = replace(settings_for(name, [item.name for item in items]), state=Path("state"))
    except (ValueError, KeyError):
        return
    try:
        with mock.patch("streamkf.daemon.runner.Database", return_value=_Rows(items, entries)):
            runner = Runner(settings)
    except format.NewerFormatError:
        return
    _goes_on(runner)


def command(data):
    """A line for the control socket, in MessagePack so that a lesson's bytes can be changed."""
    runner = _running_daemon()
    with contextlib.suppress(ValueError):  # As the socket does, which replies with its words.
        reply = carry_out(runner, msgspec.msgpack.decode(data, type=commands.Command))
        msgspec.json.encode(reply)
    _goes_on(runner)


def _running_daemon():
    runner = Runner(settings_for("format-1", ["freezer"]))
    steps = [(name, step) for step in range(60) for name in ("freezer", "d/x")]
    readings = [Reading(name, step % 2 + 50.0 * (step > 50), T + 60 * step) for name, step in steps]
    runner.post([("", runner.pipeline.process(Readings.of(readings), runner.now()))])
    return runner


def _goes_on(runner):
    engine, pipeline, now = runner.engine, runner.pipeline, runner.now()
    runner.connect({}, [])
    readings = Readings.of(later_readings(pipeline))
    outgoing = [("", pipeline.process(readings, now)), *pipeline.route(engine.work_off(), now)]
    outgoing += pipeline.tick(now + 600) + pipeline.flush(now + 600)
    runner.post(outgoing)
    msgspec.json.encode([results.records for _, results in outgoing])
    list(pipeline.stream_items(saving.names(engine)))
    for name in runner.charts:
        for view in LEVELS:
            runner.charts.points(name, view)


def _stored_rows():
    """Each stream with its chart and its alerts, the other items, and an entry of the journal."""
    for name in SETTINGS:
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(STORED / name / "state", Path(scratch, "state"))
            with contextlib.closing(Database(copy)) as database:
                items = [item for kind in _KINDS for item in database.items(kind)]
                rows = sorted(database.journal(), key=len)
        alerts = [each for each in items if each.kind in (format.OPEN_ALERT, format.INCIDENT)]
        for stream in (each.name for each in items if each.kind == format.STREAM):
            own = [each for each in alerts if msgspec.msgpack.encode(stream) in each.data][:2]
            yield name, [*(each for each in items if each.name == stream), *own], []
        others = {
            each.kind: each for each in items if each.kind not in (format.STREAM, format.CHART)
        }
        yield name, list(others.values()), []
        for row in rows[:1]:
            yield name, [], [row[4 : 4 + int.from_bytes(row[:4], "little")]]


def _commands():
    saved = carry_out(_running_daemon(), commands.Fetch(["freezer"])).saved
    return [
        commands.Mute("d/#", 60.0),
        commands.Reset("+/x"),
        commands.Respond("freezer", "acknowledged"),
        commands.Respond("#", "normal"),
        commands.Rename("d", "e", False),
        commands.Survey(),
        commands.Fetch(["freezer"]),
        commands.Teach(Lesson(saved, {"freezer": 60}, False)),
    ]


TARGETS = {
    folder: lambda: list(map(msgspec.msgpack.encode, _stored_rows())),
    command: lambda: list(map(msgspec.msgpack.encode, _commands())),
}
