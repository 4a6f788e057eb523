"""The bytes of a saved Filter or Bank.

Little-endian: the magic b"SKF", the kind (b"F" or b"B"), the format's version (u16), whether it is
robust (u8) and the length of the model's text (u32); that text in UTF-8; the fingerprint of the
rows' layout (u32), the length of the Timescale (u8) and that in MessagePack, none of which format 1
has; each stream's row as float64; and a CRC-32 of all (u32).
"""

import struct
import zlib

import msgspec

from streamkf.filters.core import FilterCore
from streamkf.filters.time.timescale import Timescale
from streamkf.models.functions import MissingFunctionError
from streamkf.storage import format
from streamkf.storage.layout import Packed, UnknownLayoutError

_MAGIC = b"SKF"
_HEADER = struct.Struct("<3scH?I")
_ABOUT_ROWS = struct.Struct("<IB")
_KINDS = {b"F": "Filter", b"B": "Bank"}


def save(core: FilterCore, kind: str) -> bytes:
    text = repr(core.model).encode()
    if b'="<' in text:
        raise ValueError(
            "A function is saved by its name, and this model has one with none. "
            "Define each with def, at the top level of a module."
        )
    header = _HEADER.pack(_MAGIC, kind[:1].encode(), format.FORMAT, core.robust, len(text))
    timescale = msgspec.msgpack.encode(core.timescale)
    about_rows = _ABOUT_ROWS.pack(core.layout.fingerprint, len(timescale))
    body = header + text + about_rows + timescale + core.rows.dump(0, len(core.rows))
    return body + _checksum(body)


def load(data: bytes, kind: str) -> FilterCore:
    if len(data) < _HEADER.size or data[:3] != _MAGIC:
        raise ValueError(f"This is no saved {kind}. Pass the bytes that to_bytes() returned.")
    _, saved_kind, version, robust, text_size = _HEADER.unpack_from(data)
    format.check_not_newer(f"This saved {kind}", version)
    damaged = ValueError(f"This saved {kind} is damaged or cut short. Restore it from a copy.")
    body = bytes(data[:-4])
    if _checksum(body) != data[-4:] or saved_kind not in _KINDS or not version:
        raise damaged
    if (other := _KINDS[saved_kind]) != kind:
        raise ValueError(f"This is a saved {other}. Open it with {other}.from_bytes().")
    text, rows = body[_HEADER.size :][:text_size], body[_HEADER.size + text_size :]
    try:
        saved, timescale = (rows, Timescale()) if version == 1 else _split(rows)
        model, packed = format.upgrade(format.FILTERS, [text.decode(), saved], version)
        core = FilterCore(model, robust)
        core.timescale = timescale
        core.rows.restore(0, core.layout.unpack(Packed(*packed), core.rows.initial))
    except MissingFunctionError:
        raise
    except UnknownLayoutError:
        raise ValueError(
            f"This {kind} was saved by an unreleased streamkf, or its model's functions have "
            "changed in size. Open it with the code that saved it."
        ) from None
    except (ValueError, struct.error):
        raise damaged from None
    return core


def _split(rest: bytes) -> tuple[object, Timescale]:
    """What follows the model's text: the rows with their layout's fingerprint, and their times."""
    fingerprint, size = _ABOUT_ROWS.unpack_from(rest)
    rest = rest[_ABOUT_ROWS.size :]
    return [fingerprint, rest[size:]], msgspec.msgpack.decode(rest[:size], type=Timescale)


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(4, "little")
