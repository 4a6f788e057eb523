"""The bounded queue between the sources and the engine."""

import asyncio
from collections import Counter, deque
from collections.abc import Hashable, Sequence
from typing import Generic, TypeVar

from msgspec import Struct

from streamkf.ingest.message import Message, size_of

# Each is a number of messages and of bytes. Sources that can wait do so early, which keeps latency
# low. The room between crowded and full is kept for senders that have had little of it.
_BUSY, _CROWDED, _FULL = (4096, 4 << 20), (120_000, 24 << 20), (150_000, 32 << 20)
# What one sender may add to a crowded mailbox, and what a message costs there beside its payload.
_SHARE_BYTES, _BYTES_A_MESSAGE = 1 << 17, 200
# Sockets go unread during a batch, so one should last a few milliseconds.
_BATCH_MESSAGES, _BATCH_BYTES = 1024, 1 << 16
_WHOLE_MESSAGES = (
    2 * _BATCH_MESSAGES
)  # What came in one read is cheaper, and is cut only past this.


_Inlet = TypeVar("_Inlet")


class _Bundle(Struct, Generic[_Inlet]):
    """Messages that came in a row from one source, and are filtered as one batch."""

    inlet: _Inlet
    messages: Sequence[Message]
    size: int


class Mailbox(Generic[_Inlet]):
    """The messages that wait to be filtered, in batches, each with the inlet that it came by."""

    def __init__(self) -> None:
        self._bundles: deque[_Bundle[_Inlet]] = deque()
        self._count = self._bytes = 0
        self._shares: Counter[Hashable] = Counter()
        self.closed = False
        self._filled, self._drained = asyncio.Event(), asyncio.Event()

    def __len__(self) -> int:
        return self._count

    def oldest_arrival(self) -> float | None:
        return self._bundles[0].messages[0].arrival if self._bundles else None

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

    def add(self, inlet: _Inlet, messages: Sequence[Message], size: int) -> None:
        """`size` is their bytes."""
        if len(messages) > _WHOLE_MESSAGES or (len(messages) > 1 and size > _BATCH_BYTES):
            for half in (messages[: len(messages) // 2], messages[len(messages) // 2 :]):
                self.add(inlet, half, size_of(half))
            return
        last = self._bundles[-1] if self._bundles else None
        if (
            last
            and last.inlet is inlet
            and _fit(len(last.messages) + len(messages), last.size + size)
        ):
            gathered = last.messages if type(last.messages) is list else list(last.messages)
            gathered.extend(messages)
            last.messages = gathered
            last.size += size
        else:
            self._bundles.append(_Bundle(inlet, messages, size))
        self._count += len(messages)
        self._bytes += size
        self._filled.set()

    async def next_take(self) -> None:
        self._drained.clear()
        await self._drained.wait()

    async def wait(self) -> None:
        """Until there is something to take, or `wake` is called."""
        if not self._bundles and not self.closed:
            await self._filled.wait()
        self._filled.clear()

    def wake(self) -> None:
        self._filled.set()

    def take(self) -> list[tuple[_Inlet, Sequence[Message]]]:
        """The next batch."""
        taken: list[tuple[_Inlet, Sequence[Message]]] = []
        count = size = 0
        while self._bundles:
            first = self._bundles[0]
            if taken and not _fit(count + len(first.messages), size + first.size):
                break
            taken.append((self._bundles.popleft().inlet, first.messages))
            count, size = count + len(first.messages), size + first.size
        self._count -= count
        self._bytes -= size
        if self._shares and not self.crowded:
            self._shares.clear()
        self._drained.set()
        return taken

    def close(self) -> None:
        self.closed = True
        self._filled.set()

    def _holds(self, messages: int, size: int) -> bool:
        return self._count >= messages or self._bytes >= size


def _fit(messages: int, size: int) -> bool:
    return messages <= _BATCH_MESSAGES and size <= _BATCH_BYTES
