"""What goes to disk, and when.

Every reading goes to the journal. From time to time a round of snapshots saves the streams that
have changed, a few between one batch and the next, and then the journal before that round is
deleted. Each snapshot says which entry it is as of, so a crash in mid-round does no harm.
"""

import hashlib
import secrets
from collections.abc import Iterable, Iterator, Sequence

import msgspec
from msgspec import Struct

from streamkf.daemon.clock import HostClock
from streamkf.daemon.state.database import GONE
from streamkf.daemon.state.deliveries import Deliveries
from streamkf.daemon.state.journal import Journal
from streamkf.daemon.state.receipts import Receipts
from streamkf.engine import saving
from streamkf.engine.engine import Engine
from streamkf.engine.records import Reading
from streamkf.engine.silence import Outage
from streamkf.ingest.context import Memory
from streamkf.pipeline.router import AlertRouter
from streamkf.settings.loading import Settings

DAEMON, STREAM, CASE, MEMORY = "daemon", "stream", "case", "memory"
# The journal may grow to the larger of these before a round. An entry counts for more than its
# bytes, since it takes longer to replay.
_JOURNAL_BYTES, _JOURNAL_BYTES_A_STREAM, _ENTRY_BYTES = 4 << 20, 2000, 300
_STREAMS_AT_ONCE = 9  # A reading that shares their commit waits for them.


class Entry(Struct, array_like=True, gc=False):
    seq: int
    origin: str
    now: float
    readings: list[Reading]
    receipts: list[int]
    skew: float


class Header(Struct):
    identity: str
    now: float = 0.0
    epoch: float = 0.0
    trimmed: int = 0  # No entry up to this one is replayed.
    outages: dict[str, Outage] = {}
    mutes: dict[str, float] = {}


def entries_in(row: bytes) -> Iterator[Entry]:
    start = 0
    while start < len(row):
        end = start + 4 + int.from_bytes(row[start : start + 4], "little")
        yield msgspec.msgpack.decode(row[start + 4 : end], type=Entry)
        start = end


class Checkpointer:
    def __init__(
        self, journal: Journal, settings: Settings, engine: Engine, router: AlertRouter
    ) -> None:
        self.journal, self.settings, self.engine, self.router = journal, settings, engine, router
        self.clock = HostClock()
        self.memory = Memory()
        self.deliveries = Deliveries(journal)
        self.receipts: dict[str, Receipts] = {}
        self.header = Header(secrets.token_hex(16))
        self.changed: dict[str, None] = {}  # Since their snapshots, in the order of first sight.
        self.journal_size = 0
        self.afresh = 0  # How many saved streams had another model than the settings give.
        self._unsaved: list[str] | None = None
        self._checkpoint_seq, self._checkpoint_due = 0, 0.0
        self._encode = msgspec.msgpack.Encoder().encode
        journal.recovered = self._recovered

    @property
    def in_checkpoint(self) -> bool:
        return self._unsaved is not None and not self.journal.failure

    def identity_of(self, part: str) -> str:
        """A name for a source or a sink that no other daemon has, and this one keeps."""
        return hashlib.blake2b(f"{self.header.identity} {part}".encode(), digest_size=8).hexdigest()

    def receipts_of(self, origin: str) -> Receipts:
        if origin not in self.receipts:
            self.receipts[origin] = Receipts(origin, self.journal)
        return self.receipts[origin]

    def heard(self, origin: str, now: float, readings: list[Reading], receipts: list[int]) -> None:
        """The engine has taken these."""
        self.receipts_of(origin).add(receipts)
        if self.journal.database is None:
            return
        streams, names = self.engine.streams, dict.fromkeys([r.stream for r in readings])
        if not names.keys() <= streams.keys():
            readings = [reading for reading in readings if reading.stream in streams]
            names = dict.fromkeys([reading.stream for reading in readings])
        self.changed |= names
        self.journal.seq += 1
        if readings and self.settings.journal:
            seq, skew = self.journal.seq, self.engine.skew
            entry = self._encode(Entry(seq, origin, now, readings, receipts, skew))
            self.journal.append(entry)
            self.journal_size += len(entry) + _ENTRY_BYTES

    def save(self, more_streams: int = 0) -> None:
        """Call it after each change, before anything is awaited, so that one commit has it all."""
        for identity in self.router.changed:
            self.journal.put(CASE, identity, self.router.open_alerts.get(identity))
        self.router.changed.clear()
        if self.settings.journal:
            self._save_memory()
        self._snapshot(self.engine.touched)
        self.engine.touched.clear()
        header, outages = self.header, self.engine.silence.outages
        if header.outages != outages or header.mutes.keys() != self.router.mutes.keys():
            if any(header.outages[origin].alert_id for origin in header.outages.keys() - outages):
                self.start_checkpoint(saving.names(self.engine))  # Each was excused for that time.
            self.save_header()

        most = max(_JOURNAL_BYTES, _JOURNAL_BYTES_A_STREAM * len(self.changed))
        due = self.journal_size > most or self.clock.now() >= self._checkpoint_due
        if self._unsaved is None and due:
            self.start_checkpoint()
        if self._unsaved is not None and self.in_checkpoint and not self.journal.busy:
            rest = max(len(self._unsaved) - more_streams - _STREAMS_AT_ONCE * self.journal.idle, 0)
            self._snapshot(self._unsaved[rest:][::-1])
            del self._unsaved[rest:]
            if not self._unsaved:
                self._end_checkpoint()

    def start_checkpoint(self, also: Iterable[str] = ()) -> None:
        names = self.changed
        if self._unsaved or also:
            names = dict.fromkeys([*reversed(self._unsaved or ()), *self.changed, *also])
        self._unsaved, self._checkpoint_seq = list(reversed(names)), self.journal.seq
        self.changed, self.journal_size = {}, 0

    async def finish_checkpoint(self) -> None:
        """Nothing else may change the engine meanwhile."""
        self.start_checkpoint()
        while self.in_checkpoint:
            self.save(more_streams=1000)
            await self.journal.committed()

    def save_header(self) -> None:
        header = self.header
        header.now, header.epoch = self.clock.now(), self.clock.epoch()
        header.outages = dict(self.engine.silence.outages)
        header.mutes = {pattern: until for pattern, (_, until) in self.router.mutes.items()}
        self.journal.put(DAEMON, "", header)

    def _save_memory(self) -> None:
        for key in self.memory.changed:
            self.journal.put(MEMORY, key, self.memory.get(key))
        self.memory.changed.clear()

    def _end_checkpoint(self) -> None:
        self._save_memory()
        self._unsaved = None
        self._checkpoint_due = self.clock.now() + self.settings.snapshot_seconds
        for receipts in self.receipts.values():
            receipts.save()
        self.header.trimmed = self._checkpoint_seq
        self.save_header()
        self.journal.trim(self._checkpoint_seq)

    def _snapshot(self, names: Sequence[str] | set[str]) -> None:
        if not names or self.journal.database is None:
            return
        tied = self.engine.tied
        for name in names if tied.isdisjoint(names) else dict.fromkeys([*names, *tied]):
            data = saving.save(self.engine, name)
            self.journal.put(STREAM, name, data)
            if data is None:
                self.journal.put(GONE, name, b"")

    def _recovered(self) -> None:
        assert self.journal.database
        everything = self.journal.database.is_new
        if everything:
            self.router.changed.update(self.router.open_alerts)
            self.memory.changed.update(self.memory.known)
            self.deliveries.save_all()
            for receipts in self.receipts.values():
                receipts.save(always=True)
            self.save_header()
        self.start_checkpoint(saving.names(self.engine) if everything else ())
        self.save()
