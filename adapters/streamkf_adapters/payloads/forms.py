"""The form of a flat JSON object: which of its values may change, with its streams still the same.

A field whose value could decide a name, a unit or whether there is a reading is a label. The
general way reads each new set of labels once.
"""

import re
from typing import Any

import msgspec

from streamkf.plugins import Context, Message
from streamkf.plugins._builtin import Blank, Form
from streamkf_adapters.payloads.documents import PLAIN_KEYS
from streamkf_adapters.payloads.identity import Object
from streamkf_adapters.payloads.labels import LABEL_WORDS
from streamkf_adapters.payloads.objects import OTHER_TIMES
from streamkf_adapters.values.fields import Role, classify
from streamkf_adapters.values.times import is_time

_FIELD = re.compile(rb'(\s*[{,]\s*"[^"\\]*"\s*:\s*)(?:"[^"\\]*"|[-+.\w]+)')
_END = re.compile(rb"\s*}\s*")
_LONGEST_BYTES = 1 << 14  # Several hundred fields, and a bound on what a form keeps.
_TIMES = Blank.TIME, Blank.TRUSTED_TIME


def form_of(message: Message, context: Context) -> Form | None:
    """Of a message that is in no device's dialect, and was read with no setting but the format."""
    payload, befores, start = message.payload, [], 0
    if len(payload) > _LONGEST_BYTES:
        return None
    while field := _FIELD.match(payload, start):
        befores.append(field[1])
        start = field.end()
    if not _END.fullmatch(payload, start):
        return None
    try:
        record: Object = msgspec.json.decode(payload)
    except ValueError:
        return None
    is_plain = not message.topic and record.keys() <= PLAIN_KEYS
    blanks = [
        Blank.STREAM if is_plain and key == "stream" else _blank_for(key, record, context)
        for key in record
    ]
    known = [blank for blank in blanks if blank is not None]
    # A key may have come twice. Among several times, the choice depends on their values.
    if len(known) != len(befores) or sum(blank in _TIMES for blank in known) > 1:
        return None
    return Form(tuple(zip(befores, known, strict=True)), payload[start:])


def _blank_for(key: str, record: Object, context: Context) -> Blank | None:
    """None if no blank would do."""
    item: Any = record[key]
    word, role, _, _ = classify(key)
    is_number = type(item) in (int, float)
    if key == ("value" if "value" in record else "Value"):
        return Blank.VALUE
    if role is Role.TIME:
        is_trusted = context.in_file or (key == "time" and "value" in record)
        return Blank.TRUSTED_TIME if is_trusted else Blank.TIME
    if word in OTHER_TIMES and is_time(item):
        return Blank.TIME
    if role is Role.MAYBE_TIME or word in OTHER_TIMES:
        return Blank.FIELD if is_number else None
    if not is_number or role is Role.ID or word in LABEL_WORDS:
        return Blank.LABEL
    return Blank.IGNORED if role else Blank.FIELD
