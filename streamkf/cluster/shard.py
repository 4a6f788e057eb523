"""The streams of one partition: an engine, and what is kept of it. It knows nothing of Kafka.

Its clock is that of the messages' time stamps, so whoever reads them again gets the same results.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import msgspec
from msgspec import Struct

from streamkf.cluster.batches import LARGEST, Moved, Placement, Shipment, unpack
from streamkf.cluster.repeats import Repeats
from streamkf.engine import saving
from streamkf.engine.engine import Engine
from streamkf.engine.records import Reading, Record
from streamkf.errors import ConfigError, PayloadError
from streamkf.ingest.context import Memory
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.message import Message
from streamkf.ingest.rejections import Rejections
from streamkf.pipeline.latencies import Latencies
from streamkf.pipeline.router import AlertRouter, OpenAlert, Outgoing
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)

_VERSION = 1
# An item's key is one of these, and a name.
HEADER, STREAM, CASE, MEMORY = b"h", b"s", b"c", b"m"
_TICKS_A_SECOND = 10
_MOST_PENDING = 2048


class _Header(Struct):
    version: int
    clock: float = 0.0
    repeats: Repeats = msgspec.field(default_factory=Repeats)


class Counts:
    """Of all the shards that a worker has had."""

    def __init__(self) -> None:
        self.rejections, self.latencies = Rejections(), Latencies()
        self.statuses, self.raised = Counter[str](), Counter[str]()
        self.redelivered = 0


class Shard:
    def __init__(
        self,
        number: int,
        placement: Placement,
        settings: Settings,
        counts: Counts,
        post: Callable[[list[Record]], None],
        time_of_day: Callable[[], float],
    ) -> None:
        self.engine = Engine(settings.rules, counts.rejections.add, settings.derived)
        self.router = AlertRouter(settings.group_over, settings.group_wait_seconds)
        self.engine.statuses, self.router.raised = counts.statuses, counts.raised
        self.watches = True  # For silence, as its clock moves.
        self.pending: list[Reading] = []
        self._number, self._origin, self._placement = number, f"shard {number}", placement
        self._settings, self._counts = settings, counts
        self._post, self._time_of_day = post, time_of_day
        self._header, self._memory = _Header(_VERSION), Memory()
        self._decoder = Decoder(settings.inputs, counts.rejections.add, self._memory)
        self._changed: set[str] = set()
        self.has_read = False  # Since the last commit.

    @property
    def unsaved(self) -> int:
        """About how many items a commit would write."""
        return self.has_read + len(self._changed) + len(self.engine.touched)

    def load(self, items: Iterable[tuple[bytes, bytes]]) -> None:
        afresh = 0
        for key, data in items:
            kind, name = key[:1], key[1:].decode()
            if kind == HEADER:
                self._header = _read_header(data)
                continue
            try:
                if kind == STREAM:
                    afresh += not saving.load(self.engine, name, data)
                elif kind == CASE:
                    self.router.resume([msgspec.msgpack.decode(data, type=OpenAlert)])
                elif kind == MEMORY:
                    self._memory.known[name] = msgspec.msgpack.decode(data)
            except ValueError as error:
                log.warning("The state of %r can't be read, as %s. It starts afresh.", name, error)
                self.engine.forget(name)
        if afresh:
            log.info("%d streams have another model now, and learn afresh.", afresh)
        self.engine.most_streams = self._settings.most_streams
        self._end_orphans("has other settings now")

    def take(self, key: bytes, value: bytes, stamp: float) -> None:
        """One message of the topic. Its readings may wait in `pending` for others."""
        self.has_read, header = True, self._header
        if (clock := stamp * _TICKS_A_SECOND // 1 / _TICKS_A_SECOND) > header.clock:
            self.filter()
            if self.watches:
                self._tick(clock)
            header.clock = clock
        try:
            batch = unpack(value)
        except PayloadError as error:
            self._counts.rejections.add(error)
            return
        if batch is None:
            message = Message(key.decode(errors="backslashreplace"), value, stamp)
            self._add(self._decoder.read_all([message]), 0.0)
        elif header.repeats.is_new(batch):
            self._take_batch(batch)
        else:
            self._counts.redelivered += 1

    def filter(self) -> None:
        if readings := self.pending:
            self.pending, engine, clock = [], self.engine, self._header.clock
            engine.silence.epoch = (late := self._time_of_day() - clock)
            self._tell({self._origin: engine.receive(readings, clock, self._origin)}, clock)
            names = {reading.stream for reading in readings}
            self._changed |= {name for name in names if name in engine.streams}
            self._counts.latencies.note(late, len(readings))
            for name in engine.tied & names:
                if self._placement.of(name) != self._number:
                    self._counts.rejections.add(_misplaced(name), 0)

    def idle(self, seconds: float) -> None:
        """No message has come for so long."""
        self.filter()
        self._tick(self._header.clock + seconds)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The items that have changed since the last call. None deletes one."""
        self.filter()
        engine, encode = self.engine, msgspec.msgpack.encode
        names = self._changed | engine.touched
        for name in names if engine.tied.isdisjoint(names) else names | engine.tied:
            if (data := saving.save(engine, name)) and len(data) > LARGEST:
                self._counts.rejections.add(too_large(name))
            else:
                yield STREAM + name.encode(), data
        for identity in self.router.changed:
            case = self.router.open_alerts.get(identity)
            yield CASE + identity.encode(), None if case is None else encode(case)
        for name in self._memory.changed:
            fact = self._memory.get(name)
            yield MEMORY + name.encode(), None if fact is None else encode(fact)
        if self.has_read:
            yield HEADER, encode(self._header)
        self.has_read = False
        for saved in (self._changed, engine.touched, self.router.changed, self._memory.changed):
            saved.clear()

    def _take_batch(self, batch: Shipment) -> None:
        readings = self._header.repeats.sift(batch)
        self._counts.redelivered += len(batch.readings) - len(readings)
        self._add(readings, batch.skew)
        for moved in batch.moved:
            self._adopt(moved)
        if batch.moved:
            self._end_orphans("has moved from a daemon")

    def _add(self, readings: list[Reading], skew: float) -> None:
        if skew != self.engine.skew or len(self.pending) >= _MOST_PENDING:
            self.filter()
            self.engine.skew = skew
        self.pending += readings

    def _adopt(self, moved: Moved) -> None:
        """Of two streams with one name, the one that has had more readings stays."""
        self.filter()
        engine, name, clock = self.engine, moved.name, self._header.clock
        if (own := engine.streams.get(name)) and own.readings >= moved.readings:
            return
        engine.forget(name)
        try:
            if not saving.load(engine, name, moved.data, (self._origin, clock - moved.now)):
                detail = f"{name!r} learns afresh. Give the workers the daemon's settings."
                self._counts.rejections.add(PayloadError("other_model", detail))
        except ValueError as error:
            engine.forget(name)
            detail = f"the state of {name!r} can't be read, as {error}. Upgrade the workers."
            self._counts.rejections.add(PayloadError("unreadable", detail))
            return
        self.router.take_over([OpenAlert(self._origin, "sent", [alert]) for alert in moved.told])
        self._tell({self._origin: list(moved.untold)}, clock)
        self._tell(engine.work_off(), clock)

    def _tick(self, now: float) -> None:
        self.engine.silence.epoch = self._time_of_day() - now
        self._tell(self.engine.tick(now), now)
        self._send(self.router.tick(now))

    def _end_orphans(self, why: str) -> None:
        self._send(self.router.end_others(self.engine.is_firing, self._time_of_day(), why))

    def _tell(self, found: Outgoing, now: float) -> None:
        self._send({o: self.router.sift(records, o, now) for o, records in found.items()})

    def _send(self, due: Outgoing) -> None:
        for records in due.values():
            self._post(records)


def too_large(name: str) -> PayloadError:
    detail = f"{name!r} has too much state for a Kafka message, and is not saved."
    return PayloadError("too_large", f"{detail} Give it fewer particles, or a shorter lag.")


def _misplaced(name: str) -> PayloadError:
    detail = f"{name!r} is on another partition than the streams that it is derived with."
    return PayloadError("misplaced", f"{detail} Give the forwarders the workers' settings file.")


def _read_header(data: bytes) -> _Header:
    if (version := msgspec.msgpack.decode(data)["version"]) > _VERSION:
        raise ConfigError(
            f"The cluster's state has the format {version}, and this streamkf reads up to "
            f"{_VERSION}. Upgrade streamkf."
        )
    return msgspec.msgpack.decode(data, type=_Header)
