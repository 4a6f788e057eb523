"""A file of what a socket would carry: JSON Lines, line protocol, MessagePack and the rest."""

import functools
import itertools
import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from streamkf.plugins import Context, Message, PayloadError
from streamkf.plugins._builtin import (
    Content,
    Decoder,
    FileRows,
    Line,
    LineGroup,
    ManyRows,
    at_line,
    one_by_one,
)
from streamkf_adapters.files.doubts import prepare_messages
from streamkf_adapters.files.records import ObjectLines, Record
from streamkf_adapters.files.rehearsal import rehearsed, trial_of
from streamkf_adapters.files.scales import Scales
from streamkf_adapters.framing import PACKED, Framer
from streamkf_adapters.multiline import Joiner, whole_file_lines

NO_DATA = re.compile(rb"\s*(?:#|//|```|$)")
_TRIAL_LINES = 3  # The first may be cut short, as in a rotated log.
_LEAST_LINES = 3  # That are read at once. Fewer are read sooner one by one.


class MessageFile:
    """The file format with one message in each line or MessagePack frame."""

    rank = 20

    def claims(self, content: Content, context: Context) -> bool:
        if context.hints.format:
            return context.hints.format != "table"
        records = filter(None, _lines(content.head_lines()))
        lines = [text.lstrip() for _, text, _ in itertools.islice(records, _TRIAL_LINES)]
        if PACKED.match(content.head) or any(re.match(rb'\{|\[[\[{"\d]', line) for line in lines):
            return True
        trial = trial_of(context)
        decoder = Decoder((), trial.reject)
        read = [
            bool(decoder.read(Message("", line, None), trial))
            and trial.found not in ("number", "json")
            for line in lines
        ]
        return bool(read) and (read[0] or (read[-1] and trial.found == "influx"))

    def read(self, content: Content, context: Context) -> FileRows:
        if PACKED.match(content.head):
            return decoded(_frames(content, Framer(context.reject)), content, context)
        prepare_messages(content, context)
        return decoded(_grouped_lines(content.line_groups(context.reject)), content, context)


def decoded(
    records: Iterable[Record | ObjectLines | None], content: Content, context: Context
) -> FileRows:
    """Each error is given its line."""
    decoder, reject, number, scales = Decoder((), context.reject), context.reject, 0, Scales()

    repeated: bytes | None = None

    def reject_at_line(error: PayloadError) -> None:
        # A piece of a document need have no numbers of its own.
        if not (repeated is not None and error.reason == "no_number"):
            reject(at_line(number, error))

    @functools.lru_cache(maxsize=1)
    def streams_in(text: bytes) -> set[str]:
        readings = decoder.read(Message("", text, None), trial_of(context))
        return {reading.stream for reading in readings if not math.isnan(reading.value)}

    def read_at_once(lines: ObjectLines) -> ManyRows:
        def note_line(place: int) -> None:
            nonlocal number
            number = lines.first + place

        sizes: list[int] = []
        readings = decoder.read_lines(lines.texts, context, note_line, sizes)
        return ManyRows(readings, np.array(sizes, np.intp))

    context.reject = reject_at_line
    for record in rehearsed(records, content, context):
        if record is None:
            yield None
            continue
        if isinstance(record, ObjectLines):
            yield scales.even_out_many(read_at_once(record))
            continue
        number, payload, repeated = record
        readings = decoder.read(Message("", payload, None), context)
        if repeated is not None:
            context.is_in_parts = True
        if repeated:
            known = streams_in(repeated)
            readings = [reading for reading in readings if reading.stream not in known]
        yield scales.even_out(readings)


def _grouped_lines(groups: Iterable[LineGroup | None]) -> Iterator[Record | ObjectLines | None]:
    """The records of `_lines`, with JSON objects that came together as one."""
    groups, joiner = iter(groups), Joiner()

    def until_whole(group: LineGroup) -> Iterator[Line | None]:
        """Its lines, and those of later groups while a string of line protocol is open."""
        for each in itertools.chain([group], groups):
            yield from one_by_one([each])
            if not joiner.held:
                return

    for group in groups:
        if group is None:
            yield None
            continue
        first, lines = group
        if _is_object(min(lines)) and _is_object(max(lines)):  # So are all between them.
            yield ObjectLines(first, lines)
        elif any(b'="' in line and not _is_object(line) for line in lines):
            yield from _lines(until_whole(group), joiner)
        else:
            for are_objects, run in itertools.groupby(lines, _is_object):
                texts = list(run)
                if are_objects and len(texts) >= _LEAST_LINES:
                    yield ObjectLines(first, texts)
                else:
                    yield from _lines(enumerate(texts, start=first))
                first += len(texts)


def _is_object(line: bytes) -> bool:
    return line[:1] == b"{"


def _lines(lines: Iterable[Line | None], joiner: Joiner | None = None) -> Iterator[Record | None]:
    for line in whole_file_lines(lines, joiner):
        if line is None:
            yield None
        elif _is_object(line[1]) or not NO_DATA.match(line[1]):
            yield line[0], line[1], None


def _frames(content: Content, framer: Framer) -> Iterator[Record | None]:
    count = 0
    for chunk in content.chunks():
        if not chunk:
            yield None
        for payload in framer.feed(chunk):
            if payload.strip():
                count += 1
                yield count, payload, None
    yield from ((count + 1, payload, None) for payload in framer.close() if payload.strip())
