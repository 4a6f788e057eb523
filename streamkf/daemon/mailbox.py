"""The bounded queue between the sources and the engine."""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

from streamkf.daemon.address import Address
from streamkf.daemon.outbox import Outbox
from streamkf.daemon.plugins import LARGEST_MESSAGE, Message
from streamkf.daemon.rejections import Rejections
from streamkf.errors import PayloadError

# Sources that can wait do so early, which keeps latency low and leaves room for the others.
_BUSY_MESSAGES, _BUSY_BYTES = 4096, 4 << 20
_MOST_MESSAGES, _MOST_BYTES = 150_000, 48 << 20

TOO_LARGE = PayloadError(
    "too_large", f"a message is over {LARGEST_MESSAGE >> 20} MB. Send smaller ones."
)
_FULL = PayloadError(
    "mailbox_full",
    "messages come faster than they can be filtered or printed. "
    "Send fewer, or use a source that can wait, such as TCP.",
)


class Route(NamedTuple):
    """A source's name, and where its records go."""

    origin: str
    outboxes: tuple[Outbox, ...]


class Mailbox:
    def __init__(self) -> None:
        self._letters: deque[tuple[Route, Message]] = deque()
        self._bytes = 0
        self._closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._letters)

    def oldest_arrival(self) -> float | None:
        return self._letters[0][1].arrival if self._letters else None

    def holds(self, messages: int, size: int) -> bool:
        return len(self._letters) >= messages or self._bytes >= size

    def add(self, route: Route, message: Message) -> None:
        self._letters.append((route, message))
        self._bytes += len(message.payload) + len(message.topic)
        self._filled.set()

    async def next_take(self) -> None:
        self._drained.clear()
        await self._drained.wait()

    async def take(self, most: int, most_bytes: int) -> list[tuple[Route, Message]]:
        """Whatever has arrived, as soon as anything has. Empty once closed and drained."""
        while not self._letters and not self._closed:
            self._filled.clear()
            await self._filled.wait()
        letters: list[tuple[Route, Message]] = []
        floor = self._bytes - most_bytes
        while self._letters and len(letters) < most and self._bytes > floor:
            letters.append(letter := self._letters.popleft())
            self._bytes -= len(letter[1].payload) + len(letter[1].topic)
        self._drained.set()
        return letters

    def close(self) -> None:
        self._closed = True
        self._filled.set()


class Inlet:
    """One source's way into the mailbox."""

    def __init__(
        self,
        address: Address,
        mailbox: Mailbox,
        route: Route,
        rejections: Rejections,
        is_own_topic: Callable[[str], object],
    ) -> None:
        self.address = address
        self.up = False  # The source sets it while it listens or is subscribed.
        self.reject = rejections.add
        self.is_own_topic = is_own_topic
        self._mailbox, self.route = mailbox, route

    def offer(self, payload: bytes, topic: str = "") -> None:
        """For a source that can't be slowed: a full mailbox drops the message, and counts it."""
        if len(payload) > LARGEST_MESSAGE:
            self.reject(TOO_LARGE)
        elif self.full:
            self.reject(_FULL)
        else:
            self._mailbox.add(self.route, Message(topic, payload, time.time()))

    def add(self, payloads: Sequence[bytes]) -> None:
        """For a source that awaits `room` before it reads more. Nothing is dropped."""
        now = time.time()
        for payload in payloads:
            self._mailbox.add(self.route, Message("", payload, now))

    @property
    def busy(self) -> bool:
        return self._mailbox.holds(_BUSY_MESSAGES, _BUSY_BYTES)

    @property
    def nearly_full(self) -> bool:
        return self._mailbox.holds(_MOST_MESSAGES * 2 // 3, _MOST_BYTES * 2 // 3)

    @property
    def full(self) -> bool:
        return self._mailbox.holds(_MOST_MESSAGES, _MOST_BYTES)

    async def next_take(self) -> None:
        """Wait until the engine has taken a batch."""
        await self._mailbox.next_take()

    async def room(self) -> None:
        while self.busy:
            await self.next_take()
