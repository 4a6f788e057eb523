"""The daemon's sources and formats, with Kafka in the place of its journal and its engine.

It keeps nothing on disk. What it sends twice after a crash, the workers recognise.
"""

import asyncio
import logging
import time
from collections import defaultdict
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import replace

from streamkf.cluster.batches import MOST_READINGS, Part, Placement, Shipment
from streamkf.cluster.sender import Sender
from streamkf.cluster.topics import Topic
from streamkf.cluster.watermarks import Watermarks
from streamkf.daemon import systemd
from streamkf.daemon.clock import HostClock
from streamkf.daemon.status import SinkStatus, Status
from streamkf.daemon.web.listening import serve
from streamkf.daemon.wiring import Plan, Task, cancel, first_of, start_sources
from streamkf.engine.engine import bad_name
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError
from streamkf.ingest.decoder import Decoder
from streamkf.ingest.inlet import Inlet
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import Message, receipts_in
from streamkf.ingest.rejections import Rejections
from streamkf.pipeline.latencies import Latencies
from streamkf.settings.address import Address
from streamkf.settings.loading import Settings

log = logging.getLogger(__name__)

_LAST_SECONDS = 5.0  # At a stop, for Kafka to confirm what is on its way.
_CONFIRM_SECONDS = 0.2  # The longest wait on Kafka's answers, which a stop has to sit out.
_POLL_SECONDS = 0.01  # Between looks at whether all has been sent.
_IN_FLIGHT_SECONDS = 0.05  # For messages and acknowledgements that are on the wire at a stop.


class Forwarder:
    """A process that decodes its sources' messages, and sends each reading to its partition."""

    def __init__(self, settings: Settings, topic: Topic) -> None:
        """Waits for the broker."""
        for source in settings.sources:
            if source.path.startswith("$share/") and "client_id" not in dict(source.options):
                raise ConfigError(f"{source} is shared. Give each forwarder its own ?client_id=.")
        bare = replace(settings, sinks=(), rules=(), derived=(), state=None)
        self._settings, self._topic, self._plan = settings, topic, Plan(bare)
        self._mailbox, self._clock = Mailbox[Inlet](), HostClock()
        self.rejections, self._latencies = Rejections(), Latencies()
        self._sources: dict[Inlet, Task] = {}
        self._decoder = Decoder(settings.inputs, self.rejections.add)
        self._placement = Placement(topic.ensure(), settings.derived, settings.rules)
        self._sender, self._watermarks = Sender(topic), Watermarks(topic)
        self._stopping, self._settled = asyncio.Event(), asyncio.Event()

    def stop(self) -> None:
        self._stopping.set()

    def status(self) -> Status:
        sources = {inlet.origin: inlet.up for inlet in self._sources}
        sinks = {str(self._topic.address): SinkStatus(self._watermarks.up, len(self._sender))}
        return Status(self._latencies, sources, sinks, len(self._mailbox))

    async def committed(self) -> None:
        pass

    async def run(self) -> None:
        """Until it is stopped, or until every source has ended and Kafka has all."""
        async with AsyncExitStack() as stack:
            stack.callback(self._watermarks.close)
            if http := self._settings.http:
                login, optional = self._settings.http_login.read(), self._settings.http_is_default
                await stack.enter_async_context(serve(http, self, optional, lambda: login))
            sources = self._sources
            stack.push_async_callback(cancel, sources.values())
            await start_sources(sources, self._plan, self._new_inlet)
            log.info("Forwarding to %s", self._topic.address)
            jobs = self._forward(), self._confirm(), self._stop_soon()
            tasks = {asyncio.create_task(job) for job in jobs}
            reporting = systemd.report(lambda: all(i.up for i in sources), lambda: "Forwarding")
            stack.push_async_callback(cancel, [*tasks, asyncio.create_task(reporting)])
            ended: set[asyncio.Task[None]] = set()
            while (running := set(sources.values()) - ended) and ended.isdisjoint(tasks):
                ended |= await first_of(running | tasks)
            if ended.isdisjoint(tasks):
                await first_of({asyncio.create_task(self._drained()), *tasks})
        if self._mailbox or self._sender:
            log.warning("Some readings may not have reached %s.", self._topic.address)

    def _new_inlet(self, address: Address) -> Inlet:
        owner = str(self._topic.address)  # So that a restart has the same session.
        reject, arrival = self.rejections.add, self._clock.arrival
        return Inlet(address, self._mailbox, reject, arrival, owner, durable=True)

    async def _forward(self) -> None:
        mailbox = self._mailbox
        while True:
            await mailbox.wait()
            for inlet, messages in mailbox.take():
                self._send(inlet, messages)
            await asyncio.sleep(0)
            while self._sender.busy:
                self._settled.clear()
                await self._settled.wait()

    async def _confirm(self) -> None:
        while True:
            await asyncio.to_thread(self._sender.wait, _CONFIRM_SECONDS)
            self._sender.settle()
            self._settled.set()

    async def _drained(self) -> None:
        while self._mailbox or self._sender:
            await asyncio.sleep(_POLL_SECONDS)

    async def _stop_soon(self) -> None:
        """The sources stay connected for a moment, to acknowledge what Kafka takes."""
        await self._stopping.wait()
        deadline = time.monotonic() + _LAST_SECONDS
        await asyncio.sleep(_IN_FLIGHT_SECONDS)
        while (self._mailbox or self._sender) and time.monotonic() < deadline:
            await asyncio.sleep(_POLL_SECONDS)
        await asyncio.sleep(_IN_FLIGHT_SECONDS)

    def _send(self, inlet: Inlet, messages: Sequence[Message]) -> None:
        clock, batches = self._clock, list[tuple[int, Shipment]]()
        latest: dict[int, Shipment] = {}

        def add(readings: list[Reading], receipt: int | None = None, again: bool = False) -> None:
            for partition, share in self._shares(readings).items():
                for start in range(0, len(share), MOST_READINGS):
                    piece, batch = share[start : start + MOST_READINGS], latest.get(partition)
                    if batch is None or len(batch.readings) + len(piece) > MOST_READINGS:
                        batch = self._sender.new_batch(skew=clock.skew(), source=inlet.identity)
                        latest[partition] = batch
                        batches.append((partition, batch))
                    batch.readings += piece
                    if receipt is not None:  # Each piece of a message has a checksum of its own.
                        batch.parts.append(Part(len(piece), receipt and receipt ^ start, again))

        if receipts_in(messages):
            for message in messages:
                add(self._decoder.read_all([message]), message.receipt, message.again)
        else:
            add(self._decoder.read_columns(messages).as_objects())

        def confirmed() -> None:
            self._latencies.add(messages, clock.arrival())
            inlet.make_safe(len(messages))

        self._sender.send(batches, confirmed)
        self._sender.settle()

    def _shares(self, readings: list[Reading]) -> dict[int, list[Reading]]:
        shares, place = defaultdict(list), self._placement.of
        for reading in readings:
            if error := bad_name(reading.stream):
                self.rejections.add(error)
            else:
                shares[place(reading.stream)].append(reading)
        return shares
