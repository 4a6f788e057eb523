"""The ends of a topic's partitions, as the broker gives them."""

import logging
import threading
import time
from contextlib import closing
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streamkf.cluster.topics import Topic

log = logging.getLogger(__name__)

_PAUSE_SECONDS = 1.0  # Between rounds: fresher lag and silence, against a request a partition.
_TIMEOUT_SECONDS = 5.0  # Until a broker that doesn't answer counts as down.
_FETCH_MS, _POLL_SECONDS = 10, 0.005  # Short, since a probe waits for no message.


class Watermark(NamedTuple):
    """The end of a partition at one moment."""

    asked: float  # On the monotonic clock.
    offset: int


class Watermarks:
    """A thread that keeps asking whether the broker is there, and where each partition ends."""

    def __init__(self, topic: Topic) -> None:
        self.wanted = [0]  # Partitions.
        self.latest: dict[int, Watermark] = {}
        self.up, self.down_at = True, -float("inf")
        self._topic, self._closed = topic, threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def _run(self) -> None:
        topic = self._topic
        # It joins no group, but librdkafka wants a name for one.
        client = Consumer(topic.client_settings(group_id=topic.group))
        while not self._closed.wait(_PAUSE_SECONDS):
            try:
                self.latest = {number: self._ask(client, number) for number in self.wanted or [0]}
            except KafkaException as error:
                client.poll(0)
                if self.up:
                    why = topic.trouble or error.args[0].str()
                    log.warning("%s: %s. Trying again until it works.", topic.address, why)
                self.up, self.down_at = False, time.monotonic()
            else:
                if not self.up:
                    log.info("%s is back", topic.address)
                self.up = True

    def _ask(self, client: Consumer, number: int) -> Watermark:
        asked, partition = time.monotonic(), TopicPartition(self._topic.name, number)
        return Watermark(asked, client.get_watermark_offsets(partition, _TIMEOUT_SECONDS)[1])


def probe(topic: Topic, partition: TopicPartition, timeout: float) -> tuple[int, int]:
    """A partition's first offset, and the one after its last, as a fetch tells it.

    Tansu, when asked, leaves out most of the last batch. A changelog would be restored in part.
    """
    settings = topic.client_settings(group_id=topic.group) | {"fetch.wait.max.ms": _FETCH_MS}
    with closing(Consumer(settings | {"enable.auto.commit": False})) as client:
        low, high = client.get_watermark_offsets(partition, timeout)
        if high == low:
            return low, high
        client.assign([TopicPartition(partition.topic, partition.partition, high)])
        deadline = time.monotonic() + timeout
        while (end := client.get_watermark_offsets(partition, cached=True)[1]) < 0:
            if time.monotonic() > deadline:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            client.poll(_POLL_SECONDS)
        return low, max(high, end)
