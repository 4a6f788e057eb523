"""The bytes of a saved Filter or Bank.

Little-endian: the magic b"SKF", the kind (b"F" or b"B"), the format's version (u16), whether it is
robust (u8) and the length of the model's text (u32); that text in UTF-8; each stream's row as
float64, laid out as kernel/step/spec.hpp or stepped/rows.py says; and a CRC-32 of all that (u32).

A change to a row's layout or meaning needs a new version, and a migration from the old one.
"""

import struct
import zlib

from streamkf.filters.core import FilterCore
from streamkf.models.functions import MissingFunctionError

_VERSION = 1
_MAGIC = b"SKF"
_HEADER = struct.Struct("<3scH?I")
_KINDS = {b"F": "Filter", b"B": "Bank"}


def save(core: FilterCore, kind: str) -> bytes:
    text = repr(core.model).encode()
    if b'="<' in text:
        raise ValueError(
            "A function is saved by its name, and this model has one with none. "
            "Define each with def, at the top level of a module."
        )
    header = _HEADER.pack(_MAGIC, kind[:1].encode(), _VERSION, core.robust, len(text))
    body = header + text + core.rows.dump(0, len(core.rows))
    return body + _checksum(body)


def load(data: bytes, kind: str) -> FilterCore:
    if len(data) < _HEADER.size or data[:3] != _MAGIC:
        raise ValueError(f"This is no saved {kind}. Pass the bytes that to_bytes() returned.")
    _, saved_kind, version, robust, text_size = _HEADER.unpack_from(data)
    if version > _VERSION:
        raise ValueError(
            f"This {kind} was saved in format {version}, and this streamkf reads up to "
            f"{_VERSION}. Upgrade streamkf."
        )
    damaged = ValueError(f"This saved {kind} is damaged or cut short. Restore it from a copy.")
    body = bytes(data[:-4])
    if _checksum(body) != data[-4:] or saved_kind not in _KINDS:
        raise damaged
    if (other := _KINDS[saved_kind]) != kind:
        raise ValueError(f"This is a saved {other}. Open it with {other}.from_bytes().")
    text, rows = body[_HEADER.size :][:text_size], body[_HEADER.size + text_size :]
    try:
        core = FilterCore(text.decode(), robust)
        core.rows.restore(0, rows)
    except MissingFunctionError:
        raise
    except ValueError:
        raise damaged from None
    return core


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
