"""What an adapter is, and how it is found: by entry point, ours as anyone's."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from importlib.metadata import EntryPoint, EntryPoints, entry_points
from typing import TYPE_CHECKING, Any, Protocol

from msgspec import Struct

from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, PayloadError
from streamkf.settings.address import Address

if TYPE_CHECKING:
    from streamkf.ingest.content import Content
    from streamkf.ingest.context import Context
    from streamkf.ingest.inlet import Inlet
    from streamkf.output.outbox import Outbox

LARGEST_MESSAGE = 1 << 20
TOO_LARGE = PayloadError(
    "too_large", f"a message is over {LARGEST_MESSAGE >> 20} MB. Send smaller ones."
)

Reject = Callable[[PayloadError], None]


class Message(Struct, gc=False):
    topic: str  # Empty where the source has none.
    payload: bytes
    arrival: float | None  # None in a file.
    # Of a message that is sent until it is acknowledged: its packet id, a checksum in the low 32
    # bits, and whether the sender says that it may have been sent before.
    receipt: int = 0
    again: bool = False
    retained: bool = False  # It is of any age, so it may teach a format but gives no reading.


class Source(Protocol):
    """Built from an Address, and raises ConfigError if that is wrong.

    It may have a `default_sink`, an Address for when the user gives none. Else that is "-".
    """

    async def run(self, inlet: Inlet) -> None:
        """Pass on messages until the input ends or this is cancelled."""


class Sink(Protocol):
    """Built from an Address, and raises ConfigError if that is wrong.

    It may be `lossless`, and so slow the daemon rather than skip an estimate. It may have
    `own_topics`, the patterns of what it publishes, which no source then takes in.
    """

    async def run(self, outbox: Outbox) -> None:
        """Send records until the outbox has no more. To return sooner stops the daemon."""


class PayloadFormat(Protocol):
    """It may have a `rank`. Lower ones are asked first: ours are above 0, which is the default."""

    def read(self, message: Message, context: Context) -> list[Reading] | None:
        """The readings, or None for another format's message. Raises PayloadError."""


class FileFormat(Protocol):
    rank: int

    def claims(self, content: Content, context: Context) -> bool:
        """Whether a file that starts so is in this format."""

    def read(self, content: Content, context: Context) -> Iterator[list[Reading] | None]:
        """The readings of each row, and None whenever the next row has to be waited for."""


def make_source(address: Address) -> Source:
    source: Source = _by_scheme("source", address)
    return source


def make_sink(address: Address) -> Sink:
    sink: Sink = _by_scheme("sink", address)
    return sink


def payload_formats() -> dict[str, PayloadFormat]:
    return _by_rank("streamkf.payloads")


def file_formats() -> dict[str, FileFormat]:
    return _by_rank("streamkf.files")


def format_names() -> list[str]:
    """What the setting `format` may be."""
    formats = payload_formats()
    dialects = {name for format in formats.values() for name in getattr(format, "dialects", ())}
    return [*(formats.keys() - {"topics"}), *dialects, "table"]


@functools.cache
def _points(group: str) -> EntryPoints:
    return entry_points(group=group)


def _load(point: EntryPoint) -> Any:
    try:
        return point.load()
    except Exception as error:
        package = point.dist.name if point.dist else point.module
        raise ConfigError(
            f"{point.value}, of {package}, can't be loaded: {error!r}. Mend or uninstall it."
        ) from None


def _by_scheme(role: str, address: Address) -> Any:
    points = _points(f"streamkf.{role}s")
    if address.scheme not in points.names:
        known = ["-" if name == "stdio" else name for name in points.names]
        raise ConfigError(
            f"{address}: there is no {role} of the kind {address.scheme}. "
            f"Use one of: {', '.join(sorted(known))}."
        )
    return _load(points[address.scheme])(address)


def _by_rank(group: str) -> dict[str, Any]:
    formats = [(point.name, _load(point)()) for point in _points(group)]
    return dict(sorted(formats, key=lambda pair: getattr(pair[1], "rank", 0)))
