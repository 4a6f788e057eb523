"""From the state folder back to a daemon as it was: the snapshots, and then the journal."""

import logging
import math
import re
from collections.abc import Collection, Iterator
from typing import TypeVar

import msgspec

from streamkf.daemon.state import deliveries, receipts
from streamkf.daemon.state.checkpointer import (
    CASE,
    DAEMON,
    MEMORY,
    STREAM,
    Checkpointer,
    Entry,
    Header,
    entries_in,
)
from streamkf.daemon.state.database import GONE, Changes, Database, Item
from streamkf.engine import saving
from streamkf.engine.records import Alert
from streamkf.engine.silence import UNWATCHED
from streamkf.pipeline.router import OpenAlert
from streamkf.settings.address import successor

log = logging.getLogger(__name__)

_T = TypeVar("_T")


def recover(checkpointer: Checkpointer, database: Database) -> list[tuple[str, Alert]]:
    """Returns the alerts that the replay raised and left open, each with its source.

    All were told before, unless the settings have changed since.
    """
    engine, router, journal = checkpointer.engine, checkpointer.router, checkpointer.journal
    reject, most_streams = engine.reject, engine.most_streams
    engine.reject, engine.most_streams = lambda _: None, math.inf  # These were let in before.
    for item, header in _decoded(database, DAEMON, Header):
        checkpointer.header, journal.seq = header, item.seq
    header = checkpointer.header
    saved_at = _load_streams(checkpointer, database)
    checkpointer.memory.known |= {
        item.name: fact for item, fact in _decoded(database, MEMORY, object)
    }
    receipts_at = {}
    for item, latest in _decoded(database, receipts.KIND, list[int]):
        checkpointer.receipts_of(item.name).latest.extend(latest)
        receipts_at[item.name] = item.seq
    journal.seq = max([journal.seq, *saved_at.values(), *receipts_at.values()])

    raised: dict[str, tuple[str, Alert]] = {}
    engine.silence.epoch, now = header.epoch, header.now
    for entry in _entries(database, header):
        journal.seq, now = max(journal.seq, entry.seq), max(now, entry.now)
        if entry.seq > receipts_at.get(entry.origin, 0):
            checkpointer.receipts_of(entry.origin).add(entry.receipts)
        readings = [r for r in entry.readings if entry.seq > saved_at.get(r.stream, 0)]
        checkpointer.changed |= dict.fromkeys([reading.stream for reading in readings])
        engine.skew = entry.skew
        for record in engine.receive(readings, entry.now, entry.origin):
            if isinstance(record, Alert):
                raised[record.id] = entry.origin, record
    engine.reject, engine.most_streams = reject, most_streams
    engine.statuses.clear()

    cases = [case for _, case in _decoded(database, CASE, OpenAlert)]
    router.resume(cases)
    heard = (stream.rhythm.last for stream in engine.streams.values() if stream.rhythm)
    checkpointer.clock.resume(max([now, *heard, *(case.since for case in cases)]))
    stopped_seconds = max(checkpointer.clock.epoch() - header.epoch, 0.0)
    for pattern, until in header.mutes.items():
        router.mute(pattern, until - stopped_seconds)
    engine.silence.outages |= header.outages
    unsent = _decoded(database, deliveries.KIND, tuple[str, Alert])
    checkpointer.deliveries.resume([(item.name, sink, alert) for item, (sink, alert) in unsent])
    if database.damage:
        log.warning("%s is damaged: %s.", database.folder.file, database.damage)
    return [(origin, alert) for origin, alert in raised.values() if engine.is_firing(alert)]


def follow_sources(checkpointer: Checkpointer, origins: Collection[str]) -> None:
    """A stream whose source has moved is watched there. One whose source is gone is not silent."""
    silence, heirs = checkpointer.engine.silence, dict[str, str]()
    for stream in checkpointer.engine.streams.values():
        if (rhythm := stream.rhythm) and (origin := rhythm.origin) not in origins:
            if origin not in heirs:
                heirs[origin] = successor(origin, origins) or UNWATCHED
            rhythm.origin = heirs[origin]
            silence.schedule(stream, rhythm)
    for origin in silence.outages.keys() - origins:
        del silence.outages[origin]
    for origin in checkpointer.receipts.keys() - origins:
        checkpointer.journal.put(receipts.KIND, origin, None)
        del checkpointer.receipts[origin]


def forget_stored(database: Database, pattern: re.Pattern[str]) -> int:
    """Forget streams while no daemon runs, with no need of its settings. Returns how many."""
    header, seq = Header(""), 0
    for item, saved in _decoded(database, DAEMON, Header):
        header, seq = saved, item.seq
    gone = {item.name: item.seq for item in database.items(GONE)}
    names = set()
    for item in database.items(STREAM):
        names.add(item.name)
        seq = max(seq, item.seq)
    for entry in _entries(database, header):
        names |= {r.stream for r in entry.readings if entry.seq > gone.get(r.stream, 0)}
        seq = max(seq, entry.seq)
    changes = Changes()
    for name in filter(pattern.fullmatch, names):
        changes.items |= {(STREAM, name): (seq, None), (GONE, name): (seq, b"")}
    if changes and not database.damage:
        database.write(changes)
    return len(changes.items) // 2


def _load_streams(checkpointer: Checkpointer, database: Database) -> dict[str, int]:
    """Returns the entry that each is as of."""
    saved_at = {item.name: item.seq for item in database.items(GONE)}
    for item in database.items(STREAM):
        saved_at[item.name] = item.seq
        try:
            checkpointer.afresh += not saving.load(checkpointer.engine, item.name, item.data)
        except ValueError as error:
            database.damage = f"the stream {item.name!r} can't be read, as {error}"
            checkpointer.engine.forget(item.name)
        if item.name not in checkpointer.engine.streams:
            checkpointer.changed[item.name] = None
    return saved_at


def _entries(database: Database, header: Header) -> Iterator[Entry]:
    for row in database.journal():
        try:
            yield from (entry for entry in entries_in(row) if entry.seq > header.trimmed)
        except msgspec.DecodeError as error:
            database.damage = f"the journal can't be read, as {error}"


def _decoded(database: Database, kind: str, shape: type[_T]) -> Iterator[tuple[Item, _T]]:
    for item in database.items(kind):
        try:
            yield item, msgspec.msgpack.decode(item.data, type=shape)
        except msgspec.DecodeError as error:
            database.damage = f"a {kind} can't be read, as {error}"
