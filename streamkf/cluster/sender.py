"""The producers that write to Kafka."""

import secrets
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from confluent_kafka import KafkaError, Message, Producer

from streamkf.cluster.batches import Shipment, pack
from streamkf.cluster.topics import Topic
from streamkf.errors import ConfigError

_MOST_BYTES, _MOST_PARCELS = 16 << 20, 5000  # Unconfirmed. They bound memory while Kafka is slow.
_LINGER_MS = 1  # Readings come in batches already, so a longer wait would only delay them.
_FULL_SECONDS = 0.1  # The longest wait between tries while librdkafka's queue is full.

Report = Callable[[KafkaError | None, Message], None]


def producer_for(topic: Topic, report: Report | None = None, **defaults: object) -> Producer:
    """It keeps each partition's order, and never gives up on a message."""
    settings = topic.client_settings(
        enable_idempotence=True, message_timeout_ms=0, compression_type="lz4", **defaults
    )
    return Producer(settings | ({"on_delivery": report} if report else {}))


def refusal(topic: Topic, error: KafkaError) -> ConfigError:
    return ConfigError(
        f"{topic.address} refused a message: {error.str()}. "
        "Let this user write to the topic, with messages of up to 1 MB."
    )


@dataclass
class _Parcel:
    """The batches of one call to `send`, until Kafka has confirmed them all."""

    sent: float
    size: int
    open: int  # Batches that are not confirmed.
    then: Callable[[], None]


class Sender:
    """A producer of batches for the topic of readings, which knows which of them Kafka has."""

    def __init__(self, topic: Topic) -> None:
        self.name = secrets.token_hex(8)
        self._topic, self._producer = topic, producer_for(topic, linger_ms=_LINGER_MS)
        self._parcels: deque[_Parcel] = deque()
        self._number = self._bytes = 0
        self._error: KafkaError | None = None

    def __len__(self) -> int:
        return len(self._parcels)

    @property
    def busy(self) -> bool:
        return self._bytes > _MOST_BYTES or len(self._parcels) > _MOST_PARCELS

    def new_batch(self, **fields: object) -> Shipment:
        """Send batches in the order in which they were made."""
        self._number += 1
        now = time.time()
        settled = self._parcels[0].sent if self._parcels else now
        return Shipment(self.name, self._number, sent=now, settled=settled, **fields)  # type: ignore[arg-type]

    def send(
        self, batches: list[tuple[int, Shipment]], then: Callable[[], None] = lambda: None
    ) -> None:
        """Each goes to a partition. `settle` calls `then` once Kafka has these and all before."""
        parcel = _Parcel(time.time(), 0, len(batches), then)
        self._parcels.append(parcel)

        def confirm(error: KafkaError | None, _: Message) -> None:
            self._error = self._error or error
            parcel.open -= error is None

        for partition, batch in batches:
            key, data = b"%d" % partition, pack(batch)
            parcel.size += len(data)
            while True:
                try:
                    self._producer.produce(self._topic.name, data, key, partition, confirm)
                    break
                except BufferError:
                    self._producer.poll(_FULL_SECONDS)
        self._bytes += parcel.size

    def wait(self, seconds: float) -> None:
        """For word from the broker. It may run on another thread."""
        self._producer.poll(seconds)

    def settle(self) -> None:
        if self._error:
            raise refusal(self._topic, self._error)
        while self._parcels and not self._parcels[0].open:
            parcel = self._parcels.popleft()
            self._bytes -= parcel.size
            parcel.then()
