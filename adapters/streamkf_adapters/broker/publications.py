"""A message for a broker, and the plainer forms in which a broker may take one that it refuses."""

import enum
import operator
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

_HEADER_BYTES = 10  # At most, of a packet beside its topic and payload.
# Each rung replaces more. NATS takes no space in a topic, and its older versions no dot.
_ODD_CHARACTERS = re.compile(r"\s"), re.compile(r"[\s.]"), re.compile(r"[^A-Za-z0-9_/=-]")
_FEW_LEVELS, _SHORT_BYTES = 8, 100  # AWS IoT allows 8 levels. The bytes leave room in a packet.


class Change(enum.Enum):
    """How a form differs from the one before it."""

    NONE = enum.auto()
    CHARACTERS = enum.auto()
    TOPIC_LENGTH = enum.auto()
    SIZE = enum.auto()
    RETAIN = enum.auto()


class Publication(NamedTuple):
    """One form of a message."""

    topic: str
    payload: bytes
    qos: int
    retain: bool = False
    change: Change = Change.NONE

    @property
    def size(self) -> int:
        """Of its packet."""
        return len(self.topic.encode()) + len(self.payload) + _HEADER_BYTES


def largest_size(topics: Sequence[str], payloads: Sequence[bytes]) -> int:
    """Of the packets of these messages."""
    sizes = map(operator.add, map(len, map(str.encode, topics)), map(len, payloads))
    return int(max(sizes)) + _HEADER_BYTES


def record_forms(
    first: Publication, start: int, briefer: Callable[[], Iterator[bytes]]
) -> Iterator[Publication]:
    """From the best to the plainest. The stream's name begins at `start` in the topic."""
    yield (form := first)
    head, name = first.topic[:start], first.topic[start:]
    for odd in _ODD_CHARACTERS:
        if (plain := head + odd.sub("_", name)) != form.topic:
            yield (form := form._replace(topic=plain, change=Change.CHARACTERS))
    if (short := _shortened(head, form.topic[start:], name)) != form.topic:
        yield (form := form._replace(topic=short, change=Change.TOPIC_LENGTH))
    for payload in briefer():
        if len(payload) < len(form.payload):
            yield (form := form._replace(payload=payload, change=Change.SIZE))


def other_forms(first: Publication) -> Iterator[Publication]:
    """Of a message whose topic and payload others rely on."""
    yield first
    if first.retain:
        yield first._replace(retain=False, change=Change.RETAIN)


def _shortened(head: str, plain: str, name: str) -> str:
    """Its first levels stay, for the sake of subscriptions and permissions."""
    *levels, last = plain.split("/", max(_FEW_LEVELS - 1 - head.count("/"), 0))
    topic = "/".join([*levels, last.replace("/", "_")])
    if len(head + topic) <= _SHORT_BYTES:
        return head + topic
    checksum = f"_{zlib.crc32(name.encode()):08x}"
    return head + topic[: max(_SHORT_BYTES - len(head + checksum), 0)] + checksum
