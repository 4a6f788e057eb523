"""The Quix Streams application: a shard for each partition that it is given, and the commits.

Shards live in memory. The state store is read when a partition comes, and written at a commit.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from confluent_kafka import TopicPartition
from quixstreams import Application
from quixstreams.sinks import BaseSink
from quixstreams.state.rocksdb import RocksDBOptions

from streamkf.cluster.outputs import Output
from streamkf.cluster.shard import Shard
from streamkf.cluster.topics import REQUEST_SECONDS, TOPIC_SETTINGS, Topic
from streamkf.cluster.watermarks import Watermark, Watermarks, probe
from streamkf.daemon.garbage import Freezer

_FILTER_SECONDS = 0.02  # Readings gather for so long: a larger batch is cheaper, and later.
_TEND_SECONDS = 0.25  # Between checks of partitions, silence and commits, which no reading needs.
_FLUSH_SECONDS = 2.0  # How soon a stop is noticed while an output doesn't answer.
_CLOCK_LEAD_SECONDS = 60  # A producer whose clock is wilder must not make other streams silent.
_STORE_BYTES = 16 << 20  # For each of RocksDB's buffers. Small, since shards live in memory.
_PRODUCER = {"compression.type": "lz4", "linger.ms": 20}  # A short wait, for larger batches.
# A commit is due after so much work, or so much time, for each changed stream. To save one takes
# about 50 µs, so commits are a tenth of the work, which is also what a crash has to repeat.
_WORK_SECONDS_A_STREAM, _SECONDS_A_STREAM, _LEAST_COMMIT_SECONDS = 0.0005, 0.005, 1.0
_GRACE_SECONDS = 60.0  # For forwarders to catch up after an outage, before a stream is silent.
_CONSUMER = {
    "session.timeout.ms": 6000,  # Until a dead worker is replaced. Kafka's least, by default.
    "heartbeat.interval.ms": 1000,  # So that several may be lost within that time.
    "fetch.wait.max.ms": 100,  # Less delay on a quiet topic, for more requests.
    "queued.max.messages.kbytes": 16384,  # A bound on what is fetched ahead into memory.
}


class Interrupted(Exception):
    """A break in the work: what has been read since the last commit has to be read again."""


@dataclass
class _Hosted:
    """A shard on this worker, and how far it has read in its partition."""

    shard: Shard
    store: Any  # The partition of Quix's store that it was read from.
    offset: int = -1  # Of its next message.
    heard: float = 0.0  # When it took the last, on the monotonic clock.
    mark: Watermark | None = None  # An end of its partition that it has yet to reach.


class _Application(Application):
    """A Quix application that remembers whether it was asked to stop."""

    is_asked_to_stop = False

    def stop(self, fail: bool = False) -> None:
        self.is_asked_to_stop |= not fail
        super().stop(fail)


class QuixJob(BaseSink):
    """A worker's job. To Quix it is a sink, which hears of a commit before the state store."""

    def __init__(
        self,
        topic: Topic,
        folder: Path,
        outputs: Sequence[Output],
        watermarks: Watermarks,
        make_shard: Callable[[int], Shard],
        longest_commit_seconds: float,
    ) -> None:
        super().__init__()
        self.hosted: dict[int, _Hosted] = {}
        self.ready = False
        self._topic, self._outputs, self._watermarks = topic, outputs, watermarks
        self._make_shard, self._longest = make_shard, longest_commit_seconds
        self._filtered_at = self._tended_at = self._committed_at = time.monotonic()
        self._work_committed, self._freezer = time.process_time(), Freezer()
        rocksdb = RocksDBOptions(write_buffer_size=_STORE_BYTES, block_cache_size=_STORE_BYTES)
        self._app = _Application(
            topic.settings["bootstrap.servers"],
            consumer_group=topic.group,
            auto_offset_reset="earliest",
            commit_interval=float("inf"),
            consumer_poll_timeout=_FILTER_SECONDS,
            consumer_extra_config=_CONSUMER | topic.settings,
            producer_extra_config=_PRODUCER | topic.settings,
            state_dir=folder,
            rocksdb_options=rocksdb,
            loglevel=None,
            broker_availability_timeout=0,
        )
        readings = self._app.topic(topic.name, value_deserializer="bytes")
        for name, value in TOPIC_SETTINGS.items():
            readings.broker_config.extra_config.setdefault(name, value)
        frame = self._app.dataframe(readings)
        frame.register_store()
        frame.sink(self)
        frame._registry.register_periodic_task(self._between_messages)
        self._context, self._stream_id = frame.processing_context, frame.stream_id
        self._store = self._context.state_manager.get_store(self._stream_id)

    @property
    def is_asked_to_stop(self) -> bool:
        return self._app.is_asked_to_stop

    def lag(self) -> int:
        """The messages that wait in its partitions."""
        hosted, marks = self.hosted.copy(), self._watermarks.latest
        known = [number for number in hosted.keys() & marks if hosted[number].offset >= 0]
        return sum(max(marks[number].offset - hosted[number].offset, 0) for number in known)

    def run(self) -> None:
        consumer: Any = self._context.consumer
        ask = consumer.get_watermark_offsets

        def offsets(partition: TopicPartition, timeout: float) -> Any:
            if partition.topic == self._topic.name:
                return ask(partition, timeout)
            return probe(self._topic, partition, timeout)

        consumer.get_watermark_offsets = offsets
        try:
            self._app.run(collect=False)
        finally:
            self._freezer.thaw()

    def add(
        self,
        value: Any,
        key: Any,
        timestamp: int,
        headers: Any,
        topic: str,
        partition: int,
        offset: int,
    ) -> None:
        hosted = self.hosted.get(partition)
        if hosted is None or hosted.store is not self._store.partitions.get(partition):
            self._follow_assignment()
            hosted = self.hosted[partition]
        hosted.offset, hosted.heard = offset + 1, time.monotonic()
        if value:
            now, stamp = time.time(), timestamp / 1000
            is_sane = 0 < stamp < now + _CLOCK_LEAD_SECONDS
            hosted.shard.take(key or b"", value, stamp if is_sane else now)

    def flush(self) -> None:
        """Quix then writes the changelog, and commits the offsets."""
        self._drop_departed()
        for number, hosted in self.hosted.items():
            transaction = self._context.checkpoint.get_store_transaction(self._stream_id, number)
            for key, data in hosted.shard.changes():
                if data is None:
                    transaction.delete(key, b"")
                else:
                    transaction.set_bytes(key, data, b"")
        for output in self._outputs:
            while not output.flush(_FLUSH_SECONDS):
                if self.is_asked_to_stop:
                    raise Interrupted(f"{output.topic.address} doesn't answer")

    def _between_messages(self) -> None:
        if (now := time.monotonic()) < self._filtered_at + _FILTER_SECONDS:
            return
        self._filtered_at = now
        for hosted in self.hosted.values():
            hosted.shard.filter()
        if self._context.state_manager.recovery_required:
            self.ready = False
        elif now >= self._tended_at + _TEND_SECONDS:
            self._tended_at = now
            self._follow_assignment()
            self._watch(now)
            for output in self._outputs:
                output.put_overdue()
            self._commit_if_due(now)
            self._freezer.note(sum(len(h.shard.engine.streams) for h in self.hosted.values()))

    def _drop_departed(self) -> None:
        stores = self._store.partitions
        for number in [n for n, hosted in self.hosted.items() if hosted.store is not stores.get(n)]:
            if self.hosted.pop(number).shard.has_read:
                raise Interrupted("the group went on without this worker")
            self._freezer.thaw()
            for output in self._outputs:
                output.put_overdue(everything=True)

    def _follow_assignment(self) -> None:
        self._drop_departed()
        stores: dict[int, Any] = self._store.partitions
        for number in sorted(stores.keys() - self.hosted.keys()):
            shard = self._make_shard(number)
            shard.load(stores[number].iter_items(b""))
            self.hosted[number] = _Hosted(shard, stores[number], heard=time.monotonic())
        self._watermarks.wanted = sorted(self.hosted)
        self.ready = bool(self.hosted or self._context.consumer.assignment()) or self.ready

    def _watch(self, now: float) -> None:
        """Time passes for a shard that has read all there was: one that is behind is not silent."""
        watches = now > self._watermarks.down_at + _GRACE_SECONDS
        partitions = [TopicPartition(self._topic.name, number) for number in self.hosted]
        for position in self._context.consumer.position(partitions) if partitions else ():
            hosted = self.hosted[position.partition]
            hosted.shard.watches = watches
            hosted.mark = mark = hosted.mark or self._watermarks.latest.get(position.partition)
            if hosted.offset < 0 and mark:
                (committed,) = self._context.consumer.committed([position], timeout=REQUEST_SECONDS)
                hosted.offset = max(committed.offset, 0)
            if mark and max(hosted.offset, position.offset) >= mark.offset:
                hosted.mark = None
                if watches and mark.asked > hosted.heard:
                    hosted.shard.idle(mark.asked - hosted.heard)

    def _commit_if_due(self, now: float) -> None:
        unsaved = sum(hosted.shard.unsaved for hosted in self.hosted.values())
        has_worked = time.process_time() - self._work_committed >= unsaved * _WORK_SECONDS_A_STREAM
        wait = 0.0 if has_worked else unsaved * _SECONDS_A_STREAM
        wait = min(max(wait, _LEAST_COMMIT_SECONDS), self._longest)
        if now >= self._committed_at + wait and self._watermarks.up:
            if unsaved:
                self.flush()  # Quix skips its sinks where no message has come.
            self._context.commit_checkpoint(force=True)
            self._committed_at, self._work_committed = time.monotonic(), time.process_time()
