"""The task that hosts the streams: it takes a batch from the mailbox and posts the records."""

import asyncio
import itertools
import operator
import time
from bisect import bisect_left
from collections.abc import Sequence

from streamkf.daemon.decoder import Decoder
from streamkf.daemon.mailbox import Inlet, Mailbox, Route
from streamkf.daemon.notices import Notices
from streamkf.daemon.plugins import Message
from streamkf.daemon.rejections import Rejections
from streamkf.daemon.settings import Settings
from streamkf.engine.engine import Engine
from streamkf.engine.records import Reading, Record
from streamkf.errors import PayloadError

# Sockets go unread during a batch, so one should last a few milliseconds.
_BATCH_MESSAGES, _BATCH_BYTES = 256, 1 << 15
_TICK_SECONDS = 0.5


class Latencies:
    """A histogram of the seconds from a message's arrival until its records are ready."""

    BOUNDS = (0.0005, 0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.5, 2.0, 10.0)

    def __init__(self) -> None:
        self.counts = [0] * (len(self.BOUNDS) + 1)
        self.total = 0.0

    def add(self, messages: Sequence[Message], now: float) -> None:
        for message in messages:
            seconds = max(now - (message.arrival or now), 0.0)
            self.counts[bisect_left(self.BOUNDS, seconds)] += 1
            self.total += seconds


class Worker:
    def __init__(self, settings: Settings) -> None:
        self.mailbox = Mailbox()
        self.rejections = Rejections()
        self.engine = Engine(settings.rules, self.rejections.add, settings.derived)
        self.notices = Notices(settings.group_over, settings.group_wait_seconds)
        self.latencies = Latencies()
        self._decoder = Decoder()

    async def run(self, inlets: Sequence[Inlet]) -> None:
        """Returns once the mailbox is closed and empty."""
        routes = {inlet.route.origin: inlet.route for inlet in inlets}
        watching = asyncio.create_task(self._watch(inlets, routes))
        try:
            while letters := await self.mailbox.take(_BATCH_MESSAGES, _BATCH_BYTES):
                for route, group in itertools.groupby(letters, operator.itemgetter(0)):
                    messages, now = [message for _, message in group], time.time()
                    records = self.engine.receive(self._decode(messages), now, route.origin)
                    self.latencies.add(messages, time.time())
                    await _post(route, self.notices.sift(records, route.origin, now))
                await asyncio.sleep(0)  # A full mailbox never blocks, and others need their turn.
                if watching.done():
                    watching.result()
        finally:
            watching.cancel()
        for origin, records in self.notices.tick(time.time(), closing=True).items():
            await _post(routes[origin], records)

    async def _watch(self, inlets: Sequence[Inlet], routes: dict[str, Route]) -> None:
        """Alerts that no reading brings about."""
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            now = time.time()
            due = self.notices.tick(now)
            oldest = self.mailbox.oldest_arrival()  # A stream whose message waits is not silent.
            down = [inlet.route.origin for inlet in inlets if not inlet.up]
            for origin, alerts in self.engine.silence.tick(min(oldest or now, now), down).items():
                due.setdefault(origin, []).extend(self.notices.sift(alerts, origin, now))
            for origin, records in due.items():
                await _post(routes[origin], records)

    def _decode(self, messages: Sequence[Message]) -> list[Reading]:
        readings = []
        for message in messages:
            try:
                readings += self._decoder.read(message)
            except PayloadError as error:
                self.rejections.add(error)
        return readings


async def _post(route: Route, records: Sequence[Record]) -> None:
    for outbox in route.outboxes:
        await outbox.put(records)
