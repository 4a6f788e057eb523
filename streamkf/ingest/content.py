"""A file or a pipe as UTF-8, unpacked, with a way to read ahead in constant memory.

An empty chunk, or None among lines, says that the next one is not there yet.
"""

import codecs
import contextlib
import itertools
import os
import re
import select
import stat
import tempfile
import time
import zlib
from collections.abc import Iterable, Iterator
from io import BufferedReader
from typing import IO, Any

from streamkf.errors import ConfigError, PayloadError, Reject
from streamkf.extras import require
from streamkf.ingest.message import LARGEST_MESSAGE, TOO_LARGE
from streamkf.text import marked_encoding

_CHUNK = 1 << 16  # Bytes in one read: what a pipe holds on Linux.
_HEAD_BYTES, _HEAD_LINES = 1 << 16, 20  # Formats are judged by both, so wide rows get enough lines.
_START_BYTES = 16  # As many as `marked_encoding` looks at.
_SPOOL_BYTES = 1 << 20  # What is read further ahead goes to disk.
_MOST_AHEAD = 1 << 24  # Bytes of a pipe that may be read for a guess, since it may never end.
_LIVE_SECONDS = 0.3  # Less would take a slow unpacker for live, and more delays the first output.
_POLL_SECONDS = 0.1  # How often an idle pipe's reader gets a turn.
_BINARY = b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"PAR1\x15"  # No encoding applies to these.
_HAS_DATA = re.compile(rb"(?<![A-Za-z_\d])\d[^\r\n]*+[\r\n]|\A[\x80-\xdf]")

Line = tuple[int, bytes]  # Its number, and its text without the end.
LineGroup = tuple[int, list[bytes]]  # Lines that came together, and the number of the first.


class Content:
    """The bytes of one file or pipe, with their `head` read ahead for formats to judge."""

    def __init__(self, file: BufferedReader, encoding: str = "") -> None:
        self.waited = 0.0  # The seconds for which a pipe has had nothing more.
        self.size_read = 0
        self._file, self._encoding = file, encoding
        # Where a file on disk starts. A pipe can't be read twice, so its future is spooled.
        self._origin = file.tell() if stat.S_ISREG(os.fstat(file.fileno()).st_mode) else None
        self._source = _as_utf8(_unpacked(self._read(file)), encoding)
        self._current = b""
        self._ahead = tempfile.SpooledTemporaryFile(_SPOOL_BYTES)  # noqa: SIM115
        self._start = self._end = 0
        self._has_ended = False
        try:
            self.head = self._gather_head()
        except BaseException:
            self.close()
            raise

    @property
    def is_live(self) -> bool:
        """Whether its writer is slow, so that to read far ahead would hold up the output."""
        return self.waited >= _LIVE_SECONDS

    def close(self) -> None:
        self._ahead.close()

    def chunks(self) -> Iterator[bytes]:
        while True:
            if self._start < self._end:
                chunk = self._spooled(self._start)
                self._start += len(chunk)
            elif (chunk := next(self._source, None)) is None:  # type: ignore[assignment]
                return
            self._current = chunk or self._current
            yield chunk

    def ahead(self, waits: bool = False) -> Iterator[bytes]:
        """The chunks, with none used up. Those of a pipe start at the last that was given.

        Unless it `waits`, it ends early on a pipe that is slow or very long.
        """
        if self._origin is not None:
            yield from _as_utf8(_unpacked(self._read_again(self._origin)), self._encoding)
            return
        size = 0
        for chunk in self._peek(stops_if_live=not waits):
            yield chunk
            if (size := size + len(chunk)) > _MOST_AHEAD and not waits:
                return

    def lines(self, reject: Reject) -> Iterator[Line | None]:
        return one_by_one(self.line_groups(reject))

    def line_groups(self, reject: Reject) -> Iterator[LineGroup | None]:
        """The lines that each chunk completes."""
        return _line_groups(itertools.chain(self.chunks(), [b"\n"]), reject)

    def lines_ahead(self, waits: bool = False) -> Iterator[Line | None]:
        """The whole lines of `ahead`."""

        def chunks() -> Iterator[bytes]:
            yield from self.ahead(waits)
            if self._origin is not None or self._has_ended:
                yield b"\n"

        return one_by_one(_line_groups(chunks(), lambda _: None))

    @contextlib.contextmanager
    def for_library(self, module: str, purpose: str) -> Iterator[tuple[Any, IO[bytes]]]:
        """An extra's module, and all the bytes in a file in which it can seek."""
        library = require(module, purpose)
        with tempfile.TemporaryFile() as copy:
            copy.writelines(self.chunks())
            copy.seek(0)
            yield library, copy

    def head_lines(self) -> list[Line]:
        """Those that are whole."""
        lines = self.head.splitlines()
        is_cut = not self._is_all and not self.head.endswith((b"\r", b"\n"))
        return list(enumerate(lines[:-1] if is_cut and len(lines) > 1 else lines, start=1))

    def _peek(self, stops_if_live: bool = False) -> Iterator[bytes]:
        """The last chunk that was given, and all that are still to come."""
        if self._current:
            yield self._current
        position = self._start
        while True:
            if position < self._end:
                chunk = self._spooled(position)
            elif stops_if_live and self.is_live:
                return
            elif (chunk := next(self._source, None)) is None:  # type: ignore[assignment]
                self._has_ended = True
                return
            else:
                self._ahead.seek(self._end)
                self._end += self._ahead.write(chunk)
            position += len(chunk)
            yield chunk

    def _read_again(self, position: int) -> Iterator[bytes]:
        while chunk := os.pread(self._file.fileno(), _CHUNK, position):
            position += len(chunk)
            yield chunk

    def _spooled(self, position: int) -> bytes:
        self._ahead.seek(position)
        return self._ahead.read(_CHUNK)

    def _gather_head(self) -> bytes:
        head, self._is_all = b"", False
        for chunk in self._peek():
            head += chunk
            is_enough = len(head) >= _HEAD_BYTES and head.count(b"\n") >= _HEAD_LINES
            if is_enough or len(head) > LARGEST_MESSAGE:
                return head
            if self.is_live and _HAS_DATA.search(head[-_CHUNK:]):
                return head
        self._is_all = True
        return head

    def _read(self, file: BufferedReader) -> Iterator[bytes]:
        while True:
            started, timeout = time.monotonic(), 0.0
            while not select.select([file], [], [], timeout)[0]:
                if self.size_read:
                    self.waited += time.monotonic() - started
                started, timeout = time.monotonic(), _POLL_SECONDS
                yield b""
            if self.size_read and timeout:
                self.waited += time.monotonic() - started
            if not (chunk := file.read1(_CHUNK)):
                return
            self.size_read += len(chunk)
            yield chunk


