"""What goes to disk, and when.

Every reading goes to the journal. From time to time a checkpoint saves the streams that have
changed, a few between one batch and the next, and then the journal before that checkpoint is
deleted. Each snapshot says which entry it is as of, so a crash in mid-checkpoint does no harm.
Streams that look at each other, as those of a site do, are saved as of the same entry.
The page's charts are saved with them, but no more often than `snapshot_every`.
"""

import copy
import math
import secrets
from collections.abc import Collection, Iterable

from msgspec import Struct

from streamkf.daemon.clock import HostClock
from streamkf.daemon.state.database import GONE
from streamkf.daemon.state.deliveries import Deliveries
from streamkf.daemon.state.journal import Entry, Journal
from streamkf.daemon.state.receipts import Receipts
from streamkf.display.charts import Charts
from streamkf.engine import saving
from streamkf.engine.readings import Readings
from streamkf.engine.silence import Outage
from streamkf.pipeline.pipeline import Item, Pipeline
from streamkf.storage import format

# The journal may grow to the larger of these before a checkpoint: a replay of a second or so, or
# about what the snapshots take. An entry counts for more than its bytes, as it is slow to replay.
_JOURNAL_BYTES, _JOURNAL_BYTES_A_STREAM, _ENTRY_BYTES = 4 << 20, 5000, 300
_STREAMS_AT_ONCE = 9  # A reading that shares their commit waits for them.
_STREAMS_A_CHART = 5  # A chart takes as long to save.
_STREAMS_IN_A_HURRY = 1000  # In a commit that no reading waits for: a few megabytes.


class Header(Struct):
    """What the daemon stores of itself."""

    identity: str
    now: format.Seconds = 0.0
    epoch: format.Seconds = 0.0
    trimmed: int = 0  # No entry up to this one is replayed.
    outages: dict[str, Outage] = {}
    mutes: dict[str, float] = {}


