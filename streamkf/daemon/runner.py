"""The task that hosts the streams: it takes a batch from the mailbox and posts the records."""

import asyncio
import functools
import itertools
import logging
import math
import re
import time
from collections.abc import Sequence

from streamkf.daemon.garbage import Freezer
from streamkf.daemon.history import History
from streamkf.daemon.model_threads import ModelThreads
from streamkf.daemon.state import recovery
from streamkf.daemon.state.checkpointer import Checkpointer
from streamkf.daemon.state.database import Database
from streamkf.daemon.state.journal import Journal
from streamkf.daemon.status import SinkStatus, Status
from streamkf.engine import saving
from streamkf.engine.engine import Engine
from streamkf.engine.records import Alert, Reading
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.inlet import Inlet
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import Message
from streamkf.ingest.rejections import Rejections
from streamkf.output.outbox import Echo, Outbox
from streamkf.output.view import View
from streamkf.pipeline.latencies import Latencies
from streamkf.pipeline.router import AlertRouter, Outgoing
from streamkf.settings.address import successor
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)

_TICK_SECONDS = 0.5
# A snapshot costs several readings' time. A quicker round would slow a busy source so much that its
# streams looked silent.
_READINGS_A_SNAPSHOT = 8


class Runner:
    def __init__(self, settings: Settings) -> None:
        """Takes the state folder, and goes on from what it holds."""
        self.mailbox = Mailbox()
        self.model_threads = ModelThreads(self.mailbox.wake)
        self.rejections = Rejections()
        self.latencies = Latencies()
        self.router = AlertRouter(settings.group_over, settings.group_wait_seconds)
        self.journal = Journal(database := Database(settings.state) if settings.state else None)
        self.checkpointer = Checkpointer(
            self.journal, settings, self._engine_for(settings), self.router
        )
        self.inlets: dict[str, Inlet] = {}
        self.outboxes: Sequence[Outbox] = ()
        self.view = View(self)
        self.history: History | None = None  # Only while there is a page to show it.
        self.turn = asyncio.Lock()  # Whoever holds it may change the streams across an await.
        self._decoder = Decoder(settings.inputs, self.rejections.add, self.checkpointer.memory)
        self._freezer = Freezer()
        self._replayed = recovery.recover(self.checkpointer, database) if database else []
        self.checkpointer.save_header()

    @property
    def engine(self) -> Engine:
        return self.checkpointer.engine

    def status(self) -> Status:
        return Status(
            self.latencies,
            {origin: inlet.up for origin, inlet in self.inlets.items()},
            {str(box.address): SinkStatus(box.up, len(box), box.dropped) for box in self.outboxes},
            waiting=len(self.mailbox),
            redelivered={
                name: each.redelivered for name, each in self.checkpointer.receipts.items()
            },
            engines=[self.engine],
            router=[self.router],
            statuses=self.engine.statuses,
            raised=self.router.raised,
            problem=self.journal.problem(),
        )

    async def committed(self) -> None:
        await self.journal.committed()

    def connect(self, inlets: Sequence[Inlet], outboxes: Sequence[Outbox]) -> None:
        """These are the sources and sinks now."""
        self.inlets, self.outboxes = {inlet.origin: inlet for inlet in inlets}, outboxes
        self.checkpointer.deliveries.connect(outboxes)
        recovery.follow_sources(self.checkpointer, self.inlets)
        while self._replayed:
            origin, alert = self._replayed.pop()
            if alert.id not in self.router.open_alerts:
                self._tell({origin: [alert]})
        self._end_orphans("was reset, or its settings have changed")

    def outboxes_for(self, origin: str) -> Sequence[Outbox]:
        heir = successor(origin, self.inlets)
        return self.inlets[heir].outboxes if heir else self.outboxes

    async def run(self) -> None:
        """Returns once the mailbox is closed and empty."""
        ticking = asyncio.create_task(self._tick())
        try:
            while self.mailbox or not self.mailbox.closed:
                await self.mailbox.wait()
                async with self.turn:
                    count = sum(itertools.starmap(self._filter, self.mailbox.take()))
                    self._tend_backlogs()
                    self.checkpointer.save(more_streams=math.ceil(count / _READINGS_A_SNAPSHOT))
                if self.checkpointer.in_checkpoint:
                    self.journal.after_commit(self.mailbox.wake)
                if self.journal.busy:
                    await self.journal.committed()
                for outbox in self.outboxes:
                    await outbox.room()
                await asyncio.sleep(0)  # A full mailbox never blocks, and others need their turn.
                if ticking.done():
                    ticking.result()
        finally:
            ticking.cancel()
        now = self._now()
        self._tell(self.engine.release(now, everything=True))
        await self.model_threads.wind_down(self.engine.backlogs, self._tend_and_save)
        self._post(self.router.tick(now, closing=True))
        self.checkpointer.save()
        await self.journal.committed()

    def mute(self, pattern: str, seconds: float) -> None:
        self.router.mute(pattern, self._now() + seconds)
        self.checkpointer.save_header()

    def reset(self, pattern: re.Pattern[str]) -> int:
        """Returns how many streams it forgot."""
        before = len(self.engine.streams)
        for name in filter(pattern.fullmatch, saving.names(self.engine)):
            self.engine.forget(name)
        self._end_orphans("was reset")
        return before - len(self.engine.streams)

    async def reload(self, settings: Settings) -> None:
        """Each stream moves to a new engine the way that it would through a restart."""
        await (
            self.checkpointer.finish_checkpoint()
        )  # So that no reading is replayed under other settings.
        old, new, afresh = self.engine, self._engine_for(settings), 0
        for count, name in enumerate(saving.names(old), start=1):
            data = saving.save(old, name)
            if data and not saving.load(new, name, data):
                afresh += name in old.streams
                new.touched.add(name)
            if count % 500 == 0:
                await asyncio.sleep(0)
        new.statuses, new.silence.outages = old.statuses, old.silence.outages
        self.checkpointer.engine, self.checkpointer.settings = new, settings
        self._decoder = Decoder(settings.inputs, self.rejections.add, self.checkpointer.memory)
        self.router.group_over = settings.group_over
        self.router.wait_seconds = settings.group_wait_seconds
        self._end_orphans("has other settings now")
        self.checkpointer.start_checkpoint()
        self._freezer.thaw()
        self.mailbox.wake()
        if afresh:
            log.info("%d streams have another model now, and learn afresh.", afresh)

    def _engine_for(self, settings: Settings) -> Engine:
        engine = Engine(settings.rules, self.rejections.add, settings.derived, defer=True)
        engine.most_streams = settings.most_streams
        return engine

    def _now(self) -> float:
        self.engine.silence.epoch = self.checkpointer.clock.epoch()
        self.engine.skew = self.checkpointer.clock.skew()
        return self.checkpointer.clock.now()

    def _filter(self, inlet: Inlet, letters: Sequence[Message]) -> int:
        """Returns how many readings they held."""
        origin, now, clock = inlet.origin, self._now(), self.checkpointer.clock
        messages = self.checkpointer.receipts_of(origin).sift(letters)
        echoes: list[Echo] | None = [] if any(box.echoes for box in inlet.outboxes) else None
        readings = self._decode(messages, echoes)
        records = self.engine.receive(readings, now, origin)
        self.checkpointer.heard(origin, now, readings, [m.receipt for m in messages if m.receipt])
        self._tell({origin: records}, echoes or ())
        self.journal.after_commit(lambda: self.latencies.add(messages, clock.arrival()))
        # To acknowledge before the commit would lose readings in a crash.
        self.journal.acknowledge_after_commit(functools.partial(inlet.make_safe, len(letters)))
        return len(readings)

    def _tend_backlogs(self) -> None:
        for job in self.model_threads.collect(self.engine.backlogs):
            self.checkpointer.changed |= {stream.name: None for stream, _ in job.done}
            self._tell(self.engine.finish(job))
        self.model_threads.start(self.engine.backlogs)

    def _tend_and_save(self) -> None:
        self._tend_backlogs()
        self.checkpointer.save()

    async def _tick(self) -> None:
        """What no reading brings about."""
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            async with self.turn:
                now = self._now()
                self._post(self.router.tick(now))
                # A stream whose message waits is not silent.
                oldest = self.mailbox.oldest_arrival()
                behind = self.checkpointer.clock.arrival() - oldest if oldest else 0.0
                down = [origin for origin, inlet in self.inlets.items() if not inlet.up]
                self._tell(self.engine.tick(now - behind, down))
                self._tend_and_save()
                self._freezer.note(len(self.engine.streams))
            for outbox in self.outboxes:
                outbox.put_overdue()
            if self.checkpointer.in_checkpoint:
                self.mailbox.wake()

    def _end_orphans(self, why: str) -> None:
        self._post(self.router.end_others(self.engine.is_firing, time.time(), why))
        self.checkpointer.save()

    def _tell(self, found: Outgoing, echoes: Sequence[Echo] = ()) -> None:
        now = self.checkpointer.clock.now()
        self._post({o: self.router.sift(records, o, now) for o, records in found.items()}, echoes)
        if (
            not self.checkpointer.settings.journal
        ):  # Or after a crash it would not know its own alert.
            alerts = (r for records in found.values() for r in records if isinstance(r, Alert))
            self.engine.touched.update(a.stream for a in alerts if a.stream in self.engine.streams)

    def _post(self, due: Outgoing, echoes: Sequence[Echo] = ()) -> None:
        if self.history:
            for name in self.engine.touched:
                if name not in self.engine.streams:
                    self.history.forget(name)
        for origin, records in due.items():
            if records or echoes:
                self.checkpointer.deliveries.post(self.outboxes_for(origin), records, echoes)
                if self.history:
                    self.history.add(records)

    def _decode(self, messages: Sequence[Message], echoes: list[Echo] | None) -> list[Reading]:
        if echoes is None:
            return self._decoder.read_all(messages)
        readings = []
        for message in messages:
            found = self._decoder.read_all([message])
            echoes.append(Echo(message.payload, [reading.stream for reading in found]))
            readings += found
        return readings
