"""JSON: an object, an array or a quoted number."""

import json
import re

import msgspec

from streamkf.plugins import Context, Message, PayloadError, Reading
from streamkf.plugins._builtin import Form, decode_mixed
from streamkf_adapters.payloads import forms
from streamkf_adapters.payloads.collect import MOST_FIELDS, TOO_DEEP, TOO_MANY
from streamkf_adapters.payloads.documents import DIALECTS, readings_in

# Not a log line such as "[D][sensor]: ..." or "[12:00:01] up".
_START = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:[{"]|\[(?![A-HJ-MO-Z]|I[^n]|\d+:))')
# C's printf writes nan and inf, where Python's reader wants NaN and Infinity.
_C_SPELLING = re.compile(r'("(?>[^"\\]|\\.)*+"?)|-?\b(nan|inf)\b|,(?=\s*(?:[]}]|$))')
_MOST_BRACKETS = 5 * MOST_FIELDS  # Generous, since those in strings are counted too.


class JsonFormat:
    """The payload format of JSON, in any device's dialect."""

    rank = 10
    dialects = DIALECTS

    def read(self, message: Message, context: Context) -> list[Reading] | None:
        if not _START.match(message.payload):
            return None
        # Two bytes can stand for a list, which takes 70 in memory.
        payload = message.payload
        if len(payload) > MOST_FIELDS and sum(map(payload.count, b"[{")) > _MOST_BRACKETS:
            raise PayloadError("too_many_fields", TOO_MANY)
        try:
            try:
                document = msgspec.json.decode(payload)
            except ValueError:
                document = _decode_leniently(payload)
        except RecursionError:
            raise PayloadError("too_deep", TOO_DEEP) from None
        return readings_in(document, message, context)

    def form_of(self, message: Message, context: Context) -> Form | None:
        return forms.form_of(message, context)


def _decode_leniently(payload: bytes) -> object:
    """Devices also send NaN, a C string's last zero, a comma too many, and units in Latin-1."""
    text = decode_mixed(payload.rstrip(b"\0"))
    mended = _C_SPELLING.sub(lambda match: match[1] or ("NaN" if match[2] else ""), text)
    try:
        return json.loads(mended)
    except ValueError as error:
        raise PayloadError("bad_json", f"is broken JSON ({error}). Send it whole.") from None