def at_line(number: int, error: PayloadError) -> PayloadError:
    return PayloadError(error.reason, f"line {number}: {error}", error.ordinary)


def one_by_one(groups: Iterable[LineGroup | None]) -> Iterator[Line | None]:
    for group in groups:
        yield from enumerate(group[1], start=group[0]) if group else [None]


def _line_groups(chunks: Iterable[bytes], reject: Reject) -> Iterator[LineGroup | None]:
    number, rest, too_long = 1, b"", False
    for chunk in chunks:
        text = rest + chunk
        lines, rest = text.splitlines(), b""
        if lines and not text.endswith(b"\n"):  # A last \r may be half of a \r\n.
            rest = lines.pop() + (b"\r" if text.endswith(b"\r") else b"")
        if too_long and lines:
            reject(at_line(number, TOO_LARGE))
            number, lines, too_long = number + 1, lines[1:], False
        if lines:
            yield number, lines
            number += len(lines)
        if len(rest) > LARGEST_MESSAGE:
            rest, too_long = b"", True
        if not chunk:
            yield None


def _with_start(chunks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough bytes to tell a kind of file by, and then all the chunks."""
    start = b""
    for chunk in chunks:
        start += chunk
        if len(start) >= _START_BYTES or (b"\n" in start and start.isascii()):
            break
    return start, itertools.chain([start], chunks)


def _unpacked(chunks: Iterator[bytes]) -> Iterator[bytes]:
    start, chunks = _with_start(chunks)
    if not start.startswith(b"\x1f\x8b"):
        yield from chunks
        return
    inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
    try:
        for chunk in chunks:
            if not chunk:
                yield b""
            while chunk := (chunk.lstrip(b"\0") if inflater.eof else chunk):
                if inflater.eof:  # Files that were joined with cat.
                    inflater = zlib.decompressobj(zlib.MAX_WBITS | 16)
                if text := inflater.decompress(chunk, _CHUNK):
                    yield text
                chunk = inflater.unused_data if inflater.eof else inflater.unconsumed_tail
        yield inflater.flush()
    except zlib.error:
        pass
    if not inflater.eof:
        raise ConfigError("The gzip file is damaged or cut short. Fetch it again.")


def _as_utf8(chunks: Iterator[bytes], encoding: str) -> Iterator[bytes]:
    start, chunks = _with_start(chunks)
    if start.startswith(_BINARY):
        yield from chunks
        return
    if not (encoding := marked_encoding(start) or encoding) or encoding.startswith("utf-8"):
        yield next(chunks).removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    decoder = codecs.getincrementaldecoder(encoding)("replace")
    yield from (decoder.decode(chunk).encode(errors="replace") for chunk in chunks)
    yield decoder.decode(b"", final=True).encode(errors="replace")
