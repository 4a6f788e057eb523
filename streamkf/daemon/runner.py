"""The task that hosts the pipeline: it takes a batch from the mailbox and posts the results."""

import asyncio
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from functools import partial

from streamkf.daemon.garbage import Freezer
from streamkf.daemon.model_threads import ModelThreads
from streamkf.daemon.state import recovery
from streamkf.daemon.state.checkpointer import Checkpointer
from streamkf.daemon.state.database import Database
from streamkf.daemon.state.journal import Journal
from streamkf.daemon.status import SinkStatus, Status
from streamkf.daemon.ticker import Ticker
from streamkf.engine.engine import Engine
from streamkf.engine.readings import Readings
from streamkf.engine.results import Outgoing, Results
from streamkf.ingest.inlet import Inlet
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import Message, receipts_in
from streamkf.ingest.rejections import Rejections
from streamkf.output.outbox import Echo, Outbox
from streamkf.output.view import View
from streamkf.pipeline.devices import DeviceNotices
from streamkf.pipeline.incident_log import IncidentLog
from streamkf.pipeline.latencies import Latencies
from streamkf.pipeline.pipeline import Pipeline
from streamkf.settings.address import Address, successor
from streamkf.settings.loading import Settings

# A snapshot costs several readings' time. A quicker checkpoint would slow a busy source so much
# that its streams looked silent.
_READINGS_A_SNAPSHOT = 8
_NO_NOTICES = Results.of_alerts([])


