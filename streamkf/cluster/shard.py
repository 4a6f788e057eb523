"""The streams of one partition: a pipeline, and what is kept of it. It knows nothing of Kafka.

Its clock is that of the messages' time stamps, so whoever reads them again gets the same results.
"""

import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import msgspec
from msgspec import Struct

from streamkf.cluster.batches import LARGEST, Moved, Placement, Shipment, unpack
from streamkf.cluster.repeats import Repeats
from streamkf.engine import saving
from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.engine.results import Outgoing, Results
from streamkf.errors import PayloadError
from streamkf.ingest.message import Message
from streamkf.ingest.rejections import Rejections
from streamkf.pipeline.latencies import Latencies
from streamkf.pipeline.pipeline import Pipeline
from streamkf.pipeline.router import OpenAlert
from streamkf.settings.loading import Settings
from streamkf.storage import format

log = logging.getLogger(__name__)

# An item's key is the letter of its kind, and its name.
HEADER = b"h"
_LETTERS = {format.STREAM: b"s", format.OPEN_ALERT: b"c", format.MEMORY: b"m"}
_KINDS = {letter: kind for kind, letter in _LETTERS.items()}
_TICKS_A_SECOND = 10  # The clock's grain. Readings within one tick are filtered as one batch.
_MOST_PENDING = 2048  # Readings. A larger batch is no quicker, and makes the first wait longer.


class _Header(Struct):
    """What a shard stores of itself. It is a bare map, whose version every release can read."""

    version: int = format.FORMAT
    clock: format.Seconds = 0.0
    repeats: Repeats = msgspec.field(default_factory=Repeats)


class Counts:
    """The figures of all the shards that a worker has had."""

    def __init__(self) -> None:
        self.rejections, self.latencies = Rejections(), Latencies()
        self.statuses, self.raised = Counter[str](), Counter[str]()
        self.redelivered = 0


