"""The detection of what a forwarder has sent twice."""

import itertools

from msgspec import Struct

from streamkf.cluster.batches import Shipment
from streamkf.daemon.state.receipts import MOST_RECEIPTS
from streamkf.engine.records import Reading

_MOST_SENDERS = 1000  # Each start of a forwarder is a new one, so the oldest must be forgotten.
_ACKNOWLEDGING_SECONDS = 10.0  # From Kafka's word until the MQTT broker has surely heard of it.


class Repeats(Struct, array_like=True):
    """The batch numbers and receipts that a shard has seen, kept with its streams."""

    numbers: dict[str, int] = {}  # Each sender's last.
    # By source, with when each was sent: those that a new forwarder may be given again.
    receipts: dict[str, dict[int, float]] = {}

    def is_new(self, batch: Shipment) -> bool:
        """A producer's retry may reach a broker that doesn't notice."""
        if batch.number <= self.numbers.get(batch.sender, -1):
            return False
        self.numbers.pop(batch.sender, None)
        self.numbers[batch.sender] = batch.number
        if len(self.numbers) > _MOST_SENDERS:
            del self.numbers[next(iter(self.numbers))]
        return True

    def sift(self, batch: Shipment) -> list[Reading]:
        """Without those that Kafka had taken when a forwarder died, before it could say so."""
        if not batch.parts:
            return batch.readings
        known, readings = self.receipts.setdefault(batch.source, {}), iter(batch.readings)
        new, newest = [], 0
        for part in batch.parts:
            own = list(itertools.islice(readings, part.count))
            if not (part.again and part.receipt in known):
                new += own
            if part.receipt:
                known.pop(part.receipt, None)
                known[part.receipt] = batch.sent
                newest = 0 if part.again else part.receipt  # What is sent again comes first.
        if newest:

            def is_stale(receipt: int) -> bool:
                behind = ((newest >> 32) - (receipt >> 32)) % (2 * MOST_RECEIPTS)
                is_old = known[receipt] < batch.settled - _ACKNOWLEDGING_SECONDS
                return is_old or behind >= MOST_RECEIPTS

            for receipt in list(itertools.takewhile(is_stale, known)):
                del known[receipt]
        return new
