"""A file's readings, in whichever format and encoding it has."""

import codecs
import functools
import io
import itertools
import sys
from collections.abc import Iterator
from typing import cast

from streamkf.daemon.plugins import Reject, file_formats
from streamkf.engine.records import Reading
from streamkf.errors import ConfigError, cause


def read_file(name: str, reject: Reject) -> Iterator[list[Reading]]:
    """Batches of readings. From a pipe, each comes as soon as its lines have."""
    try:
        with sys.stdin.buffer if name == "-" else open(name, "rb") as file:
            read = functools.partial(cast(io.BufferedReader, file).read1, 1 << 16)
            chunks = _without_byte_order_mark(iter(read, b""))
            head = _at_least(chunks, 16)
            for format in file_formats():
                if format.claims(head):
                    yield from format.read(itertools.chain([head], chunks), reject)
                    return
    except OSError as error:
        raise ConfigError(f"Can't read {name}: {cause(error)}. Give a file, or -.") from None
    raise ConfigError(f"{name} is not text. Unpack it, or save it as CSV or JSON Lines.")


def _at_least(chunks: Iterator[bytes], size: int) -> bytes:
    """The first `size` bytes or more, or the first line if that is shorter."""
    head = b""
    while len(head) < size and not (head.strip() and b"\n" in head.lstrip()):
        if (chunk := next(chunks, None)) is None:
            break
        head += chunk
    return head


def _without_byte_order_mark(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """UTF-16 becomes UTF-8."""
    head = _at_least(chunks, 3)
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        texts = codecs.iterdecode(itertools.chain([head], chunks), "utf-16", errors="replace")
        return (text.encode() for text in texts)
    return itertools.chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
