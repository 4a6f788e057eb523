"""What a source hands in."""

from collections.abc import Iterator, Sequence
from typing import Any

from msgspec import Struct

from streamkf.engine.records import Reading
from streamkf.errors import PayloadError

LARGEST_MESSAGE = 1 << 20  # bytes; far above any sensor's, and a bound on what one message costs
TOO_LARGE = PayloadError(
    "too_large", f"a message is over {LARGEST_MESSAGE >> 20} MB. Send smaller ones."
)


class Message(Struct, gc=False):
    """The bytes of one MQTT message, datagram or line, and when they came."""

    topic: str  # Empty where the source has none.
    payload: bytes
    arrival: float | None  # None in a file.
    # Of a message that is sent until it is acknowledged: its packet id, a checksum in the low 32
    # bits, and whether the sender says that it may have been sent before.
    receipt: int = 0
    again: bool = False
    retained: bool = False  # It is of any age, so it may teach a format but gives no reading.
    readings: list[Reading] | None = None  # In place of a payload, if the source has read it.


class Lines(Sequence[Message]):
    """Messages from one read of a socket or a pipe. Objects are made only if one is asked for."""

    def __init__(self, payloads: list[bytes], arrival: float) -> None:
        self.payloads, self.arrival = payloads, arrival

    def __len__(self) -> int:
        return len(self.payloads)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return Lines(self.payloads[place], self.arrival)
        return Message("", self.payloads[place], self.arrival)

    def __iter__(self) -> Iterator[Message]:
        return iter([Message("", payload, self.arrival) for payload in self.payloads])


def size_of(messages: Sequence[Message]) -> int:
    """Their bytes."""
    if type(messages) is Lines:
        return sum(map(len, messages.payloads))
    return sum(len(message.payload) + len(message.topic) for message in messages)


def receipts_in(messages: Sequence[Message]) -> list[int]:
    return [] if type(messages) is Lines else [each.receipt for each in messages if each.receipt]
