"""A JSON document that is larger than a message may be, as several smaller ones.

Each piece is the document with a few of one array's records, and with its other arrays emptied. So
a reading keeps the path and the device that it would have had. The records wait on disk meanwhile.
"""

import itertools
import re
import tempfile
from collections.abc import Iterable, Iterator
from typing import IO, Any

import msgspec

from streamkf.plugins._builtin import LARGEST_MESSAGE
from streamkf_adapters.payloads.collect import MOST_FIELDS
from streamkf_adapters.values.times import is_time

_CHUNK = 1 << 16
_PIECE_BYTES = MOST_FIELDS  # A field takes at least two bytes, so a piece is well within bounds.
_PIECE_VALUES = 200  # Of each parallel array, which leaves room for dozens of them.
_LARGEST_FRAME = 1 << 26  # Bytes of what is left without the records, which is held in memory.
_MOST_LEVELS = 8  # Of large records within large records.
_MOST_PADDING = 1000  # Empty records that keep a large one at its place, which may be its name.
# A string, which may be cut off by the end of what has been read, or a bracket, with the one after
# it if it starts an array of records.
_TOKEN = re.compile(rb'"(?>[^"\\\n]++|\\.)*+(?:"|(\\?\Z))|\[(?=\s*+(?:(\Z)|([{\[])))|[{}\[\]]')


class TooLargeError(Exception):
    """A document that has no array at which it could be cut."""


def is_large(text: bytes) -> bool:
    if len(text) <= _PIECE_BYTES:
        return False
    return len(text) > LARGEST_MESSAGE or sum(map(text.count, b",[{")) > MOST_FIELDS / 2


def pieces_of(
    file: IO[bytes], start: int, end: int, level: int = 0
) -> Iterator[tuple[bytes, bytes]]:
    """Each piece of the document in that part of the file, and the same without its records.

    The first is what the document has outside its arrays of records. Raises TooLargeError.
    """
    with tempfile.TemporaryFile() as places:
        frame, counts = _survey(file, start, end, places)
        bare = b"".join(frame)
        yield from _sliced(bare) if is_large(bare) else [(bare, b"")]
        places.seek(0)
        for array, count in enumerate(counts, start=1):
            before, after = b"".join(frame[:array]), b"".join(frame[array:])
            spans = (tuple(map(int, line.split())) for line in itertools.islice(places, count))
            for place, first, last in spans:
                text = b"" if last - first > LARGEST_MESSAGE else _read(file, first, last)
                if text and not is_large(text):
                    yield before + text + after, bare
                    continue
                if level >= _MOST_LEVELS:
                    raise TooLargeError
                outer = before + b"{}," * min(place, _MOST_PADDING)
                for piece, without in pieces_of(file, first, last, level + 1):
                    yield outer + piece + after, outer + without + after if without else bare


def _survey(
    file: IO[bytes], start: int, end: int, places: IO[bytes]
) -> tuple[list[bytes], list[int]]:
    """The texts around the outermost arrays' records, and how many runs of records each has.

    Each run's first place in its array, and its start and end, are a line in `places`.
    """
    frame, counts = list[bytes](), list[int]()
    outside, room = start, _LARGEST_FRAME
    depth = place = 0  # Within the array, which is 1 itself.
    run = record = last_end = run_place = 0

    def end_run(end: int) -> None:
        places.write(b"%d %d %d\n" % (run_place, run, end))
        counts[-1] += 1

    for position, mark, starts_records in _brackets(file, start, end):
        if not depth:
            if starts_records:
                if (room := room - (position - outside)) < 0:
                    raise TooLargeError
                frame.append(_read(file, outside, position + 1))
                counts.append(0)
                depth, place, run = 1, 0, 0
        elif mark in b"{[":
            depth += 1
            record = position if depth == 2 else record
        elif (depth := depth - 1) == 1:
            if run and position - run > _PIECE_BYTES:
                end_run(last_end)
                run = 0
            if not run:
                run, run_place = record, place
            place, last_end = place + 1, position + 1
        elif not depth:
            end_run(last_end)
            outside = position
    if depth:  # Its brackets don't match.
        raise TooLargeError
    if end - outside > room:
        raise TooLargeError
    return [*frame, _read(file, outside, end)], counts


def _brackets(file: IO[bytes], start: int, end: int) -> Iterator[tuple[int, bytes, bool]]:
    """Each one's position, and whether it starts an array of records."""
    size = _CHUNK
    while start < end:
        text = _read(file, start, min(start + size, end))
        done, is_last = len(text), start + len(text) == end
        for token in _TOKEN.finditer(text):
            if (token[1] is not None or token[2] is not None) and not is_last:
                done = token.start()
                break
            if len(token[0]) == 1 and token[0] != b'"':
                yield start + token.start(), token[0], bool(token[3])
        if not done and size > LARGEST_MESSAGE:
            raise TooLargeError
        start, size = start + done, _CHUNK if done else 2 * size


def _read(file: IO[bytes], start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)


def _sliced(text: bytes) -> Iterator[tuple[bytes, bytes]]:
    """A document with an array of times beside arrays of values, a stretch of time at a time."""
    try:
        document = msgspec.json.decode(text)
    except (ValueError, RecursionError):
        document = None
    lengths = {len(each) for each in _arrays(document) if each and is_time(each[0])}
    if max(lengths, default=0) <= _PIECE_VALUES:
        if len(text) > LARGEST_MESSAGE:
            raise TooLargeError
        yield text, b""
        return
    long = [(each, each.copy()) for each in _arrays(document) if len(each) in lengths]
    for array, values in long:
        array[:] = (
            values[:_PIECE_VALUES]
            if is_time(values[0])
            else [None] * min(len(values), _PIECE_VALUES)
        )
    without_values = msgspec.json.encode(document)
    for start in range(0, max(lengths), _PIECE_VALUES):
        for array, values in long:
            array[:] = values[start : start + _PIECE_VALUES]
        yield msgspec.json.encode(document), without_values if start else b""


def _arrays(document: Any) -> Iterable[list[Any]]:
    waiting = [document]
    while waiting:
        if type(item := waiting.pop()) is dict:
            waiting += item.values()
        elif type(item) is list:
            yield item
