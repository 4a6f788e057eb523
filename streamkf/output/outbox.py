"""The bounded queue between the engine and one sink."""

import asyncio
import contextlib
import logging
import random
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from streamkf.engine.records import Alert, Estimate, Record
from streamkf.engine.results import Results
from streamkf.output.estimates import EstimateColumns, alerts_in
from streamkf.output.postponed import Postponed
from streamkf.output.thinning import Thinning
from streamkf.output.view import View
from streamkf.settings.address import Address

log = logging.getLogger(__name__)

_LOSSLESS_RECORDS = 4096  # A few batches, after which a lossless sink slows the daemon.
# Any other sink may fall so far behind before it skips estimates, and then alerts: some tens of MB.
MOST_RECORDS, MOST_ALERTS = 50_000, 100_000
_MOST_IN_COLUMNS = 64  # Batches. More may be of one reading each, which is smaller as an object.
_MOST_WARNINGS, _WARNING_SECONDS = 100, 86400  # Of one sink, so that it can't fill the log.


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
        self._columns: deque[Results] = deque()  # These come after the records,
        self._in_columns = 0  # and have so many estimates.
        self._sending: Sequence[Record] = []
        self._withdrawn: set[int] = set()  # The objects among those that will not count as sent.
        self._postponed = Postponed()
        self._warnings, self._warned_at = set[str](), 0.0
        self._limit = MOST_RECORDS
        self._closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return self._waiting + len(self._sending) + len(self._postponed)

    def put(self, results: Results, echoes: Sequence[Echo] = ()) -> None:
        """A sink that falls behind skips old estimates, unless it is lossless."""
        records: Sequence[Any] = self.thinning.sift(results)
        if echoes and self.traits.echoes:
            records = [*echoes, *records]
        for _, alert in results.alerts if self._postponed else ():  # An incident keeps its order.
            self._as_objects().extend(self._postponed.take(alert.id))
        if records:
            if type(records) is EstimateColumns and len(self._columns) < _MOST_IN_COLUMNS:
                self._columns += records.parts
                self._in_columns += len(records)
            else:
                self._as_objects().extend(records)
            self._filled.set()
        if not self.traits.lossless and self._waiting > self._limit:
            self._thin()

    def firing(self) -> list[Alert]:
        """The alerts that this sink has been given, and that are not yet resolved."""
        return list(filter(self.thinning.takes, self.view.firing(self)))

    def put_overdue(self, everything: bool = False) -> None:
        if estimates := self.thinning.overdue(everything):
            self._as_objects().extend(estimates)
            self._filled.set()

    def is_full(self, coming: int = 0) -> bool:
        """Whether the daemon must wait for it, once it has so many more records."""
        return self.traits.lossless and self._waiting + coming > _LOSSLESS_RECORDS

    async def room(self) -> None:
        while self.is_full() and not self._closed:
            self._drained.clear()
            await self._drained.wait()

    async def take(self, most: int) -> list[Record]:
        """The next records, once the last ones are sent. Empty when no more will come."""
        await self._until_filled()
        return self._take_objects(most)

    async def take_lazily(self, most: int) -> Sequence[Record]:
        """As `take`, but estimates may still be in columns, and then there may be fewer."""
        await self._until_filled()
        if self._records or not self._columns or len(self._columns[0].names) > most:
            return self._take_objects(most)
        parts = []
        while self._columns and (most := most - len(self._columns[0].names)) >= 0:
            parts.append(self._columns.popleft())
        self._sending = EstimateColumns(parts)
        self._in_columns -= len(self._sending)
        self._drained.set()
        return self._sending

    async def _until_filled(self) -> None:
        self._confirm(self._sending)
        while self._postponed and not self._queue_postponed():
            self._filled.clear()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._postponed.seconds_left()):
                    await self._filled.wait()
        while not self._waiting and not self._closed:
            self._filled.clear()
            await self._filled.wait()

    def _take_objects(self, most: int) -> list[Record]:
        if most >= len(self._as_objects()):
            taken = list(self._records)
            self._records.clear()
        else:
            taken = [self._records.popleft() for _ in range(most)]
        self._sending = taken
        self._drained.set()
        return taken

    def put_back(self, unsent: Sequence[Record]) -> None:
        """Of those last taken. The others count as sent."""
        self._records.extendleft(reversed(unsent))
        back = set(map(id, unsent))
        sending = self._sending
        self._confirm([record for record in sending if id(record) not in back] if back else sending)

    def set_aside(self, records: Sequence[Record], why: str, count: int | None = None) -> None:
        """Give up some of those last taken. With `count`, only so many of them were refused."""
        self._withdrawn.update(map(id, records))
        self.sent += len(records) - (len(records) if count is None else count)
        for record in records:
            if isinstance(record, Alert):
                self._give_up(self._postponed.forget(record.id), why)
        self._give_up(records, why, count)

    def postpone(self, alert: Alert, why: str) -> None:
        """One of those last taken is refused for now. It stays stored, and others go first."""
        self._withdrawn.add(id(alert))
        self.warn(f"{_described([alert], 1)} was refused, and will be tried again. {why}")
        self._give_up(given_up := self._postponed.add(alert), why)
        self.up, self.trouble = bool(given_up), why

    def any_record(self) -> Record:
        """One of those last taken or of those that wait, by chance."""
        return random.choice([*self._sending, *self._as_objects()])

    def was_postponed(self, alert: Alert) -> bool:
        return alert in self._postponed

    def warn(self, text: str) -> None:
        """Log it, but not again on the same day."""
        if time.monotonic() - self._warned_at > _WARNING_SECONDS or not self._warnings:
            self._warnings, self._warned_at = set(), time.monotonic()
        if text not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
            self._warnings.add(text)
            log.warning("%s: %s", self.address, text)

    @property
    def _waiting(self) -> int:
        return len(self._records) + self._in_columns

    def _as_objects(self) -> deque[Record]:
        """All that waits."""
        while self._columns:
            self._records.extend(self._columns.popleft().estimates)
        self._in_columns = 0
        return self._records

    def _queue_postponed(self) -> bool:
        """Returns whether there is anything to send now."""
        self._records.extendleft(reversed(self._postponed.take_due()))
        return bool(self._waiting)

    def _give_up(self, records: Sequence[Record], why: str, count: int | None = None) -> None:
        if count := len(records) if count is None else count:
            self.dropped += count
            self.warn(f"{_described(records, count)} was set aside. {why}")
        self.done_with([record for record in records if type(record) is Alert])

    def _confirm(self, sent: Sequence[Record]) -> None:
        if withdrawn := self._withdrawn:
            sent = [record for record in sent if id(record) not in withdrawn]
            withdrawn.clear()
        self.sent += len(sent)
        self._sending = []
        alerts = alerts_in(sent)
        self.done_with(alerts)
        for alert in alerts:
            self._give_up(self._postponed.note_taken(alert), "A later record has replaced it.")

    def close(self) -> None:
        self.put_overdue(everything=True)
        self._closed = True
        self._filled.set()
        self._drained.set()

    def _thin(self) -> None:
        newest = {r.stream: r for r in self._as_objects() if isinstance(r, Estimate)}
        alerts = [r for r in self._records if isinstance(r, Alert)]
        wanted = {id(record) for record in (*newest.values(), *alerts[-MOST_ALERTS:])}
        self.done_with(alerts[:-MOST_ALERTS])
        self.warn("It is behind, and gets only each stream's newest estimate.")
        self.dropped += len(self._records) - len(wanted)
        self._records = deque(record for record in self._records if id(record) in wanted)
        self._limit = max(MOST_RECORDS, 2 * len(wanted))


def _described(records: Sequence[Record], count: int) -> str:
    first = records[0]
    if len(records) > 1:
        return f"A batch of {count:,} records, sent with one of {first.stream!r:.200},"
    what = f"The {first.kind} alert {first.id}" if isinstance(first, Alert) else "An estimate"
    return f"{what} of {first.stream!r:.200}"