class Runner:
    """The task that changes streams, between the mailbox, the journal and the sinks."""

    def __init__(self, settings: Settings) -> None:
        """Takes the state folder, and goes on from what it holds."""
        self.mailbox = Mailbox[Inlet]()
        self.model_threads = ModelThreads(self.mailbox.wake)
        self.rejections, self.latencies = Rejections(), Latencies()
        self.pipeline = Pipeline(settings, self.rejections.add, defer=True)
        self.incidents = self.pipeline.router.log = IncidentLog()
        database = Database(settings.state) if settings.state else None
        self.journal = Journal(database)
        self.checkpointer = Checkpointer(self.journal, self.pipeline)
        self.clock, self.charts = self.checkpointer.clock, self.checkpointer.charts
        self.inlets: dict[str, Inlet] = {}
        self.outboxes: Sequence[Outbox] = ()
        self.view = View(self.pipeline, self._outboxes_for)
        self.turn = asyncio.Lock()  # Whoever holds it may change the streams across an await.
        self._routes: dict[str, Sequence[Outbox]] = {}  # By source.
        self._unpublished = 0  # Estimates that wait for their commit.
        self._freezer = Freezer()
        self._ticker = Ticker(self.clock, self.mailbox)
        self._replayed = recovery.recover(self.checkpointer, database) if database else []
        self.pipeline.router.log_open_alerts()
        self.device_notices = DeviceNotices(self.pipeline.router)
        self.engine.silence.listening_since = self.clock.now()
        self.checkpointer.save_header()

    @property
    def engine(self) -> Engine:
        return self.pipeline.engine

    def status(self) -> Status:
        receipts = self.checkpointer.receipts
        return Status(
            self.latencies,
            {origin: inlet.up for origin, inlet in self.inlets.items()},
            {str(box.address): SinkStatus(box.up, len(box), box.dropped) for box in self.outboxes},
            waiting=len(self.mailbox),
            redelivered={name: each.redelivered for name, each in receipts.items()},
            pipelines=[self.pipeline],
            statuses=self.engine.statuses,
            raised=self.pipeline.router.raised,
            problem=self.journal.problem(),
        )

    async def committed(self) -> None:
        await self.journal.committed()

    def new_inlet(self, address: Address) -> Inlet:
        return Inlet(
            address,
            self.mailbox,
            self.rejections.add,
            self.clock.arrival,
            self.checkpointer.header.identity,
            durable=self.journal.database is not None,
            forget_receipts=partial(self.checkpointer.forget_receipts, str(address)),
        )

    def connect(self, routes: Mapping[Inlet, Sequence[Outbox]], outboxes: Sequence[Outbox]) -> None:
        """These are the sources now, each with its sinks, and these are all the sinks."""
        self.inlets, self.outboxes = {inlet.origin: inlet for inlet in routes}, outboxes
        self._routes = {inlet.origin: own for inlet, own in routes.items()}
        self.checkpointer.deliveries.connect(outboxes)
        recovery.follow_sources(self.checkpointer, self.inlets)
        known, replayed, self._replayed = self.pipeline.router.open_alerts, self._replayed, []
        untold = [(origin, Results.of_alerts([a])) for origin, a in replayed if a.id not in known]
        self.post(self.pipeline.route(untold, self.now()))
        self.end_orphans("was reset, or its settings have changed")
        self.checkpointer.advance()

    async def run(self) -> None:
        """Returns once the mailbox is closed and empty."""
        ticking = asyncio.create_task(self._tick())
        try:
            while self.mailbox or not self.mailbox.closed:
                await self.mailbox.wait()
                async with self.turn:
                    count = sum(itertools.starmap(self._process, self.mailbox.take()))
                    self._tend_backlogs()
                    self.checkpointer.advance(math.ceil(count / _READINGS_A_SNAPSHOT))
                if self.checkpointer.in_checkpoint:
                    self.journal.after_commit(self.mailbox.wake)
                if self.journal.busy or any(b.is_full(self._unpublished) for b in self.outboxes):
                    await self.journal.committed()
                for outbox in self.outboxes:
                    await outbox.room()
                await asyncio.sleep(0)  # A full mailbox never blocks, and others need their turn.
                if ticking.done():
                    ticking.result()
        finally:
            ticking.cancel()
        now = self.now()
        self.post(self.pipeline.route(self.engine.release(now, everything=True), now))
        await self.model_threads.wind_down(self.engine.backlogs, self._tend_backlogs)
        self.post(self.pipeline.flush(now))
        await self.journal.committed()

    def mute(self, pattern: str, seconds: float) -> None:
        self.pipeline.router.timetable.mute(pattern, self.now() + seconds)
        self.checkpointer.save_header()

    async def reload(self, settings: Settings) -> None:
        # No reading may be replayed under other settings than it was filtered with.
        await self.checkpointer.finish_checkpoint()
        for _ in self.pipeline.reconfigure(settings):
            await asyncio.sleep(0)
        self.end_orphans("has other settings now")
        self.checkpointer.start_checkpoint()
        self._freezer.thaw()
        self.mailbox.wake()
        self.pipeline.log_afresh()

    def _process(self, inlet: Inlet, arrived: Sequence[Message]) -> int:
        """One batch, in the order on which the crash guarantee rests. Returns its readings' count.

        Nothing is awaited here, so no commit can fall between these steps.
        """
        origin, now, checkpointer = inlet.origin, self.now(), self.checkpointer
        outboxes = self._outboxes_for(origin)
        self._ticker.note_batch(arrived, now)
        # 1. Leave out what was committed before a crash, and is now sent again.
        messages = checkpointer.receipts_of(origin).sift(arrived)
        # 2. Filter. This changes only memory.
        readings, echoes = self._decode(messages, any(box.traits.echoes for box in outboxes))
        results = self.pipeline.process(readings, now, origin)
        self._chart(results)
        # 3. One commit has the readings, their receipts, and each alert for each sink.
        is_whole = results.names == readings.names
        taken = readings if is_whole else readings.of_streams(self.engine.streams.__contains__)
        checkpointer.add_entry(origin, now, taken, receipts := receipts_in(messages))
        notices = self._keep_alerts(origin, outboxes, results)
        checkpointer.save_changes()
        # 4. Publish only then, so that nothing is told which a crash could undo.
        self._unpublished += len(results.names)
        self.journal.after_commit(partial(self._publish, outboxes, results, notices, echoes))
        self.journal.after_commit(lambda: self.latencies.add(messages, self.clock.arrival()))
        # 5. Acknowledge only then, so that after a crash the sender sends again what was lost.
        self.journal.acknowledge_after_commit(partial(inlet.make_safe, len(arrived)))
        if receipts:
            self._ticker.note_unacknowledged()
            self.journal.acknowledge_after_commit(self._ticker.note_acknowledged)
        return len(readings.names)

    def post(self, outgoing: Outgoing) -> None:
        """Steps 3 and 4 of `_process`, for what no message has brought."""
        publishing = []
        for origin, results in outgoing:
            outboxes = self._outboxes_for(origin)
            self._chart(results)
            notices = self._keep_alerts(origin, outboxes, results)
            self._unpublished += len(results.names)
            publishing.append(partial(self._publish, outboxes, results, notices, ()))
        self.checkpointer.save_changes()
        for publish in publishing:
            self.journal.after_commit(publish)

    def _keep_alerts(self, origin: str, outboxes: Sequence[Outbox], results: Results) -> Results:
        """Store each sink's alerts until it has sent them. Returns those that are for people."""
        if not results.alerts:
            return _NO_NOTICES
        alerts = [alert for _, alert in results.alerts]
        notices = Results.of_alerts(self.device_notices.fold(alerts, origin, self.engine.streams))
        for outbox in outboxes:
            self.checkpointer.deliveries.keep(
                outbox, notices if outbox.traits.for_people else results
            )
        return notices

    def _publish(
        self, outboxes: Sequence[Outbox], results: Results, notices: Results, echoes: Sequence[Echo]
    ) -> None:
        self._unpublished -= len(results.names)
        for outbox in outboxes:
            outbox.put(notices if outbox.traits.for_people else results, echoes)

    def _chart(self, results: Results) -> None:
        if results.names and self.pipeline.settings.http:  # Or else no page could show it.
            self.charts.add(results)

    def _decode(self, messages: Sequence[Message], echo: bool) -> tuple[Readings, list[Echo]]:
        """With `echo`, also each message as it came, for the sinks that write it back."""
        decoder = self.pipeline.decoder
        if not echo:
            return decoder.read_columns(messages), []
        readings, echoes = [], []
        for message in messages:
            found = decoder.read_all([message])
            echoes.append(Echo(message.payload, [reading.stream for reading in found]))
            readings += found
        return Readings.of(readings), echoes

    def _outboxes_for(self, origin: str) -> Sequence[Outbox]:
        heir = successor(origin, self._routes)
        return self._routes[heir] if heir else self.outboxes

    def now(self) -> float:
        """The steady clock's time, with the engine told of the time of day."""
        if self.clock.skipped_seconds:
            self._follow_pause()
        self.engine.silence.epoch, self.engine.skew = self.clock.epoch(), self.clock.skew()
        return self.clock.now()

    def _follow_pause(self) -> None:
        """The daemon was stopped by a signal. As in a restart, that time counts only for mutes."""
        seconds, self.clock.skipped_seconds = self.clock.skipped_seconds, 0.0
        self.engine.silence.listen_again(seconds, self.clock.now())
        mutes = self.pipeline.router.timetable.mutes
        mutes |= {pattern: (match, until - seconds) for pattern, (match, until) in mutes.items()}
        self.checkpointer.save_header()
        self.checkpointer.start_checkpoint()  # A replay knows only the header's time of day.

    def _tend_backlogs(self) -> None:
        for job in self.model_threads.collect(self.engine.backlogs):
            self.post(self.pipeline.finish(job, self.clock.now()))
        self.model_threads.start(self.engine.backlogs)

    async def _tick(self) -> None:
        """What no reading brings about."""
        while True:
            tick = await self._ticker.next(self.inlets.values())
            async with self.turn:
                now = self.now()
                for origin, seconds in tick.lapses.items():
                    self.engine.silence.note_lapse(origin, seconds, tick.time)
                down = [origin for origin, inlet in self.inlets.items() if not inlet.up]
                self.post(self.pipeline.tick(now, down, now - tick.heard_until))
                self._tend_backlogs()
                self.checkpointer.advance()
                self._freezer.note(len(self.engine.streams))
            for outbox in self.outboxes:
                outbox.put_overdue()
            if self.checkpointer.in_checkpoint:
                self.mailbox.wake()

    def end_orphans(self, why: str) -> None:
        """Resolve the alerts whose streams have lost them."""
        self.post(self.pipeline.end_orphans(time.time(), why))
