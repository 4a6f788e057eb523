"""A file of what a socket would carry: JSON Lines, line protocol, MessagePack and the rest."""

import dataclasses
import re
from collections.abc import Iterable, Iterator

from streamkf.plugins import Context, Message, Reading
from streamkf.plugins._builtin import Content, Decoder, Line, Memory, at_line
from streamkf_adapters.files.doubts import prepare
from streamkf_adapters.framing import PACKED, Framer

NO_DATA = re.compile(rb"\s*(?:#|//|```|$)")
_TRIAL_LINES = 3  # The first may be cut short, as in a rotated log.


class MessageFile:
    """The file format with one message in each line or MessagePack frame."""

    rank = 20

    def claims(self, content: Content, context: Context) -> bool:
        if context.hints.format:
            return context.hints.format != "table"
        lines = [line.lstrip() for _, line in content.head_lines() if not NO_DATA.match(line)]
        lines = lines[:_TRIAL_LINES]
        if PACKED.match(content.head) or any(re.match(rb'\{|\[[\[{"\d]', line) for line in lines):
            return True
        trial = dataclasses.replace(context, reject=lambda _: None, memory=Memory(), noticed=None)
        decoder = Decoder((), trial.reject)
        read = [
            bool(decoder.read(Message("", line, None), trial))
            and trial.found not in ("number", "json")
            for line in lines
        ]
        return bool(read) and (read[0] or (read[-1] and trial.found == "influx"))

    def read(self, content: Content, context: Context) -> Iterator[list[Reading] | None]:
        if PACKED.match(content.head):
            return decoded(_frames(content, Framer(context.reject)), context)
        prepare(content, context)
        lines = content.lines(context.reject)
        return decoded((each for each in lines if not (each and NO_DATA.match(each[1]))), context)


def decoded(messages: Iterable[Line | None], context: Context) -> Iterator[list[Reading] | None]:
    """Each error is given its line."""
    decoder, reject, number = Decoder((), context.reject), context.reject, 0
    context.reject = lambda error: reject(at_line(number, error))
    for message in messages:
        if message is None:
            yield None
        else:
            number, payload = message
            yield decoder.read(Message("", payload, None), context)


def _frames(content: Content, framer: Framer) -> Iterator[Line | None]:
    count = 0
    for chunk in content.chunks():
        if not chunk:
            yield None
        for payload in framer.feed(chunk):
            if payload.strip():
                count += 1
                yield count, payload
    yield from ((count + 1, payload) for payload in framer.close() if payload.strip())
