"""From the state folder back to a daemon as it was: the snapshots, and then the journal."""

import copy
import logging
import math
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import TypeVar

from streamkf.daemon.state.checkpointer import Checkpointer, Header
from streamkf.daemon.state.database import GONE, Changes, Database, StoredItem
from streamkf.daemon.state.journal import Entry, entries_in
from streamkf.display.charts import Charts
from streamkf.engine.records import Alert
from streamkf.engine.stream import UNWATCHED
from streamkf.monitor.incidents import OpenIncident
from streamkf.pipeline.pipeline import Pipeline
from streamkf.settings.address import successor
from streamkf.storage import format
from streamkf.storage.from_format_1 import KIND_NUMBERS

log = logging.getLogger(__name__)

_T = TypeVar("_T")


def recover(checkpointer: Checkpointer, database: Database) -> list[tuple[str, Alert]]:
    """Returns the alerts that the replay raised and left open, each with its source.

    All were told before, unless the settings have changed since.
    """
    pipeline, journal = checkpointer.pipeline, checkpointer.journal
    engine, router = pipeline.engine, pipeline.router
    reject, most_streams = engine.reject, engine.most_streams
    engine.reject, engine.most_streams = lambda _: None, math.inf  # These were let in before.
    for item, header in _decoded(database, format.HEADER, Header):
        checkpointer.header, journal.seq = header, item.seq
    header = checkpointer.header
    saved_at, receipts_at = _load_pipeline(pipeline, database), {}
    for item, latest in _decoded(database, format.RECEIPTS, list[int]):
        checkpointer.receipts_of(item.name).latest.extend(latest)
        receipts_at[item.name] = item.seq
    charted_at = _load_charts(checkpointer.charts, database)
    journal.seq = max(
        [journal.seq, *saved_at.values(), *receipts_at.values(), *charted_at.values()]
    )

    raised: dict[str, tuple[str, Alert]] = {}
    in_old_entries: set[str] = set()  # The streams with readings in a journal of format 1.
    engine.silence.epoch, now = header.epoch, header.now
    for entry in _entries(database, header):
        journal.seq, now = max(journal.seq, entry.seq), max(now, entry.now)
        if entry.seq > receipts_at.get(entry.origin, 0):
            checkpointer.receipts_of(entry.origin).add(entry.receipts)
        readings = entry.readings().where([entry.seq > saved_at.get(n, 0) for n in entry.names])
        engine.skew = entry.skew
        # Not through the router, which was stored with what came of these alerts.
        results = engine.receive(readings, entry.now, entry.origin)
        raised |= {alert.id: (entry.origin, alert) for _, alert in results.alerts}
        pipeline.note_changed(readings.names)
        if pipeline.settings.http:
            charted = {name for name in results.names if entry.seq <= charted_at.get(name, 0)}
            checkpointer.charts.add(results, skipped=charted)
        if entry.is_of_format_1:
            in_old_entries.update(results.names)
    _keep_told_alerts(pipeline, in_old_entries)
    for name in charted_at.keys() - engine.streams:
        checkpointer.charts.replace(name, None)
    engine.reject, engine.most_streams = reject, most_streams
    engine.statuses.clear()

    heard = (each.silence.last for each in engine.streams.values() if each.origin is not None)
    times = now, *heard, *(each.since for each in router.open_alerts.values())
    checkpointer.clock.resume(max(filter(math.isfinite, times)))
    stopped_seconds = max(checkpointer.clock.epoch() - header.epoch, 0.0)
    for pattern, until in header.mutes.items():
        router.timetable.mute(pattern, until - stopped_seconds)
    engine.silence.outages |= copy.deepcopy(header.outages)
    checkpointer.deliveries.resume(list(_unsent_alerts(database)))
    if database.damage:
        log.warning("%s is damaged: %s.", database.folder.file, database.damage)
    return [(origin, alert) for origin, alert in raised.values() if engine.is_firing(alert)]


