"""The one format number, and the one chain of upgrades from each released format to the next.

The state folder, the cluster's topics and `to_bytes` all use these. Each stored item says its own
format, so items of several formats may lie side by side, and each is upgraded as it is read.
"""

import functools
import struct
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, TypeVar

import msgspec

from streamkf.errors import ConfigError
from streamkf.storage import from_format_1

FORMAT = 2

# The kinds of stored item. The state folder's table of items has the same names.
STREAM, OPEN_ALERT, MEMORY, HEADER = "stream", "case", "memory", "daemon"
RECEIPTS, DELIVERY, JOURNAL_ENTRY, FILTERS = "receipts", "delivery", "entry", "filters"
INCIDENT, CHART = "incident", "chart"

# By the format that they start from. A kind that is not named has not changed.
_UPGRADES: Mapping[int, Mapping[str, Callable[[Any], Any]]] = {
    1: {
        STREAM: from_format_1.stream,
        HEADER: from_format_1.header,
        JOURNAL_ENTRY: from_format_1.journal_entry,
        FILTERS: from_format_1.filters,
    },
}
# An item is this byte, its format and MessagePack. Format 1 had only the MessagePack, which never
# starts so.
_MARK = 0xC1
_encode = msgspec.msgpack.Encoder().encode
_decoder_of: Callable[[Any], Any] = functools.cache(msgspec.msgpack.Decoder)

_T = TypeVar("_T")
# A stored time of a clock, or a difference of two. Any other number is damage, as NaN is.
Seconds = Annotated[float, msgspec.Meta(ge=-1e18, le=1e18)]


class NewerFormatError(ConfigError):
    """State that a later streamkf has stored. It must be left alone."""


class DamagedError(ValueError):
    """Bytes that no streamkf has stored. The text follows "as"."""


def check_not_newer(what: object, found: int, known: int = FORMAT) -> None:
    if found > known:
        raise NewerFormatError(
            f"{what} has the format {found}, and this streamkf reads up to {known}. "
            "Upgrade streamkf."
        )


def encode(item: object) -> bytes:
    return bytes([_MARK, FORMAT]) + _encode(item)


def decode(kind: str, data: bytes, shape: type[_T]) -> _T:
    """An item of any released format, in today's shape. Its format is read before its body."""
    with reading():
        found, body = (data[1], data[2:]) if data[0] == _MARK else (1, data)
        check_not_newer(f"A stored {kind}", found)
        if found < FORMAT:
            body = _encode(upgrade(kind, msgspec.msgpack.decode(body), found))
        item: _T = decode_body(body, shape)
        return item


def upgrade(kind: str, item: Any, found: int) -> Any:
    """An item, as plain lists and maps, from the format `found` to today's."""
    for step in range(found, FORMAT):
        if change := _UPGRADES[step].get(kind):
            item = change(item)
    return item


def decode_body(body: bytes | msgspec.Raw, shape: Any) -> Any:
    return _decoder_of(shape).decode(body)


@contextmanager
def reading() -> Iterator[None]:
    """Whatever goes wrong over bytes of the wrong shape becomes a DamagedError."""
    try:
        yield
    except NewerFormatError:
        raise
    except (
        ValueError,
        TypeError,
        LookupError,
        OverflowError,
        AttributeError,
        RecursionError,
        struct.error,
    ) as error:
        raise DamagedError(str(error)) from None
