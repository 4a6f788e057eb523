"""The bounded queue between the sources and the engine."""

from __future__ import annotations

import asyncio
from collections import Counter, deque
from collections.abc import Hashable
from typing import TYPE_CHECKING

from streamkf.daemon.plugins import Message

if TYPE_CHECKING:
    from streamkf.daemon.inlet import Inlet

# Each is a number of messages and of bytes. Sources that can wait do so early, which keeps latency
# low. The room between crowded and full is kept for senders that have had little of it.
_BUSY, _CROWDED, _FULL = (4096, 4 << 20), (120_000, 24 << 20), (150_000, 32 << 20)
_SHARE_BYTES, _BYTES_A_MESSAGE = 1 << 17, 200


class Mailbox:
    def __init__(self) -> None:
        self._letters: deque[tuple[Inlet, Message]] = deque()
        self._bytes = 0
        self._shares: Counter[Hashable] = Counter()
        self.closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return len(self._letters)

    def oldest_arrival(self) -> float | None:
        return self._letters[0][1].arrival if self._letters else None

    @property
    def busy(self) -> bool:
        return self._holds(*_BUSY)

    @property
    def crowded(self) -> bool:
        return self._holds(*_CROWDED)

    def grant(self, sender: Hashable, size: int) -> bool:
        """Whether a sender that can't wait may add so many bytes, though it is crowded."""
        if self._holds(*_FULL) or self._shares[sender] >= _SHARE_BYTES:
            return False
        self._shares[sender] += size + _BYTES_A_MESSAGE
        return True

    def add(self, inlet: Inlet, message: Message) -> None:
        self._letters.append((inlet, message))
        self._bytes += len(message.payload) + len(message.topic)
        self._filled.set()

    async def next_take(self) -> None:
        self._drained.clear()
        await self._drained.wait()

    async def wait(self) -> None:
        """Until there is something to take, or `wake` is called."""
        if not self._letters and not self.closed:
            await self._filled.wait()
        self._filled.clear()

    def wake(self) -> None:
        self._filled.set()

    def take(self, most: int, most_bytes: int) -> list[tuple[Inlet, Message]]:
        letters: list[tuple[Inlet, Message]] = []
        floor = self._bytes - most_bytes
        while self._letters and len(letters) < most and self._bytes > floor:
            letters.append(letter := self._letters.popleft())
            self._bytes -= len(letter[1].payload) + len(letter[1].topic)
        if self._shares and not self.crowded:
            self._shares.clear()
        self._drained.set()
        return letters

    def close(self) -> None:
        self.closed = True
        self._filled.set()

    def _holds(self, messages: int, size: int) -> bool:
        return len(self._letters) >= messages or self._bytes >= size