class Shard:
    """The owner of one partition's pipeline."""

    def __init__(
        self,
        number: int,
        placement: Placement,
        settings: Settings,
        counts: Counts,
        post: Callable[[Results], None],
        time_of_day: Callable[[], float],
    ) -> None:
        self.pipeline = Pipeline(settings, counts.rejections.add)
        self.engine = self.pipeline.engine
        self.engine.statuses, self.pipeline.router.raised = counts.statuses, counts.raised
        self.engine.silence.is_time_of_day = True
        self.engine.sites.by_source = False  # A partition has only a chance share of each source.
        self.watches = True  # For silence, as its clock moves.
        self.has_read = False  # Since the last commit.
        self._number, self._origin, self._placement = number, f"shard {number}", placement
        self._counts, self._post, self._time_of_day = counts, post, time_of_day
        self._header = _Header()
        self._pending: list[Reading] = []

    @property
    def unsaved(self) -> int:
        """About how many items a commit would write."""
        return self.has_read + len(self.pipeline.changed) + len(self.engine.touched)

    def load(self, items: Iterable[tuple[bytes, bytes]]) -> None:
        for key, data in items:
            letter, name = key[:1], key[1:].decode(errors="backslashreplace")
            try:
                if letter == HEADER:
                    self._header = _read_header(data)
                elif letter in _KINDS:
                    self.pipeline.load(_KINDS[letter], name, data)
            except format.DamagedError as error:
                text = "The state of %r can't be read, as %s. It starts afresh."
                log.warning(text, name or self._origin, error)
        self.pipeline.log_afresh()
        self._send(self.pipeline.end_orphans(self._time_of_day(), "has other settings now"))

    def take(self, key: bytes, value: bytes, stamp: float) -> None:
        """One message of the topic. Its readings may wait for others."""
        self.has_read, header = True, self._header
        clock = math.floor(stamp * _TICKS_A_SECOND) / _TICKS_A_SECOND
        if clock > header.clock:
            self.filter()
            if self.watches:
                self._tick(clock)
            header.clock = clock
        try:
            shipment = unpack(value)
        except PayloadError as error:
            self._counts.rejections.add(error)
            return
        if shipment is None:
            message = Message(key.decode(errors="backslashreplace"), value, stamp)
            self._add(self.pipeline.decoder.read_all([message]), 0.0)
        elif header.repeats.is_new(shipment):
            self._take_shipment(shipment)
        else:
            self._counts.redelivered += 1

    def filter(self) -> None:
        if not self._pending:
            return
        readings, self._pending, clock = Readings.of(self._pending), [], self._header.clock
        self.engine.silence.epoch = late = self._time_of_day() - clock
        self._post(self.pipeline.process(readings, clock, self._origin))
        self._counts.latencies.note(late, len(readings.names))
        for name in self._placement.bound_to_others(readings.names):
            if self._placement.of(name) != self._number:
                self._counts.rejections.add(_misplaced(name), 0)

    def idle(self, seconds: float) -> None:
        """No message has come for so long."""
        self.filter()
        self._tick(self._header.clock + seconds)

    def changes(self) -> Iterator[tuple[bytes, bytes | None]]:
        """The items that have changed since the last call. None deletes one."""
        self.filter()
        pipeline = self.pipeline
        others = pipeline.alert_items() + pipeline.memory_items()
        if self.unsaved or others:  # First, so that an older worker never meets a newer item.
            yield HEADER, msgspec.msgpack.encode(self._header)
        streams = pipeline.stream_items({*pipeline.changed, *self.engine.touched})
        for kind, name, data in itertools.chain(streams, others):
            if data and len(data) > LARGEST:
                self._counts.rejections.add(too_large(name))
            else:
                yield _LETTERS[kind] + name.encode(), data
        self.has_read = False
        pipeline.changed.clear()
        self.engine.touched.clear()

    def _take_shipment(self, shipment: Shipment) -> None:
        readings = self._header.repeats.sift(shipment)
        self._counts.redelivered += len(shipment.readings) - len(readings)
        self._add(readings, shipment.skew)
        for moved in shipment.moved:
            self._adopt(moved)
        if shipment.moved:
            self._send(self.pipeline.end_orphans(self._time_of_day(), "has moved from a daemon"))

    def _add(self, readings: list[Reading], skew: float) -> None:
        if skew != self.engine.skew or len(self._pending) >= _MOST_PENDING:
            self.filter()
            self.engine.skew = skew
        self._pending += readings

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
        except format.DamagedError as error:
            engine.forget(name)
            detail = f"the state of {name!r} can't be read, as {error}. Move it again."
            self._counts.rejections.add(PayloadError("unreadable", detail))
            return
        self.pipeline.router.take_over(OpenAlert(self._origin, "sent", [a]) for a in moved.told)
        untold = [(self._origin, Results.of_alerts(moved.untold))]
        self._send(self.pipeline.route(untold + engine.work_off(), clock))

    def _tick(self, now: float) -> None:
        self.engine.silence.epoch = self._time_of_day() - now
        self._send(self.pipeline.tick(now))

    def _send(self, outgoing: Outgoing) -> None:
        for _, results in outgoing:
            self._post(results)


def too_large(name: str) -> PayloadError:
    detail = f"{name!r} has too much state for a Kafka message, and is not saved."
    return PayloadError("too_large", f"{detail} Give it fewer particles, or a shorter lag.")


def _misplaced(name: str) -> PayloadError:
    detail = f"{name!r} is on another partition than its site, or the streams derived with it."
    return PayloadError("misplaced", f"{detail} Give the forwarders the workers' settings file.")


def _read_header(data: bytes) -> _Header:
    with format.reading():
        format.check_not_newer("The cluster's state", msgspec.msgpack.decode(data)["version"])
        header = msgspec.msgpack.decode(data, type=_Header)
    header.version = format.FORMAT
    return header