class Checkpointer:
    """The writer of a pipeline's readings and snapshots to the journal."""

    def __init__(self, journal: Journal, pipeline: Pipeline) -> None:
        self.journal, self.pipeline = journal, pipeline
        self.clock, self.charts = HostClock(), Charts()
        self.deliveries = Deliveries(journal)
        self.receipts: dict[str, Receipts] = {}
        self.header = Header(secrets.token_hex(16))
        self._journal_size = 0
        self._unsaved: dict[str, None] | None = None  # What the checkpoint has left, the next last.
        self._checkpoint_seq, self._checkpoint_due = 0, 0.0
        self._unsaved_charts: list[str] = []
        self._charts_due = 0.0
        journal.recovered = self._recovered

    @property
    def in_checkpoint(self) -> bool:
        return self._unsaved is not None and not self.journal.failure

    def receipts_of(self, origin: str) -> Receipts:
        if origin not in self.receipts:
            self.receipts[origin] = Receipts(origin, self.journal)
        return self.receipts[origin]

    async def forget_receipts(self, origin: str) -> None:
        if self.receipts_of(origin).latest:
            self.receipts_of(origin).clear()
            await self.journal.committed()

    def add_entry(self, origin: str, now: float, readings: Readings, receipts: list[int]) -> None:
        """The engine has taken these, and has a stream for each."""
        self.receipts_of(origin).add(receipts)
        self.journal.seq += 1
        if self.journal.database is None or not self.pipeline.settings.journal:
            return
        engine = self.pipeline.engine
        if readings.names:
            columns = readings.names, readings.units, readings.numbers.tobytes()
            entry = Entry(self.journal.seq, origin, now, *columns, receipts, engine.skew)
            self._journal_size += self.journal.append(entry) + _ENTRY_BYTES

    def save_changes(self) -> None:
        """Save what a replay would not bring back. Call it before anything is awaited."""
        pipeline, header = self.pipeline, self.header
        self._put(pipeline.alert_items())
        if pipeline.settings.journal:
            self._put(pipeline.memory_items())
        if touched := pipeline.engine.touched:
            for name in touched.difference(pipeline.engine.streams):
                endings = "smoothed", *(s.name for s in pipeline.engine.rule_for(name).states)
                for gone in name, *(f"{name}/{ending}" for ending in endings):
                    if gone not in pipeline.engine.streams:
                        self.charts.replace(gone, None)
            # The journal's readings for these streams won't be replayed, so their charts go too.
            self.charts.touched |= self.charts.changed.intersection(self._snapshot(touched))
            touched.clear()
        while self.charts.touched:
            self._save_chart(self.charts.touched.pop())
        outages, mutes = pipeline.engine.silence.outages, pipeline.router.timetable.mutes
        if header.outages != outages or header.mutes.keys() != mutes.keys():
            if any(
                header.outages[ended].incidents.open for ended in header.outages.keys() - outages
            ):
                self.start_checkpoint(saving.names(pipeline.engine))  # Each was excused.
            self.save_header()

    def advance(self, more_streams: int = 0) -> None:
        """Start a checkpoint if one is due, and save a few more of its streams."""
        most = max(_JOURNAL_BYTES, _JOURNAL_BYTES_A_STREAM * len(self.pipeline.changed))
        due = self._journal_size > most or self.clock.now() >= self._checkpoint_due
        if self._unsaved is None and due:
            self.start_checkpoint()
        if self._unsaved is not None and self.in_checkpoint and not self.journal.busy:
            count = more_streams + (_STREAMS_AT_ONCE if self.journal.idle else 0)
            rest = max(len(self._unsaved) - count, 0)
            while len(self._unsaved) > rest:  # Each may take its whole site along.
                self._snapshot([self._unsaved.popitem()[0]])
            for _ in range(0 if self._unsaved else math.ceil(count / _STREAMS_A_CHART)):
                if self._unsaved_charts:
                    self._save_chart(self._unsaved_charts.pop())
            if not (self._unsaved or self._unsaved_charts):
                self._end_checkpoint()

    def start_checkpoint(self, also: Iterable[str] = ()) -> None:
        names = self.pipeline.changed
        if self._unsaved or also:
            names = dict.fromkeys([*reversed(self._unsaved or ()), *names, *also])
        self._unsaved, self._checkpoint_seq = dict.fromkeys(reversed(names)), self.journal.seq
        self.pipeline.changed, self._journal_size = {}, 0
        if self.clock.now() >= self._charts_due:
            self._charts_due = self.clock.now() + self.pipeline.settings.snapshot_seconds
            self._unsaved_charts = list(self.charts.changed)

    async def finish_checkpoint(self) -> None:
        """Nothing else may change the engine meanwhile."""
        self.save_changes()
        self._charts_due = 0.0
        self.start_checkpoint()
        while self.in_checkpoint:
            self.advance(_STREAMS_IN_A_HURRY)
            await self.journal.committed()

    def save_header(self) -> None:
        header, mutes = self.header, self.pipeline.router.timetable.mutes
        header.now, header.epoch = self.clock.now(), self.clock.epoch()
        header.outages = copy.deepcopy(self.pipeline.engine.silence.outages)
        header.mutes = {pattern: until for pattern, (_, until) in mutes.items()}
        self.journal.put(format.HEADER, "", format.encode(header))

    def _end_checkpoint(self) -> None:
        self._put(self.pipeline.memory_items())
        self._unsaved = None
        self._checkpoint_due = self.clock.now() + self.pipeline.settings.snapshot_seconds
        for receipts in self.receipts.values():
            receipts.save()
        self.header.trimmed = self._checkpoint_seq
        self.save_header()
        self.journal.trim(self._checkpoint_seq)

    def _snapshot(self, names: Collection[str]) -> list[str]:
        """Returns the names of the streams that it has saved, which may be more."""
        items = list(self.pipeline.stream_items(names)) if self.journal.database else []
        self._put(items)
        return [item.name for item in items]

    def _save_chart(self, name: str) -> None:
        self.charts.changed.discard(name)
        if self.journal.database:
            self.journal.put(format.CHART, name, self.charts.save(name))

    def _put(self, items: Iterable[Item]) -> None:
        for kind, name, data in items:
            self.journal.put(kind, name, data)
            if kind == format.STREAM and self._unsaved:
                self._unsaved.pop(name, None)
            if kind == format.STREAM and data is None:
                self.journal.put(GONE, name, b"")

    def _recovered(self) -> None:
        """The disk works again, or the file is new or newly upgraded, and is to get everything."""
        assert self.journal.database
        pipeline, everything = self.pipeline, self.journal.database.wants_everything
        if everything:
            pipeline.router.changed.update(pipeline.router.open_alerts)
            pipeline.memory.changed.update(pipeline.memory.known)
            if (incidents := pipeline.router.log) is not None:
                incidents.changed.update(each.alert.id for each in incidents)
            self.charts.changed.update(self.charts)
            self._charts_due = 0.0
            self.deliveries.save_all()
            for receipts in self.receipts.values():
                receipts.save(always=True)
            self.save_header()
        self.start_checkpoint(saving.names(pipeline.engine) if everything else ())
        self.save_changes()
        self.advance()
