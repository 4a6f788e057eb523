"""Asks the broker, on a thread of its own, whether it is there and where each partition ends."""

import logging
import threading
import time
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from streamkf.cluster.topics import Topic

log = logging.getLogger(__name__)

_PAUSE_SECONDS, _TIMEOUT_SECONDS = 1.0, 5.0


class Mark(NamedTuple):
    asked: float  # On the monotonic clock.
    offset: int


class Watermarks:
    def __init__(self, topic: Topic) -> None:
        self.wanted = [0]  # Partitions.
        self.latest: dict[int, Mark] = {}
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

    def _ask(self, client: Consumer, number: int) -> Mark:
        asked, partition = time.monotonic(), TopicPartition(self._topic.name, number)
        return Mark(asked, client.get_watermark_offsets(partition, _TIMEOUT_SECONDS)[1])


class Prober:
    """Finds a partition's end by reading there.

    Tansu, when asked, leaves out most of the last batch. A changelog would be restored in part.
    """

    def __init__(self, topic: Topic) -> None:
        self._client = Consumer(
            topic.client_settings(
                group_id=topic.group,
                enable_auto_commit=False,
                enable_partition_eof=True,
                fetch_wait_max_ms=1,
            )
        )

    def close(self) -> None:
        self._client.close()

    def offsets(self, partition: TopicPartition, timeout: float) -> tuple[int, int]:
        """The first, and the one after the last."""
        client = self._client
        low, high = client.get_watermark_offsets(partition, timeout)
        if high > low:
            client.assign([TopicPartition(partition.topic, partition.partition, high)])
            if client.poll(timeout) is None:
                raise KafkaException(KafkaError(KafkaError._TIMED_OUT))
            high = max(high, client.get_watermark_offsets(partition, cached=True)[1])
            client.unassign()
        return low, high
