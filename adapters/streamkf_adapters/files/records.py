"""The records in JSON text, found by their brackets. A large one is given in pieces."""

import re
import tempfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from streamkf.plugins._builtin import LARGEST_MESSAGE, TOO_LARGE, Content, Reject, at_line
from streamkf_adapters.files.pieces import TooLargeError, is_large, pieces_of

# A string, which may be cut off by the end of what has been read, or a bracket.
_TOKEN = rb'"(?>[^"\\\n]++|\\.)*+(?:"|(\\?\Z))|[%s]'

# A JSON value or a piece of a large one: its line, its text, and None unless it is a piece. Of a
# piece, the last is the JSON of what an earlier piece had of it already, which may be empty.
Record = tuple[int, bytes, bytes | None]


class ObjectLines(NamedTuple):
    """Lines in a row that each start as a JSON object, and the number of the first."""

    first: int
    texts: list[bytes]


def records_in(
    content: Content, reject: Reject, arrays_too: bool = False, may_cut: bool = True
) -> Iterator[Record | None]:
    """The outermost objects, or with `arrays_too` the outermost objects and arrays."""
    tokens = re.compile(_TOKEN % (rb"{}\[\]" if arrays_too else b"{}"))
    text, line = b"", 1  # What has not been given yet, and the line on which that starts.
    scanned = depth = first_line = 0
    with tempfile.SpooledTemporaryFile(LARGEST_MESSAGE) as held:  # The start of a long record.
        for chunk in content.chunks():
            if not chunk:
                yield None
            text += chunk
            start = 0
            for token in tokens.finditer(text, scanned):
                if token[1] is not None:
                    scanned = token.start()
                    break
                if token[0] in (b"{", b"["):
                    if not depth:
                        line += text.count(b"\n", start, token.start())
                        start, first_line = token.start(), line
                    depth += 1
                elif token[0] in (b"}", b"]") and depth and not (depth := depth - 1):
                    rest = text[start : token.end()]
                    if held.tell() or is_large(rest):
                        yield from _finished(held, rest, first_line, reject, may_cut)
                    else:
                        yield first_line, rest, None
            else:
                scanned = len(text)
            if depth and not held.tell() and len(text) - start <= LARGEST_MESSAGE:
                keep = start
            else:
                keep = max(scanned, len(text) - LARGEST_MESSAGE)
                if depth:
                    held.write(text[start:keep])
            line += text.count(b"\n", start, keep)
            text, scanned = text[keep:], max(scanned - keep, 0)
        if depth:
            yield from _finished(held, text, first_line, reject, may_cut=False)


def _finished(
    held: IO[bytes], rest: bytes, line: int, reject: Reject, may_cut: bool
) -> Iterator[Record]:
    """The record that starts with what is `held`, which is emptied."""
    held.write(rest)
    size = held.tell()
    try:
        if may_cut:
            yield from ((line, *piece) for piece in pieces_of(held, 0, size))
        elif size > LARGEST_MESSAGE:
            raise TooLargeError
        else:
            held.seek(0)
            yield line, held.read(), None
    except TooLargeError:
        reject(at_line(line, TOO_LARGE))
    held.seek(0)
    held.truncate()