def follow_sources(checkpointer: Checkpointer, origins: Collection[str]) -> None:
    """A stream whose source has moved is watched there. One whose source is gone is not silent."""
    engine, heirs = checkpointer.pipeline.engine, dict[str, str]()
    for stream in engine.streams.values():
        if stream.origin is not None and stream.origin not in origins:
            if stream.origin not in heirs:
                heirs[stream.origin] = successor(stream.origin, origins) or UNWATCHED
            stream.origin = heirs[stream.origin]
            engine.silence.schedule(stream)
    for origin in engine.silence.outages.keys() - origins:
        del engine.silence.outages[origin]
    for origin in checkpointer.receipts.keys() - origins:
        checkpointer.journal.put(format.RECEIPTS, origin, None)
        del checkpointer.receipts[origin]


def forget_stored(database: Database, pattern: re.Pattern[str]) -> int:
    """Forget streams while no daemon runs, with no need of its settings. Returns how many."""
    header, seq = Header(""), 0
    for item, saved in _decoded(database, format.HEADER, Header):
        header, seq = saved, item.seq
    gone = {item.name: item.seq for item in database.items(GONE)}
    names = set()
    for item in database.items(format.STREAM):
        names.add(item.name)
        seq = max(seq, item.seq)
    for entry in _entries(database, header):
        names |= {name for name in entry.names if entry.seq > gone.get(name, 0)}
        seq = max(seq, entry.seq)
    changes = Changes()
    for name in (forgotten := list(filter(pattern.fullmatch, names))):
        changes.items |= {(format.STREAM, name): (seq, None), (GONE, name): (seq, b"")}
    if changes and not database.damage:
        database.write(changes)
    return len(forgotten)


def _keep_told_alerts(pipeline: Pipeline, names: Collection[str]) -> None:
    """These streams go on with the alerts that format 1 told, and not with those of the replay."""
    engine = pipeline.engine
    latest = (each.alerts[-1] for each in pipeline.router.open_alerts.values())
    told = {a.stream: a for a in latest if a.state == "firing" and a.kind in KIND_NUMBERS}
    for stream in filter(None, map(engine.streams.get, names)):
        if not stream.group.native.has_detector:
            continue
        alert, incidents = told.get(stream.name), stream.incidents
        incidents.open.pop("change", None)
        if alert and alert.id in incidents.ids():  # The fault monitor has it, as an error code.
            alert = None
        if alert:
            incidents.open["change"] = OpenIncident(alert.id, alert.kind)
        stream.assume_incident(KIND_NUMBERS[alert.kind] if alert else 0)
        engine.touched.add(stream.name)


def _load_pipeline(pipeline: Pipeline, database: Database) -> dict[str, int]:
    """Returns the entry that each stream is as of."""
    saved_at = {item.name: item.seq for item in database.items(GONE)}
    for kind in format.STREAM, format.OPEN_ALERT, format.INCIDENT, format.MEMORY:
        for item in database.items(kind):
            with _noting_damage(database, f"the {kind} {item.name!r}"):
                pipeline.load(kind, item.name, item.data)
            if kind == format.STREAM:
                saved_at[item.name] = item.seq
                if item.name not in pipeline.engine.streams:
                    pipeline.changed[item.name] = None
    return saved_at


def _load_charts(charts: Charts, database: Database) -> dict[str, int]:
    """Returns the entry that each is as of."""
    saved_at = {}
    for item in database.items(format.CHART):
        with _noting_damage(database, f"the chart of {item.name!r}"):
            charts.load(item.name, item.data)
            saved_at[item.name] = item.seq
    return saved_at


def _unsent_alerts(database: Database) -> Iterator[tuple[str, str, Alert]]:
    """Each with its number and its sink."""
    for item, (sink, alert) in _decoded(database, format.DELIVERY, tuple[str, Alert]):
        with _noting_damage(database, f"a {format.DELIVERY}"), format.reading():
            yield str(int(item.name)), sink, alert


def _entries(database: Database, header: Header) -> Iterator[Entry]:
    for row in database.journal():
        with _noting_damage(database, "the journal"):
            yield from (entry for entry in entries_in(row) if entry.seq > header.trimmed)


def _decoded(database: Database, kind: str, shape: type[_T]) -> Iterator[tuple[StoredItem, _T]]:
    for item in database.items(kind):
        with _noting_damage(database, f"a {kind}"):
            yield item, format.decode(kind, item.data, shape)


@contextmanager
def _noting_damage(database: Database, what: str) -> Iterator[None]:
    try:
        yield
    except format.DamagedError as error:
        database.damage = f"{what} can't be read, as {error}"
