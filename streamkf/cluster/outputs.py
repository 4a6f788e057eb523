"""A topic that a worker writes its records to: as JSON, with the stream's name as the key."""

from collections.abc import Sequence

from confluent_kafka import KafkaError, Message

from streamkf.cluster.sender import producer_for, refusal
from streamkf.cluster.topics import Topic
from streamkf.engine.records import Record
from streamkf.engine.results import Results
from streamkf.output import thinning
from streamkf.output.estimates import json_each, streams_of
from streamkf.settings.address import Address

_LINGER_MS = 20  # Records wait for others, since a request costs far more than a record.
_POLL_SECONDS = 0.01  # For room in the producer's queue.


class Output:
    """A worker's producer for one topic of records."""

    def __init__(self, address: Address) -> None:
        self.topic, self._thinning = Topic(address, *thinning.OPTIONS), thinning.Thinning(address)
        self._error: KafkaError | None = None

    def __len__(self) -> int:
        return len(self._producer)

    def open(self) -> None:
        self.topic.ensure()
        self._producer = producer_for(
            self.topic,
            self._note,
            partitioner="murmur2_random",  # As Java's clients have it.
            linger_ms=_LINGER_MS,
            delivery_report_only_error=True,
        )

    def put(self, results: Results) -> None:
        self._send(self._thinning.sift(results))

    def put_overdue(self, everything: bool = False) -> None:
        self._send(self._thinning.overdue(everything))

    def flush(self, seconds: float) -> bool:
        """Whether Kafka has all."""
        left = self._producer.flush(seconds)
        if self._error:
            raise refusal(self.topic, self._error)
        return not left

    def _send(self, records: Sequence[Record]) -> None:
        name, produce = self.topic.name, self._producer.produce
        for stream, data in zip(streams_of(records), json_each(records), strict=True):
            while True:
                try:
                    produce(name, data, stream)
                    break
                except BufferError:
                    self._producer.poll(_POLL_SECONDS)

    def _note(self, error: KafkaError | None, _: Message) -> None:
        self._error = self._error or error
