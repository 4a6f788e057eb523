"""Bytes as text, when nothing says which encoding they have."""

import codecs

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
MIXED = "streamkf-cp1252"  # An error handler, for UTF-8.


def marked_encoding(start: bytes) -> str | None:
    """By its byte-order mark, or by the zeros that UTF-16 has beside each plain letter."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:16:2], start[1:16:2]
    if len(odd) >= 4 and any(even) != any(odd) and (all(even) or all(odd)):
        return "utf-16-le" if any(even) else "utf-16-be"
    return None


def decode_mixed(data: bytes) -> str:
    """UTF-8, in which any byte that doesn't fit is taken as Windows-1252."""
    return data.decode("utf-8", MIXED).removeprefix("\ufeff")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(MIXED, _as_cp1252)
