"""One source's way into the daemon."""

import asyncio
import re
import zlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from typing import Protocol

from streamkf.engine.readings import Readings
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf.ingest.mailbox import Mailbox
from streamkf.ingest.message import LARGEST_MESSAGE, TOO_LARGE, Lines, Message, size_of
from streamkf.settings.address import Address

_FULL = PayloadError(
    "mailbox_full",
    "messages come faster than they can be filtered or printed. "
    "Send fewer, or use a source that can wait, such as TCP.",
)
_SENDER_BYTES = 200  # The start of a message, which is enough to tell its sender by.
# Numbers in text and in MessagePack. Without them, one sender's messages look alike.
_NUMBERS = re.compile(
    rb"(?<![\w/])[-+.\d][-+.\deE:TZ]*|[\xcb\xcf\xd3].{8}|[\xca\xce\xd2].{4}|[\xcd\xd1]..", re.DOTALL
)


class Past(Protocol):
    """A source's way to teach the daemon from history, before its first message."""

    def is_wanted(self) -> bool:
        """Whether the source is new to the daemon."""

    async def learn(self, topic: str, history: AsyncIterator[Readings]) -> int:
        """All of it, or with a ConfigError nothing. Returns how many streams were taught."""


class Inlet:
    """What a source hands its messages to, and asks whether they are safe."""

    def __init__(
        self,
        address: Address,
        mailbox: "Mailbox[Inlet]",
        reject: Callable[..., None],
        arrival: Callable[[], float],
        owner: str = "",
        durable: bool = False,
        forget_receipts: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        """`owner` tells this process from others. If it is `durable`, that outlasts a restart."""
        self.address, self.origin = address, str(address)
        self.mailbox, self.reject = mailbox, reject
        self.identity, self.durable = address.identity(f"{owner} source"), durable
        self.up = False  # The source sets it while it listens or is subscribed.
        self.trouble = ""  # Why it is not.
        self.is_own_topic: Callable[[str], object] = lambda _: False
        self.trial = False  # It only looks on, and must take nothing from a daemon that runs.
        self.past: Past | None = None  # Only a daemon can be taught.
        # Given the checksums of messages that are sent again: how many of the first were committed.
        self.count_repeats: Callable[[Sequence[int]], int] | None = None
        self.added = self.safe = 0  # Its messages so far, and those of them that are committed.
        self._arrival, self._forget_receipts = arrival, forget_receipts
        self._safer = asyncio.Event()

    def offer(self, payload: bytes, topic: str = "", retained: bool = False) -> None:
        """For a source that can't be slowed: when it must, the mailbox drops a message."""
        if len(payload) > LARGEST_MESSAGE:
            self.reject(TOO_LARGE)
        elif self.mailbox.crowded and not self.mailbox.grant(
            topic or _NUMBERS.sub(b"", payload[:_SENDER_BYTES]), len(payload)
        ):
            self.reject(_FULL)
        else:
            self._add(Message(topic, payload, self._arrival(), retained=retained))

    def add(self, payloads: Sequence[bytes]) -> None:
        """For a source that awaits `room` before it reads more. Nothing is dropped."""
        if payloads:
            lines = Lines(list(payloads), self._arrival())
            self.added += len(lines)
            self.mailbox.add(self, lines, size_of(lines))

    def add_readings(self, topic: str, readings: list[Reading], size: int) -> None:
        """For a source that reads its own messages, and awaits `room`. `size` is their bytes."""
        self.added += 1
        self.mailbox.add(self, [Message(topic, b"", self._arrival(), readings=readings)], size)

    def add_numbered(self, payload: bytes, topic: str, number: int, again: bool) -> None:
        """For a source that acknowledges a message once `safe` has reached what `added` is now."""
        if len(payload) > LARGEST_MESSAGE:
            self.reject(TOO_LARGE)
        else:
            receipt = number << 32 | self.checksum(topic, payload)
            self._add(Message(topic, payload, self._arrival(), receipt, again))

    @staticmethod
    def checksum(topic: str, payload: bytes) -> int:
        return zlib.crc32(payload, zlib.crc32(topic.encode()))

    async def restart_numbers(self) -> None:
        """The sender has forgotten the numbers that it used, and will use them again."""
        await self.until_safe(self.added)
        if self._forget_receipts:
            await self._forget_receipts()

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
