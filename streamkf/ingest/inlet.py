"""One source's way into the daemon."""

import asyncio
import re
import zlib
from collections.abc import Callable, Sequence

from streamkf.daemon.state.checkpointer import Checkpointer
from streamkf.errors import PayloadError
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import LARGEST_MESSAGE, TOO_LARGE, Message
from streamkf.ingest.rejections import Rejections
from streamkf.output.outbox import Outbox
from streamkf.settings.address import Address

_FULL = PayloadError(
    "mailbox_full",
    "messages come faster than they can be filtered or printed. "
    "Send fewer, or use a source that can wait, such as TCP.",
)
# Numbers in text and in MessagePack. Without them, one sender's messages look alike.
_NUMBERS = re.compile(
    rb"(?<![\w/])[-+.\d][-+.\deE:TZ]*|[\xcb\xcf\xd3].{8}|[\xca\xce\xd2].{4}|[\xcd\xd1]..", re.DOTALL
)


class Inlet:
    def __init__(
        self, address: Address, mailbox: Mailbox, rejections: Rejections, checkpointer: Checkpointer
    ) -> None:
        self.address, self.origin = address, str(address)
        self.up = False  # The source sets it while it listens or is subscribed.
        self.trouble = ""  # Why it is not.
        self.reject = rejections.add
        self.outboxes: Sequence[Outbox] = ()
        self.is_own_topic: Callable[[str], object] = lambda _: False
        self.identity = checkpointer.identity_of(f"source {address}")
        self.durable = (
            checkpointer.journal.database is not None
        )  # The identity outlasts the process.
        self.trial = False  # It only looks on, and must take nothing from a daemon that runs.
        self.added = self.safe = 0  # Its messages so far, and those of them that are committed.
        self.mailbox, self._checkpointer = mailbox, checkpointer
        self._safer, self._arrival = asyncio.Event(), checkpointer.clock.arrival

    def offer(self, payload: bytes, topic: str = "", retained: bool = False) -> None:
        """For a source that can't be slowed: when it must, the mailbox drops a message."""
        if len(payload) > LARGEST_MESSAGE:
            self.reject(TOO_LARGE)
        elif self.mailbox.crowded and not self.mailbox.grant(
            topic or _NUMBERS.sub(b"", payload[:200]), len(payload)
        ):
            self.reject(_FULL)
        else:
            self._add(Message(topic, payload, self._arrival(), retained=retained))

    def add(self, payloads: Sequence[bytes]) -> None:
        """For a source that awaits `room` before it reads more. Nothing is dropped."""
        if payloads:
            now, size = self._arrival(), sum(map(len, payloads))
            self.added += len(payloads)
            self.mailbox.add(self, [Message("", payload, now) for payload in payloads], size)

    def add_numbered(self, payload: bytes, topic: str, number: int, again: bool) -> None:
        """For a source that acknowledges a message once `safe` has reached what `added` is now."""
        if len(payload) > LARGEST_MESSAGE:
            self.reject(TOO_LARGE)
        else:
            receipt = number << 32 | zlib.crc32(payload, zlib.crc32(topic.encode()))
            self._add(Message(topic, payload, self._arrival(), receipt, again))

    async def restart_numbers(self) -> None:
        """The sender has forgotten the numbers that it used, and will use them again."""
        if self._checkpointer.receipts_of(self.origin).latest or self.safe < self.added:
            await self.until_safe(self.added)
            self._checkpointer.receipts_of(self.origin).clear()
            await self._checkpointer.journal.committed()

    async def until_safe(self, count: int) -> None:
        while self.safe < count:
            self._safer.clear()
            await self._safer.wait()

    def make_safe(self, count: int) -> None:
        self.safe += count
        self._safer.set()

    async def room(self) -> None:
        while self.mailbox.busy:
            await self.mailbox.next_take()

    def _add(self, message: Message) -> None:
        self.added += 1
        self.mailbox.add(self, [message], len(message.payload) + len(message.topic))
