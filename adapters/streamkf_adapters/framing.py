"""The messages in a stream of bytes: lines of text, and MessagePack maps, in any mix."""

import re

import msgpack

from streamkf.plugins import PayloadError
from streamkf.plugins._builtin import LARGEST_MESSAGE, TOO_LARGE, Reject
from streamkf_adapters.multiline import Joiner

# A map whose first key is text, alone or first in an array. Noise seldom looks like that, which
# matters: a false start would swallow the good lines behind it.
PACKED = re.compile(
    rb"(?:[\x91-\x9f]|\xdc..|\xdd....)?(?:[\x81-\x8f]|\xde..|\xdf....)[\xa0-\xbf\xd9\xda]",
    re.DOTALL,
)
_PACKED_FIRST_BYTES = frozenset([*range(0x81, 0xA0), *range(0xDC, 0xE0)])
_LONGEST_PACKED_START = 11  # Bytes that PACKED may need: two headers of 5, and the key's first.


class Framer:
    """A buffer that cuts bytes into messages, the same ones however the bytes were split."""

    def __init__(self, reject: Reject) -> None:
        self._reject = reject
        self._buffer = b""
        self._discarding = False  # The rest of a line that is too long.
        self.joiner = Joiner()  # A source that stays open releases what this holds for too long.

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that `data` completes. A blank line is an empty one."""
        if self._discarding:
            _, newline, data = data.partition(b"\n")
            self._discarding = not newline
        self._buffer += data
        messages = self._cut(ended=False)
        if len(self._buffer) > LARGEST_MESSAGE:
            self._discard_line(TOO_LARGE)
        return messages

    @property
    def held(self) -> int:
        """The bytes of a message that is not yet whole."""
        return len(self._buffer) + self.joiner.held

    def discard(self, error: PayloadError) -> None:
        """Drop all that is held."""
        self.joiner.release()
        self._discard_line(error)

    def close(self) -> list[bytes]:
        """What is left at the end of the input, where the last line needs no newline."""
        messages = self._cut(ended=True)
        rest, self._buffer = self._buffer, b""
        return messages + self.joiner.feed([rest] if rest else []) + self.joiner.release()

    def _discard_line(self, error: PayloadError) -> None:
        self._reject(error)
        self._buffer, self._discarding = b"", self._discarding or bool(self._buffer)

    def _cut(self, ended: bool) -> list[bytes]:
        buffer = self._buffer
        if buffer.isascii():
            *messages, self._buffer = buffer.split(b"\n")
        else:
            messages, start = [], 0
            packed = _PackedEnds(buffer)
            while start < len(buffer):
                if PACKED.match(buffer, start):
                    end, after = packed.find(start, ended)
                elif (
                    buffer[start] in _PACKED_FIRST_BYTES
                    and len(buffer) - start < _LONGEST_PACKED_START
                    and not ended
                ):
                    break
                else:
                    end, after = _line_end(buffer, start)
                if end < 0:
                    break
                messages.append(buffer[start:end])
                start = after
            self._buffer = buffer[start:]
        if len(buffer) > LARGEST_MESSAGE:
            fitting = [message for message in messages if len(message) <= LARGEST_MESSAGE]
            for _ in range(len(messages) - len(fitting)):
                self._reject(TOO_LARGE)
            messages = fitting
        may_span = self.joiner.held or (b"=" in buffer and b'="' in buffer)  # One byte is quicker.
        return self.joiner.feed(messages) if may_span else messages


def _line_end(buffer: bytes, start: int) -> tuple[int, int]:
    """Where the message ends, or -1, and where the next one starts."""
    end = buffer.find(b"\n", start)
    return end, end + 1


class _PackedEnds:
    """A finder of MessagePack values' ends. It builds none, so a huge header costs nothing."""

    def __init__(self, buffer: bytes) -> None:
        self._buffer = buffer
        self._unpacker: msgpack.Unpacker | None = None

    def find(self, start: int, ended: bool) -> tuple[int, int]:
        if self._unpacker is None:
            self._unpacker = msgpack.Unpacker(read_size=len(self._buffer))
            self._unpacker.feed(self._buffer)
        try:
            self._unpacker.read_bytes(start - self._unpacker.tell())
            self._unpacker.skip()
        except (msgpack.OutOfData, ValueError) as error:
            self._unpacker = None
            may_go_on = not ended and len(self._buffer) - start <= LARGEST_MESSAGE
            if isinstance(error, msgpack.OutOfData) and may_go_on:
                return -1, 0
            return _line_end(self._buffer, start)  # Broken: the decoder will say so.
        return self._unpacker.tell(), self._unpacker.tell()


def without_blanks(messages: list[bytes]) -> list[bytes]:
    return list(filter(bytes.strip, messages))
