"""Tells a message that is sent again from a new one that says the same."""

from collections import deque
from collections.abc import Sequence

from streamkf.daemon.state.journal import Journal
from streamkf.ingest.message import Lines, Message
from streamkf.storage import format

# Half of MQTT's packet ids, so that one which has come round again is never among them.
MOST_RECEIPTS = 1 << 15
_CHECKSUM = (1 << 32) - 1  # The bits of a receipt that are below its packet id.


class Receipts:
    """The receipts of one source's latest messages."""

    def __init__(self, origin: str, journal: Journal) -> None:
        self.latest: deque[int] = deque(maxlen=MOST_RECEIPTS)
        self.redelivered = 0
        self._origin, self._journal = origin, journal
        self._changed = False

    def sift(self, messages: Sequence[Message]) -> Sequence[Message]:
        """The new ones."""
        if type(messages) is not Lines and [message for message in messages if message.again]:
            by_id = {receipt >> 32: receipt for receipt in self.latest}
            new = [m for m in messages if not (m.again and by_id.get(m.receipt >> 32) == m.receipt)]
            self.redelivered += len(messages) - len(new)
            return new
        return messages

    def count_repeats(self, checksums: Sequence[int]) -> int:
        """For a broker that gives new packet ids: how many of the first were the last before."""
        latest, again = [receipt & _CHECKSUM for receipt in self.latest], list(checksums)
        for count in range(min(len(latest), len(again)), 0, -1):
            if again[count - 1] == latest[-1] and again[:count] == latest[-count:]:
                self.redelivered += count
                return count
        return 0

    def add(self, receipts: Sequence[int]) -> None:
        self.latest.extend(receipts)
        self._changed |= bool(receipts)

    def clear(self) -> None:
        self._changed |= bool(self.latest)
        self.latest.clear()
        self.save()

    def save(self, always: bool = False) -> None:
        if self._changed or always:
            self._journal.put(format.RECEIPTS, self._origin, format.encode(list(self.latest)))
            self._changed = False
