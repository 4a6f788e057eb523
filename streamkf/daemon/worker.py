"""The task that hosts the streams: it takes a batch from the mailbox and posts the records."""

import asyncio
import itertools
import operator
import time
from bisect import bisect_left
from collections.abc import Sequence

from streamkf.daemon.decoder import Decoder
from streamkf.daemon.mailbox import Mailbox
from streamkf.daemon.plugins import Message
from streamkf.daemon.rejections import Rejections
from streamkf.daemon.settings import Settings
from streamkf.engine.engine import Engine
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError

# Sockets go unread during a batch, so one should last a few milliseconds.
_BATCH_MESSAGES, _BATCH_BYTES = 256, 1 << 15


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
        self.latencies = Latencies()
        self._decoder = Decoder()

    async def run(self) -> None:
        """Returns once the mailbox is closed and empty."""
        while letters := await self.mailbox.take(_BATCH_MESSAGES, _BATCH_BYTES):
            for route, group in itertools.groupby(letters, operator.itemgetter(0)):
                messages = [message for _, message in group]
                records = self.engine.receive(self._decode(messages))
                self.latencies.add(messages, time.time())
                for outbox in route:
                    await outbox.put(records)
            await asyncio.sleep(0)  # A full mailbox never blocks, and the others need their turn.

    def _decode(self, messages: Sequence[Message]) -> list[Reading]:
        readings = []
        for message in messages:
            try:
                readings += self._decoder.read(message)
            except PayloadError as error:
                self.rejections.add(error)
        return readings
