"""MessagePack: a map, an array or a number."""

import msgpack

from streamkf.daemon.plugins import Message
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf_adapters.payloads.objects import TOO_DEEP, readings_in

# Not the integers of one byte: those from 0 to 127 can't be told from text.
_CONTAINERS = frozenset([*range(0x80, 0xA0), *range(0xDC, 0xE0)])
_NUMBER_SIZES = {0xCA: 5, 0xCB: 9} | {0xCC + i: 1 + 2 ** (i % 4) for i in range(8)}


class MessagePackFormat:
    rank = 20

    def read(self, message: Message) -> list[Reading] | None:
        payload = message.payload
        if not payload or not (
            payload[0] in _CONTAINERS or _NUMBER_SIZES.get(payload[0]) == len(payload)
        ):
            return None
        try:
            document = msgpack.unpackb(
                payload, strict_map_key=False, timestamp=3, unicode_errors="replace"
            )
        except msgpack.StackError:
            raise PayloadError("too_deep", TOO_DEEP) from None
        except (ValueError, TypeError, OverflowError):
            raise PayloadError("bad_msgpack", "is broken MessagePack. Send it whole.") from None
        return readings_in(document, message)
