"""The bounded queue between the engine and one sink."""

import asyncio
import logging
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from streamkf.engine.records import Alert, Estimate, Record
from streamkf.engine.results import Results
from streamkf.output.thinning import Thinning
from streamkf.output.view import View
from streamkf.settings.address import Address

log = logging.getLogger(__name__)

_LOSSLESS_RECORDS = 4096  # A few batches, after which a lossless sink slows the daemon.
# Any other sink may fall so far behind before it skips estimates, and then alerts: some tens of MB.
MOST_RECORDS, MOST_ALERTS = 50_000, 100_000


class SinkTraits(NamedTuple):
    """The attributes that a sink may have. The first two are public."""

    lossless: bool = False  # It slows the daemon rather than skip an estimate.
    own_topics: Sequence[str] = ()  # Patterns of what it publishes, which no source then takes in.
    announces: bool = False  # To Home Assistant.
    echoes: bool = False  # It is given each message as it came, too.
    for_people: bool = False  # A silent device is one notice to it, and not an alert a stream.
    only: str = ""  # "alerts" or "estimates", whatever its URL says.

    @classmethod
    def of(cls, sink: object) -> Self:
        return cls(**{name: getattr(sink, name) for name in cls._fields if hasattr(sink, name)})


class Echo(NamedTuple):
    """A message as it came and its readings' streams, for a sink that `echoes`. Records follow."""

    payload: bytes
    streams: list[str]


class Outbox:
    """The records that wait for one sink."""

    def __init__(self, address: Address, traits: SinkTraits, view: View, owner: str = "") -> None:
        self.address, self.traits, self.view = address, traits, view
        self.identity = address.identity(f"{owner} sink")  # The same from one run to the next.
        self.thinning = Thinning(address, traits.only)
        self.trouble = ""  # Why it is not up.
        self.done_with: Callable[[list[Alert]], None] = lambda _: None  # Sent, or given up.
        self.up = False  # The sink sets it while it can send.
        self.sent = self.dropped = 0
        self._records: deque[Record] = deque()
        self._sending: list[Record] = []
        self._limit = MOST_RECORDS
        self._closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._records) + len(self._sending)

    def put(self, results: Results, echoes: Sequence[Echo] = ()) -> None:
        """A sink that falls behind skips old estimates, unless it is lossless."""
        records: Sequence[Any] = self.thinning.sift(results)
        if echoes and self.traits.echoes:
            records = [*echoes, *records]
        if records:
            self._records.extend(records)
            self._filled.set()
        if not self.traits.lossless and len(self._records) > self._limit:
            self._thin()

    def firing(self) -> list[Alert]:
        """The alerts that this sink has been given, and that are not yet resolved."""
        return list(filter(self.thinning.takes, self.view.firing(self)))

    def put_overdue(self, everything: bool = False) -> None:
        if estimates := self.thinning.overdue(everything):
            self._records.extend(estimates)
            self._filled.set()

    async def room(self) -> None:
        while self.traits.lossless and len(self._records) > _LOSSLESS_RECORDS and not self._closed:
            self._drained.clear()
            await self._drained.wait()

    async def take(self, most: int) -> list[Record]:
        """The next records, once the last ones are sent. Empty when no more will come."""
        self._confirm(self._sending)
        while not self._records and not self._closed:
            self._filled.clear()
            await self._filled.wait()
        if most >= len(self._records):
            self._sending = list(self._records)
            self._records.clear()
        else:
            self._sending = [self._records.popleft() for _ in range(most)]
        self._drained.set()
        return self._sending

    def put_back(self, unsent: Sequence[Record]) -> None:
        """Of those last taken. The others count as sent."""
        self._records.extendleft(reversed(unsent))
        back = set(map(id, unsent))
        self._confirm([record for record in self._sending if id(record) not in back])

    def _confirm(self, sent: Sequence[Record]) -> None:
        self.sent += len(sent)
        self._sending = []
        self.done_with([record for record in sent if type(record) is Alert])

    def close(self) -> None:
        self.put_overdue(everything=True)
        self._closed = True
        self._filled.set()
        self._drained.set()

    def _thin(self) -> None:
        newest = {r.stream: r for r in self._records if isinstance(r, Estimate)}
        alerts = [r for r in self._records if isinstance(r, Alert)]
        wanted = {id(record) for record in (*newest.values(), *alerts[-MOST_ALERTS:])}
        self.done_with(alerts[:-MOST_ALERTS])
        if not self.dropped:
            log.warning("%s is behind, and gets only each stream's newest estimate.", self.address)
        self.dropped += len(self._records) - len(wanted)
        self._records = deque(record for record in self._records if id(record) in wanted)
        self._limit = max(MOST_RECORDS, 2 * len(wanted))
