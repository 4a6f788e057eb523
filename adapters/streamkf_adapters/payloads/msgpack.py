"""MessagePack: a map, an array or a number."""

import itertools
from typing import Any

import msgpack

from streamkf.plugins import Context, Message, PayloadError, Reading
from streamkf_adapters.payloads.collect import MOST_FIELDS, TOO_DEEP, TOO_MANY
from streamkf_adapters.payloads.documents import DIALECTS, readings_in

# Not the integers of one byte: those from 0 to 127 can't be told from text.
_CONTAINERS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_NUMBER_SIZES = {0xCA: 5, 0xCB: 9} | {0xCC + i: 1 + 2 ** (i % 4) for i in range(8)}


class MessagePackFormat:
    """The payload format of MessagePack, in the same dialects as JSON."""

    rank = 20
    dialects = DIALECTS

    def read(self, message: Message, context: Context) -> list[Reading] | None:
        payload = message.payload
        if not payload or not (
            context.hints.format == "msgpack"
            or payload[0] in _CONTAINERS
            or _NUMBER_SIZES.get(payload[0]) == len(payload)
        ):
            return None
        limits = _limits() if len(payload) > MOST_FIELDS else {}
        try:
            if limits:  # Headers that claim more than is there would have their room made first.
                whole = msgpack.Unpacker(read_size=len(payload))
                whole.feed(payload)
                whole.skip()
            document = msgpack.unpackb(
                payload, strict_map_key=False, timestamp=3, unicode_errors="replace", **limits
            )
        except PayloadError:
            raise
        except msgpack.StackError:
            raise PayloadError("too_deep", TOO_DEEP) from None
        except (ValueError, TypeError, OverflowError, msgpack.OutOfData):
            raise PayloadError("bad_msgpack", "is broken MessagePack. Send it whole.") from None
        return readings_in(document, message, context)


def _limits() -> dict[str, Any]:
    """One byte can stand for a list or a map, which takes 70 in memory."""
    containers = itertools.count()

    def count(container: object) -> object:
        if next(containers) > MOST_FIELDS:
            raise PayloadError("too_many_fields", TOO_MANY)
        return container

    return {"list_hook": count, "object_hook": count}
