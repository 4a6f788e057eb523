"""JSON: an object, an array or a quoted number."""

import json
import re

import msgspec

from streamkf.daemon.plugins import Message
from streamkf.engine.records import Reading
from streamkf.errors import PayloadError
from streamkf_adapters.payloads.objects import MOST_FIELDS, TOO_DEEP, TOO_MANY, readings_in

_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*[{\["]')
# C's printf writes nan and inf, where Python's reader wants NaN and Infinity.
_C_SPELLING = re.compile(r'("(?:[^"\\]|\\.)*+"?)|-?\b(?:nan|inf)\b')


class JsonFormat:
    rank = 10

    def read(self, message: Message) -> list[Reading] | None:
        if not _START.match(message.payload):
            return None
        # Two bytes can stand for a list, which takes 70 in memory.
        if (
            len(payload := message.payload) > MOST_FIELDS
            and sum(map(payload.count, b"[{")) > 5 * MOST_FIELDS
        ):
            raise PayloadError("too_many_fields", TOO_MANY)
        try:
            try:
                document = msgspec.json.decode(message.payload)
            except ValueError:
                document = _decode_leniently(message.payload)
        except RecursionError:
            raise PayloadError("too_deep", TOO_DEEP) from None
        return readings_in(document, message)


def _decode_leniently(payload: bytes) -> object:
    """Devices also send NaN, a C string's last zero, and units in Latin-1."""
    text = payload.rstrip(b"\0").decode("utf-8-sig", errors="replace")
    try:
        return json.loads(_C_SPELLING.sub(lambda match: match[1] or "NaN", text))
    except ValueError as error:
        raise PayloadError("bad_json", f"is broken JSON ({error}). Send it whole.") from None
