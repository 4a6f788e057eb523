"""A file's readings, in whichever format and encoding it has, and the engine's records of them."""

import codecs
import functools
import io
import itertools
import logging
import os
import sys
from collections.abc import Iterator
from typing import cast

from streamkf.cli.progress import Progress
from streamkf.daemon.plugins import Reject, file_formats
from streamkf.daemon.rejections import Rejections
from streamkf.daemon.settings import Settings
from streamkf.engine.engine import Engine
from streamkf.engine.records import Reading, Record
from streamkf.errors import ConfigError, cause, choices

log = logging.getLogger(__name__)


def filter_file(
    name: str, settings: Settings, progress: Progress, smooth: bool = False
) -> Iterator[list[Record]]:
    """Batches of records. With `smooth`, their estimates are revised after the last is given."""
    rejections = Rejections(shown=10)
    engine = Engine(settings.rules, rejections.add, settings.derived, smooth)
    engine.most_streams = settings.most_streams
    for readings in read_file(name, rejections.add, progress):
        if records := engine.receive(readings):
            yield records
    yield from engine.release(0.0, everything=True).values()
    if smooth:
        progress.begin("Smoothing")
        engine.smooth_all()
    if rejections.counts:
        counts = ", ".join(f"{count} {reason}" for reason, count in rejections.counts.items())
        log.warning("Skipped in all: %s.", counts)
    if late := engine.statuses["late"]:
        log.warning("%d readings came late and were not used. Sort the rows by time.", late)
    if not engine.streams:
        raise ConfigError(
            f"{name} has no readings that can be used. Give a table with a header and a column "
            'of numbers, or lines like {"stream": "tank", "value": 3.2}.'
        )
    for source in sorted({s for d in settings.derived for s in d.sources} - engine.streams.keys()):
        log.warning(
            "The settings name %r, which never came. %s", source, choices(source, engine.streams)
        )


def read_file(
    name: str, reject: Reject, progress: Progress | None = None
) -> Iterator[list[Reading]]:
    """Batches of readings. From a pipe, each comes as soon as its lines have."""
    try:
        with sys.stdin.buffer if name == "-" else open(name, "rb") as file:
            read = functools.partial(cast(io.BufferedReader, file).read1, 1 << 16)
            chunks: Iterator[bytes] = iter(read, b"")
            if progress:
                chunks = progress.counting(chunks, "Reading", os.fstat(file.fileno()).st_size)
            chunks = _without_byte_order_mark(chunks)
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
