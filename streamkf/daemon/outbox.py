"""The bounded queue between the engine and one sink."""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence

from streamkf.daemon.address import Address
from streamkf.engine.records import Alert, Estimate, Record

log = logging.getLogger(__name__)

_LOSSLESS_RECORDS = 4096
MOST_RECORDS = 50_000
MOST_ALERTS = 10_000


class Outbox:
    def __init__(self, address: Address, lossless: bool) -> None:
        self.address, self.lossless = address, lossless
        self.up = False  # The sink sets it while it can send.
        self.sent = self.dropped = 0
        self._records: deque[Record] = deque()
        self._sending = 0
        self._limit = MOST_RECORDS
        self._closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._records) + self._sending

    async def put(self, records: Sequence[Record]) -> None:
        """Waits only for a lossless sink. Any other that falls behind skips old estimates."""
        self._records.extend(records)
        self._filled.set()
        if not self.lossless and len(self._records) > self._limit:
            self._thin()
        while self.lossless and len(self._records) > _LOSSLESS_RECORDS:
            self._drained.clear()
            await self._drained.wait()

    async def take(self, most: int) -> list[Record]:
        """The next records, once the last ones are sent. Empty when no more will come."""
        self.sent += self._sending
        self._sending = 0
        while not self._records and not self._closed:
            self._filled.clear()
            await self._filled.wait()
        self._sending = min(most, len(self._records))
        self._drained.set()
        return [self._records.popleft() for _ in range(self._sending)]

    def put_back(self, unsent: Sequence[Record]) -> None:
        self._records.extendleft(reversed(unsent))
        self._sending -= len(unsent)

    def close(self) -> None:
        self._closed = True
        self._filled.set()

    def _thin(self) -> None:
        newest = {r.stream: r for r in self._records if isinstance(r, Estimate)}
        alerts = [r for r in self._records if isinstance(r, Alert)][-MOST_ALERTS:]
        wanted = {id(record) for record in (*newest.values(), *alerts)}
        if not self.dropped:
            log.warning("%s is behind, and gets only each stream's newest estimate.", self.address)
        self.dropped += len(self._records) - len(wanted)
        self._records = deque(record for record in self._records if id(record) in wanted)
        self._limit = max(MOST_RECORDS, 2 * len(wanted))
