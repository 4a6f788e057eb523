"""What an adapter is, and how it is found: by entry point, ours as anyone's."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from importlib.metadata import entry_points
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from streamkf.daemon.address import Address
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError

if TYPE_CHECKING:
    from streamkf.daemon.inlet import Inlet
    from streamkf.daemon.outbox import Outbox

LARGEST_MESSAGE = 1 << 20
TOO_LARGE = PayloadError(
    "too_large", f"a message is over {LARGEST_MESSAGE >> 20} MB. Send smaller ones."
)

Reject = Callable[[PayloadError], None]


class Message(NamedTuple):
    topic: str  # Empty where the source has none.
    payload: bytes
    arrival: float | None  # None in a file.
    # Of a message that is sent until it is acknowledged: its packet id, a checksum in the low 32
    # bits, and whether the sender says that it may have been sent before.
    receipt: int = 0
    again: bool = False


class Source(Protocol):
    """Built from an Address, and raises ConfigError if that is wrong."""

    default_sink: Address

    async def run(self, inlet: Inlet) -> None:
        """Pass on messages until the input ends or this is cancelled."""


class Sink(Protocol):
    """Built from an Address, and raises ConfigError if that is wrong."""

    lossless: bool  # It slows the daemon rather than skip an estimate.
    own_topics: tuple[str, ...]  # Patterns of what it publishes, which no source may take in.

    async def run(self, outbox: Outbox) -> None:
        """Send records until the outbox has no more. To return sooner stops the daemon."""


class PayloadFormat(Protocol):
    rank: int  # Lower ranks are asked first.

    def read(self, message: Message) -> list[Reading] | None:
        """The readings, or None for another format's message. Raises PayloadError."""


class FileFormat(Protocol):
    rank: int

    def claims(self, head: bytes) -> bool:
        """Whether a file that starts so is in this format."""

    def read(self, chunks: Iterator[bytes], reject: Reject) -> Iterator[list[Reading]]:
        """Batches of readings, each given before the next chunk is waited for."""


def make_source(address: Address) -> Source:
    source: Source = _by_scheme("source", address)
    return source


def make_sink(address: Address) -> Sink:
    sink: Sink = _by_scheme("sink", address)
    return sink


def payload_formats() -> list[PayloadFormat]:
    return _by_rank("streamkf.payloads")


def file_formats() -> list[FileFormat]:
    return _by_rank("streamkf.files")


def _by_scheme(role: str, address: Address) -> Any:
    points = entry_points(group=f"streamkf.{role}s")
    if address.scheme not in points.names:
        known = ["-" if name == "stdio" else name for name in points.names]
        raise ConfigError(
            f"{address}: there is no {role} of the kind {address.scheme}. "
            f"Use one of: {', '.join(sorted(known))}."
        )
    return points[address.scheme].load()(address)


def _by_rank(group: str) -> list[Any]:
    formats = [point.load()() for point in entry_points(group=group)]
    return sorted(formats, key=lambda format: format.rank)
